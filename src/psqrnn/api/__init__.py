"""The public functions and classes, which join the computing to files and pages."""

from psqrnn.api.backtesting import backtest
from psqrnn.api.fitting import fit, load
from psqrnn.api.run import Run, compute_results, with_newer_data

__all__ = ["Run", "backtest", "compute_results", "fit", "load", "with_newer_data"]
