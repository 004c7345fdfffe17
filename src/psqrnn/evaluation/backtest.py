"""Rolling origins for a list of models, refitted at each, and their leaderboard."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.changes import across_units
from psqrnn.data.panel import Panel
from psqrnn.data.split import Split, known_after, make_split, split_at
from psqrnn.evaluation import ablations, metrics
from psqrnn.evaluation.external_forecasts import on_common_cells, read_forecasts
from psqrnn.evaluation.model_labels import BENCHMARKS, labelled
from psqrnn.evaluation.rolling import rolling
from psqrnn.evaluation.significance import gap_p_value
from psqrnn.forecast.forecast import LEVELS, Forecast
from psqrnn.io.datasets import as_panel
from psqrnn.models import refits
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.calibrated import CALIBRATED
from psqrnn.models.meta.chain import chain
from psqrnn.models.meta.fallback import without_omitted
from psqrnn.models.meta.wrapper import unwrapped
from psqrnn.models.registry import DEFAULT_MODEL, ModelLike
from psqrnn.report.notebook import result_html
from psqrnn.report.tables import to_text
from psqrnn.training.trainer import Trainer, as_trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing

ORIGINS = 6
COLUMNS = ["model", "origin", "horizon", "unit", "time", "actual", "forecast"]
COLUMNS += [*(f"q{level}" for level in LEVELS), "scale"]
MEASURES = ["mape", "rrmse", "mase", "pinball", "coverage_80", "width_80"]
ROUTINE = (CALIBRATED, "The forecast is at normal weather", "The forecast uses")  # notes of every origin
NOISE = 0.05  # the p-value above which a gap is called noise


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
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return to_text(self.leaderboard(), 3)

    def _repr_html_(self) -> str:
        title = "Backtest: the models by MAPE; scores are fractions"
        return result_html(title, self.leaderboard(), self.notes, 3)

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """The scores that docs/methods.md defines, as fractions.

        Args:
            by: "horizon", "unit" or "origin", for a row for each model and each of those.

        Returns:
            The columns `model`, any `by`, and `mape, rrmse, mase, pinball, coverage_80, width_80`. The
            last three are NaN for a model without quantiles.
        """
        keys = ["model"] if by is None else ["model", checks.choice("by", by, ("horizon", "unit", "origin"))]
        return self._means(keys).reset_index()

    def leaderboard(self) -> pd.DataFrame:
        """The models by MAPE, and whether each one's gap to drift and to the leader is more than noise.

        Returns:
            The columns of `scores`, then `vs_drift, p_drift, vs_leader, p_leader`. Each verdict is "better",
            "worse", "within noise" (a two-sided p-value above 0.05) or "too few years".
        """
        board = self.scores().sort_values("mape", kind="stable", ignore_index=True)
        losses = self._means(["model", "origin", "horizon"])["mape"].unstack("model").dropna()
        origins, horizons = (losses.index.get_level_values(key).to_numpy() for key in ("origin", "horizon"))
        mape = board.set_index("model")["mape"]
        for label, rival in {"drift": "drift", "leader": board["model"][0]}.items():
            others = mape.index.drop(rival)
            chances = {
                name: gap_p_value(losses[name].to_numpy(), losses[rival].to_numpy(), origins, horizons)
                for name in others
            }
            board[f"vs_{label}"] = [
                _verdict(mape[name] - mape[rival], chances.get(name)) for name in mape.index
            ]
            board[f"p_{label}"] = board["model"].map(chances)
        return board

    def calibration(self) -> pd.DataFrame:
        """Columns `model, level, below`: the share of outcomes under each quantile."""
        rows = []
        for name, cells in self.forecasts.dropna(subset="q0.5").groupby("model", sort=False):
            rows += [(name, level, (cells["actual"] <= cells[f"q{level}"]).mean()) for level in LEVELS]
        return pd.DataFrame(rows, columns=["model", "level", "below"])

    def _means(self, keys: list[str]) -> pd.DataFrame:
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
        return means.assign(rrmse=np.sqrt(means["squared"] / means["size"].where(means["size"] > 0)))[
            MEASURES
        ]


def backtest(
    data: Panel | pd.DataFrame,
    models: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike] = DEFAULT_MODEL,
    *,
    forecasts: pd.DataFrame | str | os.PathLike[str] | None = None,
    origins: int | Sequence[int] | None = None,
    scenario: int = 3,
    horizon: int = 5,
    end: int | None = None,
    calibrate: bool = True,
    fallback: str = "drift",
    drivers_ahead: bool = False,
    months: int | None = None,
    given: Any = None,
    groups: Any = None,
    trainer: Trainer | None = None,
) -> Backtest:
    """Refit every model at each origin, and score it on the same cells as naive and drift.

    Args:
        data: As for `fit`, and so are the arguments not listed here.
        models: One or a list of them, or a mapping from labels to them. Each is a name, a `Forecaster`,
            or settings with a `name`.
        forecasts: Forecasts made elsewhere, as a frame or file in the layout of statsforecast's
            `cross_validation`: `unique_id, ds, cutoff, y, Model, Model-lo-80, Model-hi-80, ...`.
        origins: A list of years, or a count back from the origin that `fit` would use; where that is too
            late for all its outcomes to be known, from the latest that is not. By default six, or the
            cutoffs of `forecasts`.
        drivers_ahead: Whether each origin knows the drivers that the data hold past `end`, as far ahead.
        months: How many months each origin knows; by default those of the data's unfinished year.
        given: "total", or a table as for `Run.given`, whose sums are then given at their true values.

    Returns:
        A `Backtest`. With outside knowledge, each model also gets a row without each kind, to show what
        that is worth.

    Example:
        >>> import psqrnn
        >>> variants = {"slow": "triple_smoothing", "fast": {"name": "triple_smoothing", "alpha": 0.5}}
        >>> result = psqrnn.backtest(psqrnn.load_dataset("guangdong"), variants, origins=2, calibrate=False)
        >>> list(result.scores()["model"])
        ['slow', 'fast', 'naive', 'drift']
    """
    panel, trainer = as_panel(data), as_trainer(trainer)
    notes = list(panel.notes)
    named = labelled(models, notes)
    chains = {label: chain(model, calibrate, fallback, panel) for label, model in named.items()}
    today = make_split(panel, scenario, horizon, end, drivers_ahead, months)
    latest = min(today.origin, panel.end - horizon)
    known = known_after(panel, end, horizon, drivers_ahead, months)
    outside = None if forecasts is None else read_forecasts(forecasts, panel, named, notes)
    if origins is None:
        origins = ORIGINS if outside is None else outside["origin"].unique().tolist()
    splits = [
        _common_split(split_at(panel, origin, horizon, scenario, known), chains, notes)
        for origin in _origins(origins, panel, latest)
    ]

    sums = None if given is None else ablations.sums_to_give(given, groups, today, notes)
    parts = []
    for label, forecaster in chains.items():
        rows = {}
        with refits.shared():
            rows[label] = made = rolling(forecaster, splits, trainer)
            if label not in BENCHMARKS or label in _asked_for(models):
                for kind, take_away in ablations.ablations(splits[-1]).items():
                    fewer = [take_away(split) for split in splits]
                    plain = chain(named[label], calibrate, fallback, fewer[-1].history)
                    rows[f"{label} {kind}"] = rolling(plain, fewer, trainer)
                if sums is not None:
                    rows[f"{label} {sums[0]}"] = [
                        ablations.given_the_truth(each, panel, sums[1]) for each in made
                    ]
        for name, row in rows.items():
            parts += [_cells(panel, *pair).assign(model=name) for pair in zip(splits, row, strict=True)]
        notes += [
            f"{label} at origin {split.origin}: {note}"
            for split, forecast in zip(splits, made, strict=True)
            for note in forecast.notes
            if not note.startswith(ROUTINE)
        ]
    notes.append(
        f"Intervals are {'calibrated at each origin from earlier errors' if calibrate else 'not calibrated'}."
    )
    cells = pd.concat(parts, ignore_index=True)
    cells = cells if outside is None else on_common_cells(cells, outside, notes)
    marks = {"fallback": cells["fallback"].fillna("")} if "fallback" in cells else {}
    return Backtest(cells.reindex(columns=COLUMNS).assign(**marks), tuple(dict.fromkeys(notes)))


def _asked_for(models: Any) -> list[str]:
    """The labels of the models that the caller named, as against the benchmarks that were added."""
    return list(labelled(models, [], benchmarks=()))


def _origins(origins: int | Sequence[int], panel: Panel, latest: int) -> list[int]:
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


def _common_split(split: Split, models: dict[str, Forecaster], notes: list[str]) -> Split:
    """Only the units that are long enough for every model, and that none of them omits."""
    long_enough = split.lengths >= max(model.min_history(split) for model in models.values())
    if long_enough.any() and not long_enough.all():
        short = listing(np.array(split.units)[~long_enough])
        notes.append(f"Too short at origin {split.origin}, so left out there: {short}.")
        split = split.keep(long_enough)
    for model in models.values():
        kept = without_omitted(model, split)
        if omitted := [unit for unit in split.units if unit not in kept.units]:
            name = unwrapped(model).name
            notes.append(
                f"Unsuited to {name} at origin {split.origin}, so left out there: {listing(omitted)}."
            )
        split = kept
    for model in models.values():
        model.check(split)
    return split


def _cells(panel: Panel, split: Split, forecast: Forecast) -> pd.DataFrame:
    scale = across_units(np.abs(np.diff(split.history.y, axis=1)).T)[0]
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
    return "within noise" if p > NOISE else "better" if gap < 0 else "worse"
