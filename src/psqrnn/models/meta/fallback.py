"""Give a simple forecast to the units that a model cannot fit, so that they do not stop a whole panel.

A unit is one series of the panel; it may be too short for the model, or not positive. A `Split` is the data
available at one forecast origin.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtri

from psqrnn.data.changes import mean_across_units
from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.meta.wrapper import Wrapper, find_layer, unwrapped
from psqrnn.models.output import as_forecast
from psqrnn.models.series.drift import Drift
from psqrnn.models.series.naive import Naive
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

RULES = ("drift", "naive", "omit")  # what may be done with an unsuitable unit


class Fallback(Wrapper):
    """A wrapper that fits the model on suitable units. The others get `rule`, or naive if of length one.

    Under "omit", `without_omitted` takes them out of the split before it comes here.
    """

    stores_settings = True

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
        modelled = self.model.predict(split.keep(suited))
        point = np.empty((len(suited), split.horizon))
        point[suited] = modelled.point
        notes = [note for note in modelled.notes if note.code != "stops_at_zero"]  # it is noted for all below
        used: dict[str, str] = {}
        for rows, part, simple in self._fit_fallbacks(split, ~suited):
            with torch.no_grad():
                point[rows] = as_array(simple(part).point)
            used |= dict.fromkeys(part.units, simple.name)
            message = f"Forecast by {simple.name}, {_describe_unsuited(self.model, split, rows)}"
            notes.append(Note("fallback_used", message))
        quantiles = None
        if modelled.quantiles is not None:
            quantiles = point[..., None] + _random_walk_deviation(split)[..., None] * ndtri(modelled.taus)
            quantiles[suited] = modelled.quantiles
        output, name = (point, modelled.taus, quantiles), unwrapped(self).name
        forecast = as_forecast(output, split, name, "Fallback.predict", self.stops_at_zero(split))
        return replace(forecast, notes=tuple(dict.fromkeys([*notes, *forecast.notes])), fallbacks=used)

    def fitted(self, split: Split) -> Array:
        suited, values = suited_units(self.model, split), np.empty(split.history.y.shape)
        values[suited] = self.model.fitted(self.inner_split(split))
        for rows, part, simple in self._fit_fallbacks(split, ~suited):
            values[rows] = simple.fitted(part)
        return values

    def _fit_fallbacks(self, split: Split, others: Mask) -> list[tuple[Mask, Split, Forecaster]]:
        """Fit each fallback model on its units. They have closed forms, so nothing is stored."""
        flat = (split.lengths < 2) | (self.rule == "naive")
        trainer = Trainer(device=self._placement.device.type)
        return [
            (rows, part := split.keep(rows), simple().fit(part, trainer))
            for simple, rows in ((Drift, others & ~flat), (Naive, others & flat))
            if rows.any()
        ]


def suited_units(model: Forecaster, split: Split) -> Mask:
    """Select the units that suit the model; all of them if none does, so that it raises its own error."""
    suited = model.suits(split)
    # What a pooled model needs of one unit can depend on the others.
    while suited.any() and not suited.all() and not (still := model.suits(split.keep(suited))).all():
        suited[suited.copy()] = still
    return suited if suited.any() else ~suited


def without_omitted(forecaster: Forecaster, split: Split) -> Split:
    """Under `fallback=omit`, keep only the suitable units, and note what the totals cover."""
    fallback = find_layer(forecaster, Fallback)
    if fallback is None or fallback.rule != "omit" or (suited := suited_units(forecaster, split)).all():
        return split
    latest = np.abs(split.history.y[np.arange(len(suited)), split.last])
    share = latest[~suited].sum() / (latest.sum() or 1)
    message = (
        f"Left out, {_describe_unsuited(forecaster, split, ~suited)}. Totals cover the other "
        f"{suited.sum()} of {len(suited)} units, and leave out {100 * share:.3g}% of the latest "
        f"{split.history.target}"
    )
    return replace(split.keep(suited), notes=(*split.notes, Note("units_omitted", message)))


def _describe_unsuited(model: Forecaster, split: Split, rows: Mask) -> str:
    need, lengths = model.min_history(split), split.lengths
    short = (lengths < need) | (np.nanmin(split.history.y, axis=1) > 0)
    units = [
        f"{split.units[row]} ({'too short' if short[row] else 'not positive'})"
        for row in np.flatnonzero(rows)
    ]
    return f"as unsuited to {unwrapped(model).name}: {listing(units)}"


def _random_walk_deviation(split: Split) -> Array:
    """Return a drifting random walk's standard error, s sqrt(h (1 + h / (n - 1))), (units, horizon).

    A unit with under three values takes the others' median s, relative to their levels.
    """
    y, changes = split.history.y, (split.lengths - 1).clip(min=1)
    steps, level = np.diff(y, axis=1), np.nanmean(np.abs(y), axis=1)
    spread = np.sqrt(
        np.nansum((steps - mean_across_units(steps.T).T) ** 2, axis=1) / (changes - 1).clip(min=1)
    )
    if (known := (changes > 1) & (level > 0)).any():
        spread = np.where(known, spread, level * np.median(spread[known] / level[known]))
    return spread[:, None] * np.sqrt(split.steps * (1 + split.steps / changes[:, None]))
