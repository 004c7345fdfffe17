"""The wrappers around a model, the same for a run and for a backtest."""

from psqrnn import checks
from psqrnn.errors import PsqrnnError
from psqrnn.models.base import Forecaster
from psqrnn.models.calibrated import Calibrated
from psqrnn.models.fallback import RULES, Fallback


def chain(model: Forecaster, calibrate: bool, fallback: str) -> Forecaster:
    """From the inside out. Calibration lies outside the fallback, so that every unit gets its bands."""
    if type(model).forward is Forecaster.forward:
        raise PsqrnnError(f"{model.name} needs a method forward(self, split) that returns its forecast")
    if checks.choice("fallback", fallback, (*RULES, "refuse")) != "refuse":
        model = Fallback(model, fallback)
    return Calibrated(model) if checks.flag("calibrate", calibrate) else model
