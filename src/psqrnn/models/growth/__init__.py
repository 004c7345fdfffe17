"""The default model, which forecasts growth from the last observation."""
