"""Optional abilities of a forecaster, which a class declares by inheriting from one of these mixins.

Generic code asks `isinstance(model, Decomposable)`. The abilities are kept off `Forecaster` itself so that
their names cannot collide with a method or an attribute of a user-defined model.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. A driver's baseline path is its trend extrapolated.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from psqrnn.data.changes import ForecastWindows
from psqrnn.data.classes import checked_bounds
from psqrnn.data.panel import Array
from psqrnn.data.split import Split


class Decomposable:
    """A model that can split its forecast into a trend and the effect of each driver."""

    trend_description: ClassVar[str] = ""  # how the model extends the trend, as a phrase for the report
    pools_trends: ClassVar[bool] = False  # whether each unit's trend is shrunk toward the panel's

    def contributions(self, split: Split) -> dict[str, Array]:
        """Return the log growth from each unit's last value, in (units, horizon) parts that add up to it.

        The key "trend" is always present. Each other key names a driver that moves the forecast.
        """
        raise NotImplementedError


class ExtrapolatesDrivers:
    """A model that extends each driver along a baseline path, and responds to departures from that path."""

    elasticity_confidence: ClassVar[float]  # the coverage of the intervals in its `elasticities` table

    @property
    def drivers_unknown_ahead(self) -> Sequence[str]:
        """The drivers whose future values this fit cannot use, because it was fitted without them."""
        return ()

    def driver_growth(self, log_levels: Array, windows: ForecastWindows) -> Array:
        """Return a driver's baseline yearly log growth over `windows`, from its (units, years) history."""
        raise NotImplementedError


class AcceptsElasticities:
    """A model whose elasticities the user may set or bound."""

    elasticities: dict[str, Any]  # in the form of `checked_bounds`

    def set_elasticities(self, elasticities: Mapping[str, Any]) -> None:
        """Replace the values or bounds of the named drivers, from the next fit on."""
        self.elasticities = self.elasticities | checked_bounds("elasticities", elasticities)


class Capped:
    """A model whose forecast stays below a ceiling, which calibration must preserve."""

    def ceilings(self, split: Split) -> Array:
        """Return each unit's ceiling, (units, 1); infinite where it has none."""
        raise NotImplementedError


class HorizonFree:
    """A model whose forecast of a year is the same at every horizon, and whose bands should be so too."""


class PredictiveOnly:
    """A model whose terms overlap and only serve to predict, so a report should not show its coefficients."""


class Constrained:
    """A model whose forecast obeys constraints, which calibration and nowcasting must preserve."""

    monotone: Sequence[str] = ()  # the drivers whose rise lowers no quantile
    lower: float | None = None  # the bound below which no quantile falls


def is_monotone(model: object) -> bool:
    """Return whether the model's quantiles are constrained to rise with some driver."""
    return isinstance(model, Constrained) and bool(model.monotone)
