"""Rolling-origin evaluation (time series cross-validation) of several models, and their leaderboard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.changes import mean_across_units
from psqrnn.data.panel import Panel
from psqrnn.data.split import Split, known_after, make_split, split_at
from psqrnn.evaluation import ablations, metrics
from psqrnn.evaluation.external_forecasts import on_common_cells, parse_forecasts
from psqrnn.evaluation.model_labels import BENCHMARKS, labelled
from psqrnn.evaluation.rolling import rolling
from psqrnn.evaluation.significance import gap_p_value
from psqrnn.forecast.forecast import LEVELS, Forecast
from psqrnn.models import refits
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.chain import chain
from psqrnn.models.meta.fallback import without_omitted
from psqrnn.models.meta.wrapper import unwrapped
from psqrnn.planning.given_table import GivenTable
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

ORIGINS = 6  # by default
COLUMNS = ["model", "origin", "horizon", "unit", "time", "actual", "forecast"]
COLUMNS += [*(f"q{level}" for level in LEVELS), "scale"]
SCORES = ["mape", "rrmse", "mase", "pinball", "coverage_80", "width_80"]
ROUTINE_CODES = {"calibrated", "normal_weather", "months_used"}  # of notes that every origin would repeat
SIGNIFICANCE = 0.05  # the p-value above which a gap is "within noise"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The forecasts of several models from several origins, and their scores. Make one with `backtest`.

    Attributes:
        forecasts: A row for each model, origin, unit and year whose outcome is known, with the columns
            `model, origin, horizon, unit, time, actual, forecast, q0.05, ..., q0.95, scale`. The last is the
            unit's mean absolute yearly change up to the origin, which MASE divides by.
        notes: What was left out or noticed, at each origin.

    Example:
        >>> import psqrnn
        >>> result = psqrnn.backtest(psqrnn.load_dataset("guangdong"), "drift", origins=3, horizon=2)
        >>> result.leaderboard()["model"].tolist()
        ['drift', 'naive']
        >>> result.scores("horizon")[["model", "horizon"]].values.tolist()
        [['drift', 1], ['drift', 2], ['naive', 1], ['naive', 2]]
        >>> result.calibration().shape  # two models at eleven levels
        (22, 3)
    """

    forecasts: pd.DataFrame
    notes: tuple[Note, ...] = ()

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        from psqrnn.report.tables import to_text

        return to_text(self.leaderboard(), 3)

    def _repr_html_(self) -> str:
        from psqrnn.report.notebook import result_html

        title = "Backtest: the models by MAPE; scores are fractions"
        return result_html(title, self.leaderboard(), self.notes, 3)

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """Compute the scores that docs/methods.md defines, as fractions.

        Args:
            by: "horizon", "unit" or "origin", for a row for each model and each of those.

        Returns:
            The columns `model`, any `by`, and `mape, rrmse, mase, pinball, coverage_80, width_80`. The
            last three are NaN for a model without quantiles.
        """
        keys = ["model"] if by is None else ["model", checks.choice("by", by, ("horizon", "unit", "origin"))]
        return self._mean_scores(keys).reset_index()

    def leaderboard(self) -> pd.DataFrame:
        """Rank the models by MAPE, and test whether their gaps to drift and to the leader are significant.

        Returns:
            The columns of `scores`, then `vs_drift, p_drift, vs_leader, p_leader`. Each verdict is "better",
            "worse", "within noise" (a two-sided p-value above 0.05) or "too few years".
        """
        board = self.scores().sort_values("mape", kind="stable", ignore_index=True)
        losses = self._mean_scores(["model", "origin", "horizon"])["mape"].unstack("model").dropna()
        origins, horizons = (losses.index.get_level_values(key).to_numpy() for key in ("origin", "horizon"))
        mape = board.set_index("model")["mape"]
        for label, reference in {"drift": "drift", "leader": board["model"][0]}.items():
            others = mape.index.drop(reference)
            p_values = {
                name: gap_p_value(losses[name].to_numpy(), losses[reference].to_numpy(), origins, horizons)
                for name in others
            }
            board[f"vs_{label}"] = [
                _verdict(mape[name] - mape[reference], p_values.get(name)) for name in mape.index
            ]
            board[f"p_{label}"] = board["model"].map(p_values)
        return board

    def calibration(self) -> pd.DataFrame:
        """Return the share of outcomes below each quantile, with the columns `model, level, below`."""
        rows = []
        for name, cells in self.forecasts.dropna(subset="q0.5").groupby("model", sort=False):
            rows += [(name, level, (cells["actual"] <= cells[f"q{level}"]).mean()) for level in LEVELS]
        return pd.DataFrame(rows, columns=["model", "level", "below"])

    def _mean_scores(self, keys: list[str]) -> pd.DataFrame:
        cells = self.forecasts
        actual, error = cells["actual"].to_numpy(), (cells["actual"] - cells["forecast"]).to_numpy()
        deciles = cells[[f"q{level}" for level in metrics.DECILES]].to_numpy()
        parts = cells[keys].assign(
            mape=np.abs(metrics.relative(error, actual)),
            squared=error**2,
            size=actual**2,
            mase=np.abs(metrics.relative(error, cells["scale"].to_numpy())),
            pinball=metrics.pinball_cells(actual, deciles),
            coverage_80=metrics.covered(actual, deciles[:, 0], deciles[:, -1]),
            width_80=metrics.relative(deciles[:, -1] - deciles[:, 0], actual),
        )
        means = parts.groupby(keys, sort=False).mean()
        return means.assign(rrmse=np.sqrt(means["squared"] / means["size"].where(means["size"] > 0)))[SCORES]


def run_backtest(
    panel: Panel,
    models: Any,
    trainer: Trainer,
    *,
    external: pd.DataFrame | None,
    origins: int | Sequence[int] | None,
    scenario: int,
    horizon: int,
    end: int | None,
    calibrate: bool,
    fallback: str,
    drivers_ahead: bool,
    months: int | None,
    given: Callable[[Split], GivenTable | None] | None,
) -> Backtest:
    """Refit and forecast at every origin. `psqrnn.backtest` reads the files, and describes the arguments.

    `given` returns the table of given values for today's split, or None to stand for the total.
    """
    notes = list(panel.notes)
    named = labelled(models, notes)
    chains = {label: chain(model, calibrate, fallback, panel) for label, model in named.items()}
    today = make_split(panel, scenario, horizon, end, drivers_ahead, months)
    latest = min(today.origin, panel.end - horizon)
    known = known_after(panel, end, horizon, drivers_ahead, months)
    outside = None if external is None else parse_forecasts(external, panel, named, notes)
    if origins is None:
        origins = ORIGINS if outside is None else outside["origin"].unique().tolist()
    splits = [
        _common_split(split_at(panel, origin, horizon, scenario, known), chains, notes)
        for origin in _origin_years(origins, panel, latest)
    ]

    sums = None if given is None else ablations.sums_to_give(given(today), today, notes)
    parts = []
    for label, forecaster in chains.items():
        rows = {}
        with refits.shared():
            rows[label] = made = rolling(forecaster, splits, trainer)
            if label not in BENCHMARKS or label in labelled(models, [], benchmarks=()):
                for kind, remove in ablations.ablations(splits[-1]).items():
                    reduced = [remove(split) for split in splits]
                    plain = chain(named[label], calibrate, fallback, reduced[-1].history)
                    rows[f"{label} {kind}"] = rolling(plain, reduced, trainer)
                if sums is not None:
                    rows[f"{label} {sums[0]}"] = [
                        ablations.condition_on_actuals(each, panel, sums[1]) for each in made
                    ]
        for name, row in rows.items():
            parts += [
                _forecast_rows(panel, *pair).assign(model=name) for pair in zip(splits, row, strict=True)
            ]
        notes += [
            note.replaced(message=f"{label} at origin {split.origin}: {note.message}")
            for split, forecast in zip(splits, made, strict=True)
            for note in forecast.notes
            if note.code not in ROUTINE_CODES
        ]
    if calibrate:
        notes.append(Note("calibrated", "Intervals are calibrated at each origin from earlier errors"))
    else:
        notes.append(Note("calibration_off", "Intervals are not calibrated"))
    cells = pd.concat(parts, ignore_index=True)
    cells = cells if outside is None else on_common_cells(cells, outside, notes)
    marks = {"fallback": cells["fallback"].fillna("")} if "fallback" in cells else {}
    return Backtest(cells.reindex(columns=COLUMNS).assign(**marks), tuple(dict.fromkeys(notes)))


def _origin_years(origins: int | Sequence[int], panel: Panel, latest: int) -> list[int]:
    first = int(panel.times[0])
    if isinstance(origins, Integral):
        count = checks.whole("origins, as a count (write years as a list),", origins, 1, limits.MAX_YEARS)
        if latest - count < first:
            raise PsqrnnError(
                f"too short a history for {count} origins up to {latest}; lower origins or horizon"
            )
        return list(range(latest - count + 1, latest + 1))
    years = sorted(
        {checks.whole("each of origins", year, first, panel.end - 1) for year in checks.several(origins)}
    )
    checks.whole("the number of origins", len(years), 1, limits.MAX_YEARS)
    return years


def _common_split(split: Split, models: dict[str, Forecaster], notes: list[Note]) -> Split:
    """Keep only the units that are long enough for every model, and that none of them omits."""
    long_enough = split.lengths >= max(model.min_history(split) for model in models.values())
    if long_enough.any() and not long_enough.all():
        short = listing(np.array(split.units)[~long_enough])
        notes.append(
            Note("too_short_at_origin", f"Too short at origin {split.origin}, so left out there: {short}")
        )
        split = split.keep(long_enough)
    for model in models.values():
        kept = without_omitted(model, split)
        if omitted := [unit for unit in split.units if unit not in kept.units]:
            name = unwrapped(model).name
            message = f"Unsuited to {name} at origin {split.origin}, so left out there: {listing(omitted)}"
            notes.append(Note("unsuited_at_origin", message))
        split = kept
    for model in models.values():
        model.check(split)
    return split


def _forecast_rows(panel: Panel, split: Split, forecast: Forecast) -> pd.DataFrame:
    scale = mean_across_units(np.abs(np.diff(split.history.y, axis=1)).T)[0]
    cells = forecast.to_frame().assign(
        origin=split.origin,
        actual=panel.values(forecast.units, forecast.times).ravel(),
        scale=scale.repeat(split.horizon),
    )
    return cells.assign(horizon=cells["time"] - split.origin).dropna(subset="actual")


def _verdict(gap: float, p: float | None) -> str:
    if p is None:
        return ""
    if np.isnan(p):
        return "too few years"
    return "within noise" if p > SIGNIFICANCE else "better" if gap < 0 else "worse"
