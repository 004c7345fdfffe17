"""Rolling origins for a list of models, refitted at each, and their leaderboard."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from psqrnn import checks, limits
from psqrnn.data.changes import across_units
from psqrnn.data.panel import Panel
from psqrnn.data.split import Split, make_split, split_at
from psqrnn.display.tables import to_text
from psqrnn.errors import PsqrnnError, listing
from psqrnn.evaluation import metrics
from psqrnn.evaluation.rolling import rolling
from psqrnn.evaluation.significance import gap_p_value
from psqrnn.forecast.forecast import LEVELS, Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.calibrated import CALIBRATED, Calibrated
from psqrnn.models.registry import DEFAULT_MODEL, as_model
from psqrnn.reading.datasets import as_panel
from psqrnn.training.trainer import Trainer, as_trainer

BENCHMARKS = ("naive", "drift")
MEASURES = ["mape", "rrmse", "mase", "pinball", "coverage_80", "width_80"]
NOISE = 0.05  # the p-value above which a gap is called noise


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`forecasts` has a row for each model, origin, unit and year whose outcome is known.

    Its `scale` is the unit's mean absolute yearly change up to the origin, which MASE divides by.
    """

    forecasts: pd.DataFrame
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return to_text(self.leaderboard(), 3)

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """Every measure for each model, in all or by `horizon`, `unit` or `origin`. All are fractions."""
        keys = ["model"] if by is None else ["model", checks.choice("by", by, ("horizon", "unit", "origin"))]
        return self._means(keys).reset_index()

    def leaderboard(self) -> pd.DataFrame:
        """The models by MAPE, and whether each one's gap to drift and to the leader is more than noise."""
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
    models: str | Sequence[str | Forecaster] = DEFAULT_MODEL,
    *,
    origins: int | Sequence[int] = 6,
    scenario: int = 3,
    horizon: int = 5,
    end: int | None = None,
    calibrate: bool = True,
    trainer: Trainer | None = None,
) -> Backtest:
    """Refit every model at each origin, and score it on the same cells as naive and drift.

    `origins` lists years, or counts back from the origin that `fit` would use; where that is too late for
    all its outcomes to be known, from the latest that is not.
    """
    panel, trainer = as_panel(data), as_trainer(trainer)
    named = {model.name: model for model in map(as_model, checks.several(models))}
    named |= {name: as_model(name) for name in BENCHMARKS if name not in named}
    checks.flag("calibrate", calibrate)
    latest = min(make_split(panel, scenario, horizon, end).origin, panel.end - horizon)
    notes = list(panel.notes)
    splits = [
        _common_split(split_at(panel, origin, horizon, scenario), named, notes)
        for origin in _origins(origins, panel, latest)
    ]

    parts = []
    for name, model in named.items():
        forecaster = Calibrated(model, memory={}) if calibrate else model
        forecasts = rolling(forecaster, splits, trainer)
        parts += [
            _cells(panel, split, made).assign(model=name)
            for split, made in zip(splits, forecasts, strict=True)
        ]
        notes += [
            f"{name} at origin {split.origin}: {note}"
            for split, made in zip(splits, forecasts, strict=True)
            for note in made.notes
            if not note.startswith(CALIBRATED)
        ]
    notes.append(
        f"Intervals are {'calibrated at each origin from earlier errors' if calibrate else 'not calibrated'}."
    )
    columns = [
        "model",
        "origin",
        "horizon",
        "unit",
        "time",
        "actual",
        "forecast",
        *(f"q{level}" for level in LEVELS),
        "scale",
    ]
    return Backtest(pd.concat(parts, ignore_index=True).reindex(columns=columns), tuple(dict.fromkeys(notes)))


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
    """Only the units that are long enough for every model."""
    long_enough = split.lengths >= max(model.min_history(split) for model in models.values())
    if long_enough.any() and not long_enough.all():
        short = listing(np.array(split.units)[~long_enough])
        notes.append(f"Too short at origin {split.origin}, so left out there: {short}.")
        split = split.keep(long_enough)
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
