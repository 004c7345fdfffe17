"""Define Chen and Chen's multiple linear regression of the target's growth on economic indicators.

The indicators come from GDP, investment, and the share of GDP from the secondary sector (industry), called
"the share" below. A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the
data available at one forecast origin.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from scipy.special import chdtrc
from torch import Tensor

from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.models.base import Prediction, as_array
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.models.series.regression import Regression, check_rows, least_squares, with_constant
from psqrnn.models.series.yearly import known_drivers, lagged, latest_known, yearly_table
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

ROLES = ("GDP", "investment", "the secondary sector's share in percent")  # the drivers, in order
ACCELERATION = 1.3  # the yearly factor on the share's change in the paper's (7)


class GrowthMLR(SeriesForecaster):
    """C(n) = b1 G(n) + sum_k b_k I(n - k) + b2 D(n), in percent, with no intercept, for each unit.

    C and G are the growth of the target and of GDP, I is the second difference of investment's growth, and
    D the change in the share. The drivers are GDP, investment and the share, in that order; the last, or
    the last two, may be absent. Backward elimination drops terms whose p-value exceeds `significance`.

    Where drivers are unknown, G stays at its latest value and I is zero. The share's change either stays
    or grows 1.3-fold a year, which gives a low and a high forecast; the point forecast's growth lies midway.
    """

    name = "growth_mlr"
    thread_safe = True
    uses_seed = False
    stores_settings = True
    learn_reads_future = False
    uses_drivers = True
    beta: Tensor  # (units, terms); zero for an eliminated term
    residuals: Tensor  # (units, years)

    def __init__(
        self,
        *,
        rates: Sequence[str] | None = None,
        lags: Sequence[int] = (1, 2, 3, 4),
        significance: float = 0.05,
        window: int | None = 12,
    ) -> None:
        super().__init__()
        self.rates = None if rates is None else [str(name) for name in checks.several(rates)]
        self.lags = sorted({checks.whole("each of model.lags", lag, 0, 20) for lag in checks.several(lags)})
        self.significance = checks.number("model.significance", significance, 0, 1)
        self.window = None if window is None else checks.whole("model.window", window, 1, limits.MAX_YEARS)

    def term_names(self, split: Split) -> list[str]:
        by_role = [["G"], [f"I(-{lag})" for lag in self.lags], ["D"]]
        return [term for terms in by_role[: len(split.history.drivers)] for term in terms]

    def min_history(self, split: Split) -> int:
        """Require a year more than there are terms, plus those lost to lags unless drivers start earlier."""
        history = split.history
        years_lost = [int(not self._is_rate(name)) for name in (history.target, *history.drivers, "", "")]
        delays = [years_lost[1], years_lost[2] + 2 + max(self.lags) if self.lags else 0, 1][
            : len(history.drivers)
        ]
        ready = np.isnan(history.x[..., : len(delays)]).argmin(axis=1) + delays
        return (
            len(self.term_names(split)) + 1 + int((ready - split.first[:, None]).max(initial=years_lost[0]))
        )

    def suits(self, split: Split) -> Mask:
        positive = ~(split.history.y <= 0).any(axis=1)
        return super().suits(split) & (positive | self._is_rate(split.history.target))

    def stops_at_zero(self, split: Split) -> bool:
        return not self._is_rate(split.history.target)

    def check(self, split: Split) -> None:
        history = split.history
        if not 1 <= len(history.drivers) <= len(ROLES):
            raise PsqrnnError(
                f"growth_mlr takes one to three drivers, not {len(history.drivers)}; list in "
                f"dataset.drivers {ROLES[0]}, then if known {ROLES[1]}, then {ROLES[2]}"
            )
        names = [history.target, *history.drivers]
        for name in self.rates or ():
            checks.choice("column in model.rates", name, names)
        if self.window is not None and self.window <= (terms := len(self.term_names(split))):
            raise PsqrnnError(
                f"model.window must exceed the {terms} terms; raise it, or list fewer model.lags"
            )
        super().check(split)
        columns = np.dstack([np.pad(history.y, ((0, 0), (0, split.horizon)), "edge"), known_drivers(split)])
        for place, (name, values) in enumerate(zip(names, np.moveaxis(columns, -1, 0), strict=True)):
            if place == len(ROLES):
                wrong, fix = (values < 0) | (values > 100), f"the third of dataset.drivers is {ROLES[2]}"
            elif self._is_rate(name):
                wrong, fix = values <= -100, "growth in percent stays above -100; check model.rates"
            else:
                wrong, fix = values <= 0, "levels must be positive; list growth rates in model.rates"
            if wrong.any():
                unit, year = np.argwhere(wrong)[0]
                raise PsqrnnError(
                    f"growth_mlr cannot take {name} = {values[unit, year]:g} of {split.units[unit]} in "
                    f"{history.times[0] + year}: {fix}"
                )

    def learn(self, split: Split, trainer: Trainer) -> None:
        history, names = split.history, self.term_names(split)
        x = self.terms(split)[:, : -split.horizon]
        y = self._growth(self.tensor(history.y), history.target)
        rows = ~(y.isnan() | x.isnan().any(-1))
        check_rows(self.name, split, rows, len(names) + 1)
        if self.window is not None:
            rows &= rows.flip(1).cumsum(1).flip(1) <= self.window
        y = y.where(rows, torch.nan)
        regression, x = eliminate(x, y, self.significance)
        self.keep(beta=regression.coefficients, residuals=regression.residuals)

        count = rows.sum(1)
        adjusted = 1 - (1 - regression.r_squared(y, centred=False)) * count / regression.freedom
        diagnostics = {
            "unit": split.units,
            "first_year": history.times[as_array(rows).argmax(axis=1)],
            "years": count.tolist(),
            "adjusted_r2": as_array(adjusted),
            "breusch_pagan_p": breusch_pagan(x, regression.residuals),
        }
        self.keep_tables(
            regression=regression.table(split.units, names),
            diagnostics=pd.DataFrame(diagnostics),
            range=self.forecast_range(split),
        )
        self.record.notes += self._notes(split)

    def forward(self, split: Split) -> Prediction:
        growth = torch.stack(self._bounds(split)).mean(0)
        values = growth if self._is_rate(split.history.target) else self._levels(split, growth)
        return Prediction(values[:, -split.horizon :])

    def in_sample(self, split: Split) -> Tensor:
        y = self.tensor(split.history.y)
        growth = self._growth(y, split.history.target) - self.residuals
        return growth if self._is_rate(split.history.target) else lagged(y) * (1 + growth / 100)

    def forecast_range(self, split: Split) -> pd.DataFrame:
        """Tabulate the low and high forecasts. For a rate, levels are an index with the last year at 100."""
        low, high = self._bounds(split)
        columns = {"growth_low": low, "growth_high": high}
        columns |= {"level_low": self._levels(split, low), "level_high": self._levels(split, high)}
        ahead = {name: values[:, -split.horizon :] for name, values in columns.items()}
        return yearly_table(split.units, split.origin + 1, **ahead)

    def terms(self, split: Split, acceleration: float | None = None) -> Tensor:
        """Build the past and future regressors; unknown ones are NaN unless `acceleration` is given."""
        names, (gdp, *others) = split.history.drivers, self.tensor(known_drivers(split)).unbind(-1)
        growth = self._growth(gdp, names[0])
        terms = [growth if acceleration is None else latest_known(growth)[0]]
        if others:
            turns = investment_indicator(self._growth(others[0], names[1]))
            lags = [lagged(turns, lag) for lag in self.lags]
            terms += lags if acceleration is None else [values.nan_to_num(0.0) for values in lags]
        if others[1:]:
            share = others[1] if acceleration is None else continued_share(others[1], acceleration)
            terms.append(share - lagged(share))
        return torch.stack(terms, dim=-1)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = super().tables()
        tables["diagnostics"]["shapiro_wilk_p"] = [shapiro_wilk(row) for row in as_array(self.residuals)]
        return tables

    def _is_rate(self, name: str) -> bool:
        return "growth" in name.casefold() if self.rates is None else name in self.rates

    def _growth(self, values: Tensor, name: str) -> Tensor:
        return values if self._is_rate(name) else 100 * (values / lagged(values) - 1)

    def _bounds(self, split: Split) -> tuple[Tensor, Tensor]:
        steady, faster = ((self.terms(split, a) * self.beta[:, None]).sum(-1) for a in (1, ACCELERATION))
        return steady.minimum(faster).clamp(min=-100), steady.maximum(faster).clamp(min=-100)

    def _levels(self, split: Split, growth: Tensor) -> Tensor:
        """Compound the growth from each unit's last value."""
        last = self.latest(self.series(split), split)[:, None]
        ahead = self.tensor(np.arange(growth.shape[1]) - split.last[:, None]) > 0
        factors = torch.where(ahead, 1 + growth / 100, 1).cumprod(1)
        return (100 if self._is_rate(split.history.target) else last) * factors

    def _notes(self, split: Split) -> list[Note]:
        history = split.history
        roles = ", ".join(f"'{name}' as {role}" for name, role in zip(history.drivers, ROLES, strict=False))
        rates = [name for name in (history.target, *history.drivers[:2]) if self._is_rate(name)]
        message = f"Read {roles}. Taken to be growth in percent already: {listing(rates) or 'none'}"
        notes = [Note("driver_roles", message)]
        if self.terms(split)[:, -split.horizon :].isnan().any():
            rules = ["GDP growth stays as it was", "investment takes no turn", "the share keeps its course"]
            message = f"Where drivers are unknown: {'; '.join(rules[: len(history.drivers)])}"
            notes.append(Note("drivers_extrapolated", message))
        return notes


def investment_indicator(growth: Tensor) -> Tensor:
    """Return Y(n) - 2 Y(n-1) + Y(n-2), which gives the paper's values; its (3) is misprinted."""
    return growth - 2 * lagged(growth) + lagged(growth, 2)


def continued_share(share: Tensor, acceleration: float) -> Tensor:
    """Extend the share by its latest change times `acceleration`, within 0-100: the paper's (6) and (7)."""
    values, change = [share[:, 0]], torch.zeros_like(share[:, 0])
    for known, known_change in zip(share.T[1:], share.diff().T, strict=True):
        change = torch.where(
            known.isnan(), acceleration * change, known_change.where(~known_change.isnan(), change)
        )
        values.append(torch.where(known.isnan(), (values[-1] + change).clamp(0, 100), known))
    return torch.stack(values, dim=1)


def eliminate(x: Tensor, y: Tensor, significance: float) -> tuple[Regression, Tensor]:
    """Drop each unit's weakest term until all are significant or one is left. Dropped terms become zero."""
    while True:
        regression = least_squares(x, y)
        kept = ~np.isnan(as_array(regression.errors))
        p_values = np.where(kept, np.nan_to_num(regression.p_values(), nan=1), -1)
        weak = (p_values.max(axis=1) > significance) & (kept.sum(axis=1) > 1)
        if not weak.any():
            return regression, x
        dropped = weak[:, None] & (np.arange(x.shape[-1]) == p_values.argmax(axis=1)[:, None])
        x = x.masked_fill(torch.as_tensor(dropped, device=x.device)[:, None], 0)


def breusch_pagan(x: Tensor, residuals: Tensor) -> Array:
    """Return each unit's p-value in the Breusch-Pagan test, in Koenker's studentised form (n R^2)."""
    auxiliary = least_squares(with_constant(x), residuals.square())
    count = (~residuals.isnan()).sum(1)
    statistic = count * auxiliary.r_squared(residuals.square())
    return chdtrc(as_array(count - auxiliary.freedom - 1), as_array(statistic))


def shapiro_wilk(residuals: Array) -> float:
    """Return the Shapiro-Wilk test's p-value; NaN for fewer than three residuals or for equal ones."""
    from scipy import stats

    known = residuals[~np.isnan(residuals)]
    return float(stats.shapiro(known).pvalue) if len(known) >= 3 and np.ptp(known) > 1e-9 else np.nan
