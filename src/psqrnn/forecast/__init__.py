"""Represent forecasts and their distributions: quantiles, conformal calibration, copula and densities."""
