"""Calibrate any model's prediction intervals on its own rolling-origin (out-of-sample) errors.

The model is refitted at earlier origins, and `forecast/calibration.py` turns its errors into quantiles. A
unit is one series of the panel, a `Split` is the data available at one forecast origin, and a band is a
prediction interval. `record` is the metadata that is saved with a fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from torch import Tensor

from psqrnn.data.changes import centred_changes, gross_errors
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.calibration import MIN_ERRORS, TAUS, calibrate
from psqrnn.forecast.copula import Dependence
from psqrnn.forecast.forecast import Forecast
from psqrnn.forecast.long_range import (
    CALIBRATED_YEARS,
    evidence_note,
    extended_quantiles,
    widen_for_fast_growth,
)
from psqrnn.forecast.scale import ErrorScales, error_scales
from psqrnn.forecast.track_record import track_record
from psqrnn.models import refits
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.capabilities import Capped, Constrained, HorizonFree, is_monotone
from psqrnn.models.growth.ceiling import approach
from psqrnn.models.meta.wrapper import Wrapper, unwrapped
from psqrnn.models.record import Record
from psqrnn.models.user_code import declared
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import counted
from psqrnn.utils.notes import Note

MIN_HISTORY = 0.6  # the fraction of the history that an earlier fit needs, to resemble the current one
BANDS = (0.8, 0.9)  # the coverages of the prediction intervals that tables show


@dataclass
class CalibrationRecord(Record):
    own_share: float | None = None  # the weight of the model's own spread in the scale; None if uncalibrated
    robust: bool = False  # see `error_scales`
    legacy: bool = (
        True  # as in formats 1 and 2: every horizon is calibrated on its errors, and on all of them
    )


class Calibrated(Wrapper):
    """A wrapper that replaces the quantiles, unless the history is too short. The points stay unchanged."""

    record_type = CalibrationRecord
    record: CalibrationRecord
    multiples: Tensor  # (horizon, taus) the quantiles of the past errors, in multiples of their scale
    errors: Tensor  # (units, origins x horizon) the past errors, in widths of their band
    legacy = False  # what the next fit writes in its record

    @property
    def active(self) -> bool:
        return self.record.own_share is not None

    def clone(self) -> Self:
        """An unfitted copy. One of a model saved in format 1 or 2 is calibrated as that model was."""
        clone = super().clone()
        clone.legacy = self.record.legacy if self.record.units else self.legacy
        return clone

    def learn(self, split: Split, trainer: Trainer) -> None:
        self.record.legacy, model = self.legacy, unwrapped(self)
        # A model whose points ignore the horizon is always calibrated on the same errors.
        horizon_free = isinstance(model, HorizonFree) and not self.legacy
        tested = _lengthened(split, CALIBRATED_YEARS) if horizon_free else split
        steps = tested.horizon if self.legacy else min(tested.horizon, CALIBRATED_YEARS)
        origins = self._origins(split, steps if horizon_free else split.horizon)
        current, cases = self._fit_all_origins(split, tested, origins, trainer)
        refits.remember(self.model, split, trainer, current)
        found = {origin: case for origin, case in zip(origins, cases, strict=True) if case is not None}
        if sum(np.count_nonzero(~np.isnan(case[-1, :, :steps])) for case in found.values()) < MIN_ERRORS:
            message = "Intervals are not calibrated: the history is too short for earlier forecasts"
            self.record.notes.append(Note("not_calibrated", message, "add earlier years"))
            return
        *parts, drift, actual = np.stack(list(found.values()), axis=1)
        latest_scales = error_scales(tested, current if tested is split else self.model.predict(tested))
        scales, years = ErrorScales(*parts).floored(latest_scales), np.array(list(found), dtype=float)
        near, outcomes = scales.up_to(steps), actual[..., :steps]
        if not self.legacy:
            outcomes = np.where(gross_errors(near.errors(outcomes, 0.0)), np.nan, outcomes)
        # The model's own spread may grow with a driver, and a lower quantile would then fall as it rises.
        own_spread = current.quantiles is not None and not any(map(is_monotone, model.modules()))
        multiples, share = calibrate(near, outcomes, split.origin - years, own_spread)
        widths = np.ptp(multiples, axis=1)
        errors = near.errors(outcomes, share) / np.where(widths > 0, widths, np.inf)
        self.keep(multiples=self.tensor(multiples), errors=self.tensor(np.hstack(list(errors))))
        self.keep_tables(
            track_record=track_record(scales, actual, drift, years, share, steps).head(split.horizon)
        )
        self.record.own_share, self.record.robust = share, True
        counts = (~np.isnan(outcomes)).sum(axis=(0, 1))
        basis = f"{counts.sum()} out-of-sample errors, from origins {min(found)}-{max(found)}"
        self.record.notes += [
            Note("calibrated", f"Intervals are calibrated on {basis}"),
            *_support_notes(counts[: split.horizon]),
        ]

    def predict(self, split: Split) -> Forecast:
        forecast, model = self.model.predict(split), unwrapped(self)
        forecast = replace(forecast, notes=(*forecast.notes, *self.record.notes))
        if self.record.own_share is not None:
            forecast = self._with_calibrated_bands(split, forecast, self.record.own_share)
        if self.record.legacy or forecast.quantiles is None:
            return forecast
        quantiles = widen_for_fast_growth(forecast.point, forecast.quantiles, forecast.taus, split)
        if isinstance(model, Constrained) and model.lower is not None:
            quantiles = quantiles.clip(min=np.minimum(model.lower, forecast.quantiles))
        if isinstance(model, Capped):
            point, ceilings = forecast.point[..., None], model.ceilings(split)[..., None]
            quantiles = approach(quantiles, point, np.maximum(ceilings, point))
        return replace(forecast, quantiles=quantiles)

    def _with_calibrated_bands(self, split: Split, forecast: Forecast, own_share: float) -> Forecast:
        multiples = as_array(self.multiples)[np.minimum(np.arange(split.horizon), len(self.multiples) - 1)]
        scales, notes = error_scales(split, forecast, self.record.robust), forecast.notes
        if self.record.legacy or split.horizon <= CALIBRATED_YEARS:
            quantiles, trend_share = scales.quantiles(multiples, own_share), np.zeros(1)
        else:
            quantiles, trend_share = extended_quantiles(scales, multiples, own_share, split)
            notes += (evidence_note(split, self.record.tables["track_record"]["origins"]),)
        floor = forecast.floor
        if isinstance(model := unwrapped(self), Constrained) and model.lower is not None:
            floor = min(model.lower, forecast.point.min())
        errors = as_array(self.errors).reshape(len(self.record.units), -1, len(self.multiples))
        rows = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        own_errors = np.where(rows[:, None, None] < 0, np.nan, errors[rows])
        return replace(
            forecast,
            taus=tuple(TAUS.tolist()),
            quantiles=quantiles.clip(min=floor),
            notes=notes,
            floor=floor,
            dependence=Dependence.estimate(
                centred_changes(split.history.y), split.horizon, own_errors, trend_share
            ),
            rarest=max(1 / ((~np.isnan(errors)).sum(axis=(0, 1))[: self.record.horizon].min() + 1), TAUS[0]),
        )

    def _fit_all_origins(
        self, split: Split, tested: Split, origins: list[int], trainer: Trainer
    ) -> tuple[Forecast, list[Array | None]]:
        """Fit on `split` and at earlier origins of `tested`, in parallel unless a grid must choose first."""
        unfitted = self.model.clone()

        def fit_current() -> Forecast:
            return self.model.fit(split, trainer).predict(split)

        alone = trainer.grid or not declared(type(unwrapped(self)), "thread_safe", False)
        current = fit_current() if alone else None
        settled = replace(trainer, grid=unwrapped(self).record.chosen if trainer.grid else {})
        works: list[Callable[[], Any]] = [lambda: current or fit_current()]
        # The longest histories go first, so that no core is left with a long fit at the end.
        works += [
            partial(_backtest_origin, unfitted, tested, origin, settled) for origin in reversed(origins)
        ]
        first, *cases = trainer.map(lambda work: work(), works, "calibrating", fork=True)
        return first, cases[::-1]

    def _origins(self, split: Split, horizon: int) -> list[int]:
        """Choose the latest years as origins, moving the first back far enough to test `horizon` years."""
        years = split.origin - split.start + 1
        back = max(
            min(years - 1 - int(MIN_HISTORY * (years - 1)), Forecaster.calibration_origins),
            horizon + 2,
        )
        first = max(split.origin - back, split.start + max(self.model.min_history(split), 3) - 1)
        latest = list(range(first, split.origin))[-unwrapped(self).calibration_origins :]
        if len(latest) > 1:
            latest[0] = max(first, min(latest[0], split.origin - horizon))
        return latest


def _lengthened(split: Split, horizon: int) -> Split:
    """Raise the split's horizon to `horizon`. The drivers known in its last year count as known after it."""
    if split.horizon >= horizon:
        return split
    years = np.minimum(np.arange(horizon), split.horizon - 1)
    return replace(split, horizon=horizon, future=None if split.future is None else split.future[:, years])


def _backtest_origin(model: Forecaster, split: Split, origin: int, trainer: Trainer) -> Array | None:
    """Refit at `origin`, and stack the fields of the error scale, the drift forecast and the outcomes."""
    if (refit := refits.refit_at(model, split, origin, trainer)) is None:
        return None
    parts = [*error_scales(refit.split, refit.forecast), _drift_forecast(refit.split), refit.actual]
    return np.stack([refit.for_all_units(part, split) for part in parts])


def _drift_forecast(split: Split) -> Array:
    first, last = (split.history.y[np.arange(len(split.units)), at] for at in (split.first, split.last))
    line = last[:, None] + ((last - first) / (split.lengths - 1).clip(min=1))[:, None] * split.steps
    return np.where((split.history.y < 0).any(axis=1, keepdims=True), line, line.clip(min=0))


def _support_notes(counts: np.ndarray) -> list[Note]:
    """Note the bands that rest on too few errors: one that misses one time in n needs n - 1 of them."""
    notes = []
    for band in BANDS:
        if (short := np.flatnonzero(counts < round(1 / (1 - band)) - 1)).size:
            message = (
                f"The history cannot support the {band:.0%} band from {counted(short[0] + 1, 'year')} ahead "
                f"({counted(counts[short[0]], 'past error')}); there it is extrapolated"
            )
            notes.append(Note("band_extrapolated", message))
    return notes
