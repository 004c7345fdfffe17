"""Optional abilities of a forecaster, which a class declares by inheriting from one of these mixins.

Generic code asks `isinstance(model, Decomposable)`. The abilities are kept off `Forecaster` itself so that
their names cannot collide with a method or an attribute of a user-defined model.
"""

from collections.abc import Sequence

from psqrnn.data.panel import Array
from psqrnn.data.split import Split


class Decomposable:
    """A model that can split its forecast into a trend and the effect of each driver."""

    def contributions(self, split: Split) -> dict[str, Array]:
        """Return the log growth from each unit's last value, in (units, horizon) parts that add up to it.

        The key "trend" is always present. Each other key names a driver that moves the forecast.
        """
        raise NotImplementedError


class Constrained:
    """A model whose forecast obeys constraints, which calibration and nowcasting must preserve."""

    monotone: Sequence[str] = ()  # the drivers whose rise lowers no quantile
    lower: float | None = None  # the bound below which no quantile falls


def is_monotone(model: object) -> bool:
    """Return whether the model's quantiles are constrained to rise with some driver."""
    return isinstance(model, Constrained) and bool(model.monotone)
