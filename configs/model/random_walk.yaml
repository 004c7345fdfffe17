name: random_walk # needs: pip install ".[statsforecast]"
drift: false
