"""Forecasts and what is derived from them."""
