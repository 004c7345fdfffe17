"""Implement the default model, which forecasts growth from the last observation."""
