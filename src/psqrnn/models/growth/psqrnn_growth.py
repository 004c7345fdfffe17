"""PSQRNN posed on growth, so that it can extrapolate. docs/models.md gives the method and its evidence."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from psqrnn import checks
from psqrnn.data.changes import Cases, volatility, walk_deviation
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import LEVELS
from psqrnn.models.base import Prediction
from psqrnn.models.growth.baseline import SPANS, Growth
from psqrnn.models.growth.constants import CURRENT, Constants
from psqrnn.models.pooled.base import Measures, NetworkForecaster, NetworkRecord
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.training.batched.perceptron import ACTIVATIONS
from psqrnn.training.batched.rows import Rows
from psqrnn.training.trainer import Trainer


class Terms(NamedTuple):
    """For each unit and case, in yearly log growth."""

    values: Array  # (units, slots, terms)
    baseline: Array
    response: Array  # growth beyond the baseline
    scale: Array  # its standard deviation under a random walk with an estimated drift
    context: Array  # (units, slots, 2): the unit's volatility, and how far the forecast looks


@dataclass
class GrowthRecord(NetworkRecord):
    driver_units: list[float | None] = field(default_factory=list)  # None for a driver that grows in logs
    kinds: list[str] = field(default_factory=list)  # of the drivers' terms: before, ahead
    cases: float = 0.0  # training rows for each horizon
    constants: dict[str, Any] = field(default_factory=dict)  # those missing take their default


class PSQRNNGrowth(NetworkForecaster):
    """log(y(T + h) / y(T)) / h = baseline + Z' beta(tau) + ANN(X) + alpha_i.

    The baseline blends simple trends. The rest is learnt from every earlier origin and horizon, from terms
    that are zero for a unit like the panel and for drivers on their usual path. What the network gives at
    zero is taken off: it is the mean residual of a few shared years, and those do not repeat.
    """

    name = "psqrnn_growth"
    needs_positive = True
    axes = ("% a year above the usual", "% a year")
    beta_note = (
        "beta is the points of yearly growth for one more point of the term, shrunk toward zero. Most terms "
        "are past growth above the panel's, and only help to predict. A driver's elasticity is its term "
        "marked 'ahead', which scenario=1 shows."
    )
    record_type = GrowthRecord
    record: GrowthRecord
    deviation: Tensor  # (terms,) each term's root mean square
    factor: Tensor  # (terms,) what scales it for the network
    size: Tensor  # the mean size of the response, in units of its scale
    typical: Tensor  # the median scale

    def __init__(
        self,
        *,
        hidden: Sequence[int] = (3,),
        activation: str = "tanh",
        taus: int | Sequence[float] = LEVELS,
        lambda1: float = 0.3,
        lambda2: float = 0.01,
    ) -> None:
        super().__init__()
        self.hidden = checks.layers("model.hidden", hidden)
        self.activation = checks.choice("model.activation", activation, ACTIVATIONS)
        self.taus = checks.levels("model.taus", taus)
        self.lambda1 = checks.number("model.lambda1", lambda1)
        self.lambda2 = checks.number("model.lambda2", lambda2)
        self.constants = CURRENT

    def set_extra_state(self, state: Tensor) -> None:
        super().set_extra_state(state)
        if self.record.units:
            self.constants = Constants(**self.record.constants)

    def clone(self) -> Self:
        """A loaded model is fitted again, as for a what-if, with the constants that it was saved with."""
        clone = super().clone()
        clone.constants = self.constants
        return clone

    def staged(self, trainer: Trainer) -> Trainer:
        return replace(trainer, epsilons=trainer.epsilons[: self.constants.stages])

    def min_history(self, split: Split) -> int:
        """A young unit borrows from the others, as long as one of them gives a training row."""
        return 3 if split.lengths.max() >= self.constants.warm_up + 2 else self.constants.warm_up + 2

    def _fit(self, split: Split, trainer: Trainer) -> None:
        history = split.history
        self.record.constants = asdict(self.constants)
        # A positive driver grows in logs; any other moves in standard deviations.
        self.record.driver_units = [
            (float(np.nanstd(x)) or 1.0) if (x <= 0).any() else None for x in np.moveaxis(history.x, -1, 0)
        ]
        own = [f"{name} growth" for name in SPANS] + ["long slope", "medium slope"]
        own = own if len(split.units) > 1 else []
        kinds = ["before"] * bool(own) + ["ahead"] * (split.future is not None)
        driven = {f"{driver} {kind}": driver for driver in history.drivers for kind in kinds}
        self.record.inputs = [*own, *driven]
        self.record.terms = [*own, *(name for name, driver in driven.items() if driver in history.linear)]
        self.record.kinds = kinds

        terms = self._terms(split, self._training_cases(split))
        used = ~np.isnan(terms.response)
        deviation = np.sqrt(np.mean(terms.values[used] ** 2, axis=0))
        typical = np.mean(np.abs(terms.response[used]))
        factor = np.where(
            deviation > 1e-9, self.constants.driver_scale * typical / deviation.clip(min=1e-9), 0
        )
        factor[: len(own)] = self.constants.own_scale
        size = max(np.mean(np.abs(terms.response / terms.scale)[used]), 1e-6)
        self.keep(deviation=self.tensor(deviation), factor=self.tensor(factor), size=self.tensor(size))
        self.keep(typical=self.tensor(np.median(terms.scale[used])))

        self.record.cases = cases = max(used.sum() / split.horizon, 1.0)
        inputs = len(factor) + 2 if len(factor) else 0
        architecture = Architecture(
            inputs,
            len(self.record.terms),
            len(split.units) if own else 0,
            tuple(self.hidden),
            self.activation,
            "slopes",
            tuple(self.taus),
            knots=self.constants.knots,
        )
        shrink = self.constants.small_sample_ridge / cases
        penalty = Penalty(
            self.lambda1,
            self.lambda2,
            ridge=self.constants.network_ridge + shrink,
            linear=self.constants.linear_ridge + shrink,
        )
        self.train_network(architecture, self.training_rows(split), penalty, trainer)

    def training_rows(self, split: Split) -> Rows:
        cases = self._training_cases(split)
        terms = self._terms(split, cases)
        weight = self.tensor(0.5 ** ((cases.start.max() - cases.start) / self.constants.row_half_life))
        time = torch.as_tensor((cases.start + cases.steps)[0], device=self.anchor.device)
        y = self.tensor(terms.response / terms.scale) / self.size
        return Rows.of(*self._inputs(terms), y, weight=weight, time=time)

    def units_of_measure(self) -> Measures:
        step = 100 * self.typical * self.size
        return Measures(torch.zeros_like(self.factor), self.factor / step, step)

    def forward(self, split: Split) -> Prediction:
        cases = Cases.ahead(split.last, split.steps)
        middle, quantiles = self._levels(split, cases)
        return Prediction(middle, tuple(self.taus), quantiles)

    def _fitted(self, split: Split) -> Tensor:
        """One year ahead."""
        start = np.arange(len(split.history.times) - 1)[None]
        middle = self._levels(split, Cases(start, np.ones_like(start)))[0]
        return torch.nn.functional.pad(middle, (1, 0), value=torch.nan)

    def _levels(self, split: Split, cases: Cases) -> tuple[Tensor, Tensor]:
        """The median and the quantiles, in the data's units."""
        terms, unit = self._terms(split, cases), self.unit_index(split)
        quantiles = self.quantiles(Rows.of(*self._inputs(terms), unit=unit)) * self.size
        neutral = Rows.of(
            *self._inputs(terms._replace(values=0 * terms.values)), unit=torch.full_like(unit, -1)
        )
        middle = self.middle(quantiles)[..., None]
        shift = middle - self.middle(self.quantiles(neutral))[..., None] * self.size
        share = self.record.cases / (self.record.cases + self.constants.prior_rows)
        offsets = share * (quantiles - middle) + (1 - share) * self.tensor(ndtri(self.taus))
        beyond = (
            torch.cat([shift, shift + self.constants.widening * offsets], dim=-1)
            * self.tensor(terms.scale)[..., None]
        )
        growth = (beyond + self.tensor(terms.baseline)[..., None]) * self.tensor(cases.steps)[..., None]
        levels = self.tensor(cases.pick(split.history.y))[..., None] * growth.exp()
        return levels[..., 0], levels[..., 1:]

    def _training_cases(self, split: Split) -> Cases:
        years = len(split.history.times)
        starts = range(
            max(split.first.min() + self.constants.warm_up, years - 1 - self.constants.window), years - 1
        )
        pairs = np.array([(t, h) for h in range(1, split.horizon + 1) for t in starts if t + h < years])
        slots = min(len(pairs), max(self.constants.least_slots, self.constants.most_rows // len(split.units)))
        start, steps = pairs[np.linspace(0, len(pairs) - 1, slots).round().astype(int)].T
        return Cases(start[None], steps[None])

    def _terms(self, split: Split, cases: Cases) -> Terms:
        growth, kinds = Growth(np.log(split.history.y), self.constants, skip_jumps=True), self.record.kinds
        baseline, columns = growth.baseline(cases), []
        if "before" in kinds:
            columns += [growth.lead(name, cases) for name in SPANS]
            columns += [growth.line_lead(name, cases) for name in ("long", "medium")]
        x = (
            split.history.x
            if split.future is None
            else np.concatenate([split.history.x, split.future], axis=1)
        )
        for values, unit in zip(np.moveaxis(x, -1, 0), self.record.driver_units, strict=True):
            driver = Growth(
                np.log(np.where(values > 0, values, np.nan)) if unit is None else values / unit,
                self.constants,
            )
            columns += [
                driver.lead("recent", cases)
                if kind == "before"
                else driver.actual(cases) - driver.baseline(cases)
                for kind in kinds
            ]
        values = np.nan_to_num(np.stack(columns, axis=-1)) if columns else np.zeros((*baseline.shape, 0))

        spread, typical = map(cases.pick, volatility(growth.logs))
        scale = walk_deviation(spread, cases, split.first)
        response = np.where(
            cases.start >= split.first[:, None] + self.constants.warm_up,
            growth.actual(cases) - baseline,
            np.nan,
        )
        context = np.stack(
            np.broadcast_arrays(np.log(spread / typical) * 2, np.log(cases.steps / 3)), axis=-1
        )
        return Terms(values, baseline, response, scale, context)

    def _inputs(self, terms: Terms) -> tuple[Tensor, Tensor]:
        """X and Z. Like the response, each term is divided by its row's scale, so beta stays a plain rate."""
        bound = self.constants.most_deviations * self.deviation
        values = self.tensor(terms.values).clamp(-bound, bound) * self.factor
        values = values / (self.tensor(terms.scale)[..., None] * self.size)
        return torch.cat([values, self.tensor(terms.context)], dim=-1), values[..., self.linear_columns()]
