"""Export the public functions and classes, which connect the computations to the user's files and reports."""

from psqrnn.api.backtesting import backtest
from psqrnn.api.fitting import fit, load
from psqrnn.api.run import Run, compute_results, with_newer_data

__all__ = ["Run", "backtest", "compute_results", "fit", "load", "with_newer_data"]
