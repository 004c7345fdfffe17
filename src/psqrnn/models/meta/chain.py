"""Wrap a model in the steps that fits and backtests add to it.

These are a fallback (a simple model for the series, or units, that the main one cannot fit), the calibration
of prediction intervals, and weather normalisation.
"""

from psqrnn.data.panel import Panel
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.fallback import RULES, Fallback
from psqrnn.models.meta.weather import Weather
from psqrnn.models.meta.wrapper import Wrapper
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

# The wrappers by class name, which is what saved files hold.
WRAPPERS: dict[str, type[Wrapper]] = {cls.__name__: cls for cls in (Fallback, Calibrated, Weather)}


def chain(model: Forecaster, calibrate: bool, fallback: str, panel: Panel) -> Forecaster:
    """Wrap the model. Calibration goes outside the fallback, so that every unit gets prediction intervals.

    The weather goes outside both, so that its variance can be left out in years whose weather is given.
    """
    if type(model).forward is Forecaster.forward:
        raise PsqrnnError(f"{model.name} needs a method forward(self, split) that returns its forecast")
    if checks.choice("fallback", fallback, (*RULES, "refuse")) != "refuse":
        model = Fallback(model, fallback)
    model = Calibrated(model) if checks.flag("calibrate", calibrate) else model
    return Weather(model) if panel.weather else model
