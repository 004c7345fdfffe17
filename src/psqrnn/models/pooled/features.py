"""Build the inputs of the models that pool all series: the drivers and the target, transformed and lagged.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin.
"""

import warnings
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split
from psqrnn.models.lagged.features import driver_paths
from psqrnn.utils.errors import PsqrnnWarning

TRANSFORMS = ("none", "log", "growth")


@dataclass(frozen=True)
class Setup:
    """How the data become inputs and forecasts. The defaults are Zhou and Wang's set-up.

    Attributes:
        transform: "log" takes logs of the target and the positive drivers; "growth" also differences them.
        anchor: Whether each unit's last residual is added to its forecast (an intercept correction).
        lags: How many consecutive years of each variable are inputs.
        recursive: Whether each year is forecast from the year before, feeding the median back.
        smallest: Each driver's least training value, by name, for the drivers that are taken in logs.
    """

    transform: str = "none"
    anchor: bool = False
    lags: int = 1
    recursive: bool = False
    smallest: dict[str, float] = field(default_factory=dict)

    def fitted_to(self, split: Split) -> "Setup":
        """Return a copy that takes logs of the drivers that are positive throughout the history."""
        if self.transform == "none":
            return self
        least = np.fmin.reduce(split.history.x, axis=(0, 1))
        named = zip(split.history.drivers, least.tolist(), strict=True)
        return replace(self, smallest={name: value for name, value in named if value > 0})

    @property
    def accumulates(self) -> bool:
        """Whether each year's forecast builds on the year before, so that the first starts from the data."""
        return self.recursive or self.transform == "growth"


PAPER_SETUP = Setup()


class LevelDesign(NamedTuple):
    """Inputs lined up with the year whose target they predict: the history's years, then the horizon's."""

    x: Array  # (units, years + horizon, inputs); NaN where the inputs would precede a unit's data
    y: Array  # (units, years + horizon); NaN in all but the training rows
    names: list[str]
    times: Integers
    variables: list[str]  # the driver or the target that each input comes from

    def columns_of(self, *variables: str) -> list[int]:
        """Return the columns that hold these variables, with the oldest year of each variable first."""
        return [column for name in variables for column, each in enumerate(self.variables) if each == name]


def level_design(
    split: Split, lag: int, window: int | None = None, setup: Setup = PAPER_SETUP
) -> LevelDesign:
    """Line the inputs up with the target, to train on the last `window` years or on all.

    With `lag` zero, a year's drivers predict that year (Zhou and Wang's eq. 3.1). Otherwise the drivers and
    the
    target predict the target `lag` years later (3.2); where a unit ends before the forecast origin, its last
    value stands in as input. With several `setup.lags`, the columns run year by year, the oldest first.
    """
    history, years = split.history, len(split.history.times)
    y = transformed_target(split, setup)
    x = split.filled_drivers() if setup == PAPER_SETUP else _transformed_drivers(split, setup)
    total, variables = years + split.horizon, list(history.drivers)
    x, offsets = _shifted(x, lag, total), [0] * len(variables)
    if lag or setup.recursive:
        carried_forward = np.take_along_axis(y, np.minimum(np.arange(years), split.last[:, None]), axis=1)
        x = np.concatenate([x, _shifted(carried_forward[..., None], lag or 1, total)], axis=-1)
        variables, offsets = [*variables, history.target], [*offsets, 0 if lag else 1]
    ages = range(setup.lags - 1, -1, -1)
    x = np.concatenate([_shifted(x, age, total) for age in ages], axis=-1)
    names = [
        f"{name} lag {age + offset}" if age + offset else name
        for age in ages
        for name, offset in zip(variables, offsets, strict=True)
    ]
    y = np.pad(y, ((0, 0), (0, split.horizon)), constant_values=np.nan)
    y[np.isnan(x).any(axis=-1)] = np.nan
    if window is not None:
        y[:, : max(years - window, 0)] = np.nan
    return LevelDesign(x, y, names, history.times[0] + np.arange(total), variables * setup.lags)


def transformed_target(split: Split, setup: Setup) -> Array:
    """Return the target as the network sees it, (units, years)."""
    y = split.history.y if setup.transform == "none" else np.log(split.history.y)
    return np.diff(y, axis=1, prepend=np.nan) if setup.transform == "growth" else y


def _transformed_drivers(split: Split, setup: Setup) -> Array:
    """Return the drivers as the network sees them, (units, years + horizon, drivers).

    Gaps are interpolated. The unit's mean, which the paper uses, would put a jump into a trending driver, and
    a growth rate or an anchor would carry that jump into the forecast.
    """
    history = split.history
    past, future = (None if x is None else _in_logs(x, split, setup) for x in (history.x, split.future))
    logged = replace(split, history=replace(history, x=past), future=future)  # type: ignore[arg-type]
    unknown = np.isnan(history.x).all(axis=1, keepdims=True)  # these take the mean of the other units
    x = np.where(unknown, replace(logged, future=None).filled_drivers()[:, :1], driver_paths(logged))
    return np.diff(x, axis=1, prepend=np.nan) if setup.transform == "growth" else x


def _in_logs(x: Array, split: Split, setup: Setup) -> Array:
    x = x.copy()
    for name, least in setup.smallest.items():
        values = x[..., split.history.drivers.index(name)]
        if (values <= 0).any():
            warnings.warn(
                f"{name} was positive in training and is taken in logs, so its values of zero or less count "
                f"as {least:g}, the least training value; check them, or use model.transform=none",
                PsqrnnWarning,
                stacklevel=2,
            )
        values[:] = np.log(np.where(values <= 0, least, values))
    return x


def _shifted(x: Array, years: int, total: int) -> Array:
    """Move (units, years, columns) later by `years`, and pad it with NaN or cut it to `total` years."""
    return np.pad(x, ((0, 0), (years, total), (0, 0)), constant_values=np.nan)[:, :total]
