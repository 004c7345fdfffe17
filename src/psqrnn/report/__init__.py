"""What a run or a backtest says to people: on a page, in a terminal and in a notebook."""
