"""Any model, with quantiles set from its own earlier out-of-sample errors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from torch import Tensor

from psqrnn.data.changes import past_surprises
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnError, counted
from psqrnn.forecast.calibration import TAUS, Frame, calibrate, frame_of
from psqrnn.forecast.forecast import Forecast
from psqrnn.forecast.totals import unit_length
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.record import Record
from psqrnn.models.wrapper import Wrapper, unwrapped
from psqrnn.training.trainer import Trainer

CALIBRATED = "Intervals are calibrated"
LEAST_ERRORS = 3
LEAST_HISTORY = 0.6  # the share of today's history that an earlier fit should have, to be like today's
BANDS = (0.8, 0.9)  # that tables show


@dataclass
class CalibrationRecord(Record):
    own_share: float | None = None  # of the model's own spread in the scale; None without a calibration


class Calibrated(Wrapper):
    """The wrapped model's points, unchanged. With too short a history, its own quantiles too."""

    record_type = CalibrationRecord
    record: CalibrationRecord
    multiples: Tensor  # (horizon, taus)
    surprises: Tensor  # (units, cases)

    def __init__(self, model: Forecaster, memory: dict[str, Forecast] | None = None) -> None:
        """Clones share `memory`, and keep their earlier forecasts in it for each other."""
        super().__init__(model)
        self.memory = memory

    @classmethod
    def setting_names(cls) -> list[str]:
        return []

    def clone(self) -> "Calibrated":
        return Calibrated(self.model.clone(), self.memory)

    @property
    def active(self) -> bool:
        return self.record.own_share is not None

    def _fit(self, split: Split, trainer: Trainer) -> None:
        self.model.fit(split, trainer)
        settled = replace(trainer, grid=unwrapped(self).record.chosen)
        origins = self._origins(split)
        cases = trainer.map(lambda origin: self._case(split, origin, settled), origins, "calibrating")
        found = {origin: case for origin, case in zip(origins, cases, strict=True) if case is not None}
        stacked = np.stack(list(found.values()), axis=1) if found else np.full((5, 0, 0, 0), np.nan)
        frames, actual = Frame(*stacked[:-1]), stacked[-1]
        counts = (~np.isnan(actual)).sum(axis=(0, 1))
        if counts.sum() < LEAST_ERRORS:
            self.record.notes.append(
                "Intervals are not calibrated: the history is too short for earlier forecasts."
            )
            return
        own = self.model.predict(split)
        today = None if own.quantiles is None else frame_of(split, own)
        multiples, share = calibrate(frames, actual, split.origin - np.array(list(found), dtype=float), today)
        errors = frames.errors(actual, share) / multiples[:, -1].clip(min=1e-300)
        self.keep(multiples=self.tensor(multiples), surprises=self.tensor(np.hstack(list(errors))))
        self.record.own_share = share
        self.record.notes += [
            f"{CALIBRATED} on {counts.sum()} out-of-sample errors, from origins {min(found)}-{max(found)}.",
            *_support_notes(counts),
        ]

    def predict(self, split: Split) -> Forecast:
        forecast = self.model.predict(split)
        forecast = replace(forecast, notes=(*forecast.notes, *self.record.notes))
        if self.record.own_share is None:
            return forecast
        multiples = as_array(self.multiples)[np.minimum(np.arange(split.horizon), len(self.multiples) - 1)]
        quantiles = frame_of(split, forecast).quantiles(multiples, self.record.own_share)
        floor = -np.inf if (split.history.y < 0).any() or (forecast.point < 0).any() else 0.0
        rows = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        surprises = np.where(rows[:, None] < 0, np.nan, as_array(self.surprises)[rows])
        surprises = np.hstack([unit_length(surprises), unit_length(past_surprises(split.history.y))])
        return replace(
            forecast,
            taus=tuple(TAUS.tolist()),
            quantiles=quantiles.clip(min=floor),
            surprises=surprises,
            floor=floor,
        )

    def _origins(self, split: Split) -> list[int]:
        """The latest years, but some early enough to show the farthest horizon."""
        years, most = split.origin - split.start + 1, unwrapped(self).calibration_origins
        back = max(
            min(years - 1 - int(LEAST_HISTORY * (years - 1)), Forecaster.calibration_origins),
            split.horizon + 2,
        )
        first = max(split.origin - back, split.start + max(self.model.min_history(split), 3) - 1)
        return list(range(first, split.origin))[:most]

    def _case(self, split: Split, origin: int, trainer: Trainer) -> Array | None:
        """The `Frame` of the forecast from `origin` and then its outcomes, (5, today's units, horizon)."""
        memory = {} if self.memory is None else self.memory
        try:
            earlier = self.model.earlier(split, origin)
            future = None if earlier.future is None else hash(earlier.future.tobytes())
            key = f"{earlier.history.digest()} {future} {trainer}"
            if key not in memory:
                memory[key] = self.model.clone().fit(earlier, trainer).predict(earlier)
        except PsqrnnError:  # this origin is too early for the model
            return None
        forecast = memory[key]
        case = np.full((5, len(split.units), split.horizon), np.nan)
        actual = split.history.values(forecast.units, forecast.times)
        case[:, pd.Index(split.units).get_indexer(pd.Index(forecast.units))] = [
            *frame_of(earlier, forecast),
            actual,
        ]
        return case


def _support_notes(counts: np.ndarray) -> list[str]:
    """A band that misses one time in n takes n - 1 errors to observe."""
    notes = []
    for band in BANDS:
        if (short := np.flatnonzero(counts < round(1 / (1 - band)) - 1)).size:
            notes.append(
                f"The history cannot support the {band:.0%} band from {counted(short[0] + 1, 'year')} ahead "
                f"({counted(counts[short[0]], 'past error')}); there it is extrapolated."
            )
    return notes
