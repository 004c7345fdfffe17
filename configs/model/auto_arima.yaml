name: auto_arima # needs: pip install ".[statsforecast]"
