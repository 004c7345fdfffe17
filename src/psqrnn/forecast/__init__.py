"""Forecasts and their distributions: quantiles, conformal calibration, the copula and densities."""
