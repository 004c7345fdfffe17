"""Implement the command line. This is the only code that imports Hydra."""
