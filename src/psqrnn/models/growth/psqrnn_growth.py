"""Fit the default model: a panel quantile regression (PSQRNN) of growth rates, which can extrapolate.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. A driver's baseline path is its trend extrapolated. A term is a regressor, and `record`
is the fit's metadata. `terms.py` builds the regression data, and docs/methods.md gives the formulas.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.special import ndtri
from torch import Tensor

from psqrnn.data.changes import ForecastWindows
from psqrnn.data.classes import checked_bounds
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import LEVELS, Forecast
from psqrnn.models.base import Prediction, as_array
from psqrnn.models.capabilities import (
    AcceptsElasticities,
    Capped,
    Decomposable,
    ExtrapolatesDrivers,
    HorizonFree,
    PredictiveOnly,
)
from psqrnn.models.growth.ceiling import approach, ceiling_notes, checked_ceiling, unit_ceilings
from psqrnn.models.growth.constants import Constants
from psqrnn.models.growth.elasticities import (
    CONFIDENCE,
    clipping_notes,
    elasticity_bounds,
    elasticity_table,
    fix_at_bounds,
    uncertainty_notes,
    unit_estimates,
)
from psqrnn.models.growth.terms import AHEAD, Design, GrowthRecord, Terms, choose_terms
from psqrnn.models.growth.trend import driver_trend
from psqrnn.models.pooled.base import Measures, NetworkForecaster, checked_monotone
from psqrnn.nn.functional import ACTIVATIONS
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnWarning, listing

MAX_REFITS = 3  # how often the other terms are refitted after an elasticity has been fixed at its bound


class PSQRNNGrowth(
    NetworkForecaster,
    Decomposable,
    ExtrapolatesDrivers,
    PredictiveOnly,
    AcceptsElasticities,
    Capped,
    HorizonFree,
):
    """A panel quantile regression of growth: log(y(T + h) / y(T)) / h = baseline + Z' beta + ANN(X) + alpha.

    The baseline is the unit's damped trend, pooled with the panel's. The rest is learnt from every earlier
    origin, up to five years ahead, from terms that are zero for a unit like the panel and for drivers on
    their baseline path. The network's output at zero is subtracted, because it is only the mean residual of a
    few years that all units share.

    Args:
        hidden: The widths of the hidden layers. With any, the unit's own past growth enters the terms too.
        activation: The hidden layers' activation function.
        taus: The quantile levels, or their count.
        lambda1: The L1 penalty on the units' effects; from 1 up there are none.
        lambda2: The L2 penalty on the hidden weights.
        monotone: Drivers whose rise in the forecast years may lower no quantile.
        elasticities: Values or bounds by driver, and perhaps by class, as in
            `{"population": 1.0, "gdp": {"Industrial": [0.4, 1.0]}}`. The others are estimated.
        class_key: The data column of the customer classes that share elasticities; by default it is guessed.
        ceiling: A level that each series approaches and never exceeds, or a mapping from names to levels.
    """

    name = "psqrnn_growth"
    needs_positive = thread_safe = stores_settings = pools_trends = True
    trend_description = "past growth carried on and damped, with the latest years counting most"
    elasticity_confidence = CONFIDENCE
    axes = ("% a year above the baseline", "% a year")
    beta_note = (
        "beta is the points of yearly growth for one more point of the term, shrunk toward zero. Most terms "
        "are past growth above the panel's, and only help to predict. A driver's elasticity is its term "
        "marked 'ahead', which scenario=1 shows."
    )
    record_type = GrowthRecord
    record: GrowthRecord
    deviation: Tensor  # (terms,) each term's root mean square
    factor: Tensor  # (terms,) the factor that scales each term for the network
    size: Tensor  # the mean size of the response, in units of its scale
    typical: Tensor  # the median scale

    def __init__(
        self,
        *,
        hidden: Sequence[int] = (),
        activation: str = "tanh",
        taus: int | Sequence[float] = LEVELS,
        lambda1: float = 1.0,
        lambda2: float = 0.01,
        monotone: Sequence[str] = (),
        elasticities: Mapping[str, Any] | None = None,
        class_key: str | None = None,
        ceiling: float | Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        self.hidden = checks.layers("model.hidden", hidden)
        self.activation = checks.choice("model.activation", activation, ACTIVATIONS)
        self.taus = checks.levels("model.taus", taus)
        self.lambda1 = checks.number("model.lambda1", lambda1)
        self.lambda2 = checks.number("model.lambda2", lambda2)
        self.monotone = checked_monotone(monotone)
        self.elasticities = checked_bounds("elasticities", elasticities)
        self.class_key = None if class_key is None else str(class_key)
        self.ceiling = checked_ceiling(ceiling)
        self.constants = Constants()
        self._cached_design: tuple[tuple, Design] | None = None

    def set_extra_state(self, state: Tensor) -> None:
        super().set_extra_state(state)
        if self.record.units:
            self.constants, self._cached_design = Constants(**self.record.constants), None

    def clone(self) -> Self:
        """An unfitted copy that keeps the constants, so that a loaded model is refitted as it was saved."""
        clone = super().clone()
        clone.constants = self.constants
        return clone

    @property
    def drivers_unknown_ahead(self) -> Sequence[str]:
        return self.record.unknown_ahead

    @property
    def uses_seed(self) -> bool:  # type: ignore[override]
        return bool(self.hidden)

    def ceilings(self, split: Split) -> Array:
        return unit_ceilings(self.ceiling, split)

    def driver_growth(self, log_levels: Array, windows: ForecastWindows) -> Array:
        return driver_trend(log_levels, self.constants).baseline(windows)

    def staged(self, trainer: Trainer) -> Trainer:
        """Shorten the trainer's schedule: a ridge regression on a few terms converges in a few steps."""
        c = self.constants
        if c.plain_steps and not (self._hidden(trainer) or self._has_effects(trainer)):
            trainer = replace(trainer, max_steps=trainer.max_steps or c.plain_steps)
        return replace(trainer, epsilons=trainer.epsilons[: c.stages])

    def min_history(self, split: Split) -> int:
        """Three years suffice for a unit, as long as another is long enough to give a training row."""
        enough = self.constants.warm_up + 2
        return 3 if split.lengths.max() >= enough else enough

    def contributions(self, split: Split) -> dict[str, Array]:
        """The point forecast's log growth from each unit's last value, in additive (units, horizon) parts.

        "trend" is the forecast with every driver like the panel and on its baseline path. Each driver that
        moves the forecast has an entry under its name ("trend (driver)" if that is "trend"): its effect
        alone, plus an equal share of the interactions that a hidden layer adds.
        """
        self._check_fitted(split)
        windows, driven = ForecastWindows.of(split), self.record.driver_terms()
        terms = self._design(split).terms(windows)
        own = len(self.record.inputs) - len(driven)

        def growth(*drivers: str) -> Array:
            kept = [True] * own + [name in drivers for name, _ in driven]
            with torch.no_grad():
                return as_array(self._growth(split, terms.only(kept)))[..., 0]

        trend = growth()
        parts = {name: growth(name) - trend for name in dict(driven)}
        parts = {name: part for name, part in parts.items() if np.abs(part).max() > 1e-12}
        if parts:
            rest = (growth(*dict(driven)) - trend - sum(parts.values())) / len(parts)
            parts = {"trend (driver)" if n == "trend" else n: part + rest for n, part in parts.items()}
        parts = {name: part * windows.steps for name, part in ({"trend": trend} | parts).items()}
        if self.ceiling is not None:  # the growth that the ceiling takes away comes out of the trend
            last = windows.at_start(split.history.y)
            free = last * np.exp(sum(parts.values()))
            parts["trend"] += np.log(approach(free, last, self.ceilings(split)) / free)
        return parts

    def learn(self, split: Split, trainer: Trainer) -> None:
        """Fit the regression. An elasticity that breaks its bound is fixed there, and the rest refitted."""
        record, setting = self.record, checked_bounds("elasticities", self.elasticities)
        for name in self.monotone:
            checks.choice("model.monotone driver", name, split.history.drivers)
        bounds = elasticity_bounds(setting, self.monotone, split)
        with_own = self.constants.own_terms or bool(self._hidden(trainer))
        choose_terms(record, split, self.constants, with_own, setting, self.class_key)
        self._cached_design = None
        for name in setting:
            limits = zip(split.units, bounds[name].low, bounds[name].high, strict=True)
            record.fixed[name] = {unit: float(low) for unit, low, high in limits if low == high}
        estimates = self._fit_regression(split, trainer)
        for refits in range(MAX_REFITS + 1):
            if not fix_at_bounds(record, {k: v for k, v in estimates.items() if k in setting}, bounds):
                break
            if refits < MAX_REFITS:
                record.notes.clear()
                for name, refitted in self._fit_regression(split, trainer).items():
                    estimates[name] = np.where(np.isnan(refitted), estimates[name], refitted)
        if estimates and len(table := elasticity_table(record, estimates, bounds, bool(setting))):
            self.keep_tables(elasticities=table)
            record.notes += uncertainty_notes(table)

    def _fit_regression(self, split: Split, trainer: Trainer) -> dict[str, Array]:
        """Train on the terms whose elasticity is not fixed, and return the estimates of `unit_estimates`."""
        c, record, hidden = self.constants, self.record, self._hidden(trainer)
        own, steps = len(record.inputs) - len(record.driver_terms()), c.training_steps or split.horizon
        design = self._design(split)
        windows = design.training_windows()
        terms = design.terms(windows)
        used = ~np.isnan(terms.response)
        deviation = np.sqrt(np.mean(terms.values[used] ** 2, axis=0))
        # A class's term is scaled like the common one, so a small class stays close to the others.
        for index, (name, kind) in enumerate(record.driver_terms(), own):
            if kind.startswith(AHEAD):
                deviation[index] = deviation[record.inputs.index(f"{name} {AHEAD}")]
        typical = np.mean(np.abs(terms.response[used]))
        factor = np.where(deviation > 1e-9, c.driver_scale * typical / deviation.clip(min=1e-9), 0)
        factor[:own] = c.own_scale
        size = max(np.mean(np.abs(terms.response / terms.scale)[used]), 1e-6)
        self.keep(deviation=self.tensor(deviation), factor=self.tensor(factor), size=self.tensor(size))
        self.keep(typical=self.tensor(np.median(terms.scale[used])))

        record.cases = max(used.sum() / steps, 1.0)
        rising = [
            f"{name} {kind}"
            for name, kind in record.driver_terms()
            if name in self.monotone and kind != "before"
        ]
        architecture = Architecture(
            len(factor) + 2 if len(factor) else 0,
            len(record.terms),
            len(split.units) if len(split.units) > 1 and self._has_effects(trainer) else 0,
            tuple(hidden),
            self.activation,
            # Parallel quantiles all have the same elasticities, so each obeys the bounds.
            "shift" if rising or self.elasticities else "slopes",
            tuple(self.taus),
            knots=c.knots,
            rising_inputs=tuple(map(record.inputs.index, rising)),
            rising_terms=tuple(record.terms.index(term) for term in rising if term in record.terms),
        )
        shrink = c.small_sample_ridge / record.cases
        penalty = Penalty(
            self.lambda1, self.lambda2, ridge=c.network_ridge + shrink, linear=c.linear_ridge + shrink
        )
        rows = self._rows(windows, terms)
        self.train_network(architecture, rows, penalty, trainer)
        if AHEAD not in record.kinds:
            return {}
        with torch.no_grad():
            residuals = rows.by_unit(rows.y[0, 0]) - self.middle(self.quantiles(rows))
        z, weights = rows.by_unit(rows.z[0, 1:]).permute(1, 2, 0), rows.by_unit(rows.weight[0, 0])
        units = self.beta_units()
        betas = self.middle(self.beta.T) * units
        arrays = as_array(betas), as_array(z / units.clamp(min=1e-30)), as_array(residuals), as_array(weights)
        return unit_estimates(record, *arrays, rows.time.cpu().numpy(), steps)

    def _hidden(self, trainer: Trainer) -> list[int]:
        """The layer widths to start from. A grid of widths is searched only if these are not empty."""
        searched = [] if self.constants.own_terms else trainer.grid.get("hidden", [])
        return self.hidden or max(searched, key=len, default=[])

    def tables(self) -> dict[str, pd.DataFrame]:
        """The fit's tables. A panel fitted without fixed effects gets an `effects` table of zeros."""
        tables = super().tables()
        if len(self.record.units) > 1:
            tables.setdefault("effects", pd.DataFrame({"unit": self.record.units, "standardised": 0.0}))
        return tables

    def _has_effects(self, trainer: Trainer) -> bool:
        limit = self.constants.effects_below
        return limit is None or min(trainer.grid.get("lambda1") or [self.lambda1]) < limit

    def training_rows(self, split: Split) -> Rows:
        design = self._design(split)
        windows = design.training_windows()
        return self._rows(windows, design.terms(windows))

    def units_of_measure(self) -> Measures:
        step = 100 * self.typical * self.size
        return Measures(torch.zeros_like(self.factor), self.factor / step, step)

    def predict(self, split: Split) -> Forecast:
        forecast = super().predict(split)
        notes = ceiling_notes(self.ceiling, split)
        if split.future is not None and AHEAD in self.record.kinds:
            notes += clipping_notes(
                self._design(split), self.constants.most_deviations * as_array(self.deviation)
            )
        return replace(forecast, notes=(*forecast.notes, *notes))

    def forward(self, split: Split) -> Prediction:
        if split.future is not None:
            given = np.array(self.record.drivers)[~np.isnan(split.future).all(axis=(0, 1))]
            if unused := [name for name in given if name in self.record.unknown_ahead]:
                message = f"the model was fitted without the future of {listing(unused)}, so that is not used"
                warnings.warn(f"{message}; fit it again", PsqrnnWarning, stacklevel=2)
        levels = self._levels(split, ForecastWindows.of(split))
        return Prediction(levels[..., 0], tuple(self.taus), levels[..., 1:])

    def in_sample(self, split: Split) -> Tensor:
        """The one-year-ahead fitted values."""
        return self._one_year_ahead(split)[..., 0]

    def in_sample_quantiles(self, split: Split) -> Tensor:
        """The one-year-ahead fitted quantiles, (units, years, levels)."""
        return self._one_year_ahead(split)[..., 1:]

    def _one_year_ahead(self, split: Split) -> Tensor:
        start = np.arange(len(split.history.times) - 1)[None]
        levels = self._levels(split, ForecastWindows(start, np.ones_like(start)))
        return torch.nn.functional.pad(levels, (0, 0, 1, 0), value=torch.nan)

    def _levels(self, split: Split, windows: ForecastWindows) -> Tensor:
        """The median and then the quantiles, in the data's units."""
        yearly = self._growth(split, self._design(split).terms(windows))
        growth = yearly * self.tensor(windows.steps)[..., None]
        last = windows.at_start(split.history.y)[..., None]
        levels = self.tensor(last) * growth.exp()
        if self.ceiling is None:
            return levels
        return self.tensor(approach(as_array(levels), last, self.ceilings(split)[..., None]))

    def _growth(self, split: Split, terms: Terms) -> Tensor:
        """The median and then the quantiles of yearly log growth, (units, windows, 1 + levels)."""
        c, unit = self.constants, self.unit_index(split)
        quantiles = self.quantiles(Rows.of(*self._inputs(terms), unit=unit)) * self.size
        zero_terms = terms._replace(values=0 * terms.values)
        neutral = Rows.of(*self._inputs(zero_terms), unit=torch.full_like(unit, -1))
        middle = self.middle(quantiles)[..., None]
        shift = middle - self.middle(self.quantiles(neutral))[..., None] * self.size
        # With few training rows, the quantiles are shrunk toward those of a normal distribution.
        share = self.record.cases / (self.record.cases + c.prior_rows)
        offsets = share * (quantiles - middle) + (1 - share) * self.tensor(ndtri(self.taus))
        scaled = torch.cat([shift, shift + c.widening * offsets], dim=-1)
        centre = self.tensor(terms.baseline + terms.imposed.sum(axis=-1))
        return scaled * self.tensor(terms.scale)[..., None] + centre[..., None]

    def _design(self, split: Split) -> Design:
        """The split's design, cached so that a forecast reuses the trends of the fit."""
        key = split.history.digest(), split.horizon, None if split.future is None else split.future.tobytes()
        if (cached := self._cached_design) is None or cached[0] != key:
            self._cached_design = cached = key, Design(split, self.record, self.constants, self.monotone)
        return cached[1]

    def _rows(self, windows: ForecastWindows, terms: Terms) -> Rows:
        weight = self.tensor(0.5 ** ((windows.start.max() - windows.start) / self.constants.row_half_life))
        time = torch.as_tensor((windows.start + windows.steps)[0], device=self._placement.device)
        y = self.tensor(terms.response / terms.scale) / self.size
        return Rows.of(*self._inputs(terms), y, weight=weight, time=time)

    def _inputs(self, terms: Terms) -> tuple[Tensor, Tensor]:
        """The network's inputs X and the linear terms Z, divided like the response by each row's scale."""
        bound = self.constants.most_deviations * self.deviation
        values = self.tensor(terms.values).clamp(-bound, bound) * self.factor
        values = values / (self.tensor(terms.scale)[..., None] * self.size)
        return torch.cat([values, self.tensor(terms.context)], dim=-1), values[..., self.linear_columns()]
