name: auto_ets # needs: pip install ".[statsforecast]"
