"""A simple forecast for the units that a model cannot take, so that one of them does not stop a panel."""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtri

from psqrnn.data.changes import across_units
from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.meta.wrapper import Wrapper, layers, unwrapped
from psqrnn.models.output import STOPS_AT_ZERO, as_forecast
from psqrnn.models.series.drift import Drift
from psqrnn.models.series.naive import Naive
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import listing

RULES = ("drift", "naive", "omit")


class Fallback(Wrapper):
    """The model is fitted on the units that suit it. The others get `rule`, or naive for a single value.

    Under "omit", `without_omitted` takes them out of the split before it comes here.
    """

    def __init__(self, model: Forecaster, rule: str = "drift") -> None:
        super().__init__(model)
        self.rule = checks.choice("fallback", rule, RULES)

    def inner_split(self, split: Split) -> Split:
        suited = suited_units(self.model, split)
        return split if suited.all() else split.keep(suited)

    def check(self, split: Split) -> None:
        self.model.check(self.inner_split(split))

    def learn(self, split: Split, trainer: Trainer) -> None:
        self.model.fit(self.inner_split(split), trainer)

    def predict(self, split: Split) -> Forecast:
        suited = suited_units(self.model, split)
        if suited.all():
            return self.model.predict(split)
        own = self.model.predict(split.keep(suited))
        point = np.empty((len(suited), split.horizon))
        point[suited] = own.point
        notes = [note for note in own.notes if not note.startswith(STOPS_AT_ZERO)]
        marks: dict[str, str] = {}
        for rows, part, simple in self._stand_ins(split, ~suited):
            with torch.no_grad():
                point[rows] = as_array(simple(part).point)
            marks |= dict.fromkeys(part.units, simple.name)
            notes.append(f"Forecast by {simple.name}, {_unsuited(self.model, split, rows)}.")
        quantiles = None
        if own.quantiles is not None:
            quantiles = point[..., None] + _walk_deviation(split)[..., None] * ndtri(own.taus)
            quantiles[suited] = own.quantiles
        forecast = as_forecast(self, split, (point, own.taus, quantiles))
        return replace(forecast, notes=(*notes, *forecast.notes), fallbacks=marks)

    def fitted(self, split: Split) -> Array:
        suited, values = suited_units(self.model, split), np.empty(split.history.y.shape)
        values[suited] = self.model.fitted(self.inner_split(split))
        for rows, part, simple in self._stand_ins(split, ~suited):
            values[rows] = simple.fitted(part)
        return values

    def _stand_ins(self, split: Split, others: Mask) -> list[tuple[Mask, Split, Forecaster]]:
        """Each simple model in use, fitted, with its units. They are solved at once, so nothing is kept."""
        flat, trainer = (split.lengths < 2) | (self.rule == "naive"), Trainer(device=self.anchor.device.type)
        return [
            (rows, part := split.keep(rows), simple().fit(part, trainer))
            for simple, rows in ((Drift, others & ~flat), (Naive, others & flat))
            if rows.any()
        ]


def suited_units(model: Forecaster, split: Split) -> Mask:
    """The units to give the model; all of them if none suits, so that it refuses in its own words."""
    suited = model.suits(split)
    # What a pooled model needs of one unit can depend on the others.
    while suited.any() and not suited.all() and not (still := model.suits(split.keep(suited))).all():
        suited[suited.copy()] = still
    return suited if suited.any() else ~suited


def without_omitted(forecaster: Forecaster, split: Split) -> Split:
    """Under `fallback=omit`, only the units that suit, with a note on what the totals cover."""
    omits = any(isinstance(layer, Fallback) and layer.rule == "omit" for layer in layers(forecaster))
    if not omits or (suited := suited_units(forecaster, split)).all():
        return split
    latest = np.abs(split.history.y[np.arange(len(suited)), split.last])
    share = latest[~suited].sum() / (latest.sum() or 1)
    note = (
        f"Left out, {_unsuited(forecaster, split, ~suited)}. Totals cover the other {suited.sum()} of "
        f"{len(suited)} units, and leave out {100 * share:.3g}% of the latest {split.history.target}."
    )
    return replace(split.keep(suited), notes=(*split.notes, note))


def _unsuited(model: Forecaster, split: Split, rows: Mask) -> str:
    need, lengths = model.min_history(split), split.lengths
    short = (lengths < need) | (np.nanmin(split.history.y, axis=1) > 0)
    units = [
        f"{split.units[row]} ({'too short' if short[row] else 'not positive'})"
        for row in np.flatnonzero(rows)
    ]
    return f"as unsuited to {unwrapped(model).name}: {listing(units)}"


def _walk_deviation(split: Split) -> Array:
    """Of a random walk with estimated drift, s sqrt(h (1 + h / (n - 1))), (units, horizon).

    A unit with under three values takes the others' median s, relative to their levels.
    """
    y, changes = split.history.y, (split.lengths - 1).clip(min=1)
    steps, level = np.diff(y, axis=1), np.nanmean(np.abs(y), axis=1)
    spread = np.sqrt(np.nansum((steps - across_units(steps.T).T) ** 2, axis=1) / (changes - 1).clip(min=1))
    if (known := (changes > 1) & (level > 0)).any():
        spread = np.where(known, spread, level * np.median(spread[known] / level[known]))
    return spread[:, None] * np.sqrt(split.steps * (1 + split.steps / changes[:, None]))
