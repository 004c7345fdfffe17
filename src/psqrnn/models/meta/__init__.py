"""Models built on other models: calibration, fallback, weather normalisation and combination."""
