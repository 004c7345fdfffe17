"""The wrappers around a model, the same for a run and for a backtest."""

from psqrnn.data.panel import Panel
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.fallback import RULES, Fallback
from psqrnn.models.meta.weather import Weather
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError


def chain(model: Forecaster, calibrate: bool, fallback: str, panel: Panel) -> Forecaster:
    """From the inside out. Calibration lies outside the fallback, so that every unit gets its bands.

    The weather lies outside both, so that its spread can be left out of a band where it is given.
    """
    if type(model).forward is Forecaster.forward:
        raise PsqrnnError(f"{model.name} needs a method forward(self, split) that returns its forecast")
    if checks.choice("fallback", fallback, (*RULES, "refuse")) != "refuse":
        model = Fallback(model, fallback)
    model = Calibrated(model) if checks.flag("calibrate", calibrate) else model
    return Weather(model) if panel.weather else model
