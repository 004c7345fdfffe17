"""Present the results of a run or a backtest as text, HTML pages, figures and workbooks."""
