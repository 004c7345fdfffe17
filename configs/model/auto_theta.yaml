name: auto_theta # needs: pip install ".[statsforecast]"
