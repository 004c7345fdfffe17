"""Annual electricity and energy forecasts for one series or a panel, with honest uncertainty.

The names in `__all__` are the public interface; docs/python.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from psqrnn.api import Run, backtest, fit, load
    from psqrnn.data.panel import Panel
    from psqrnn.data.simulated import simulate
    from psqrnn.estimator.regressor import PSQRNNRegressor
    from psqrnn.forecast.forecast import Forecast
    from psqrnn.io.datasets import load_dataset
    from psqrnn.io.read import read_panel
    from psqrnn.models.base import Forecaster
    from psqrnn.studies.api import study
    from psqrnn.testing import check_forecaster
    from psqrnn.training.trainer import Trainer
    from psqrnn.utils.errors import PsqrnnError, PsqrnnWarning

__version__ = "0.1.0"
__all__ = [
    "Forecast",
    "Forecaster",
    "PSQRNNRegressor",
    "Panel",
    "PsqrnnError",
    "PsqrnnWarning",
    "Run",
    "Trainer",
    "backtest",
    "check_forecaster",
    "fit",
    "load",
    "load_dataset",
    "read_panel",
    "simulate",
    "study",
]

# Each is imported on first use, so that `psqrnn --help` does not wait for PyTorch.
_MODULES = {
    "io.datasets": ["load_dataset"],
    "data.panel": ["Panel"],
    "io.read": ["read_panel"],
    "utils.errors": ["PsqrnnError", "PsqrnnWarning"],
    "forecast.forecast": ["Forecast"],
    "models.base": ["Forecaster"],
    "estimator.regressor": ["PSQRNNRegressor"],
    "studies.api": ["study"],
    "data.simulated": ["simulate"],
    "testing": ["check_forecaster"],
    "api": ["Run", "backtest", "fit", "load"],
    "training.trainer": ["Trainer"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module 'psqrnn' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
