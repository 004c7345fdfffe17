"""Hydra configs, installed as the package `psqrnn.configs`."""
