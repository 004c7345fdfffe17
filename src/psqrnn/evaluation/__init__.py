"""Score forecasts, backtest models over rolling origins, and test their differences for significance."""
