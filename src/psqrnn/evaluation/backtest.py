"""Evaluate several models over rolling origins (time series cross-validation), and rank them.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.data.quality import findings
from psqrnn.data.split import Split
from psqrnn.evaluation import ablations, scoring
from psqrnn.evaluation.external_forecasts import on_common_cells, parse_forecasts
from psqrnn.evaluation.model_labels import BENCHMARKS, labelled
from psqrnn.evaluation.protocol import Protocol, outcomes, with_outcomes
from psqrnn.evaluation.rolling import ROUTINE_CODES, rolling
from psqrnn.evaluation.significance import SIGNIFICANCE
from psqrnn.models import refits
from psqrnn.models.meta.chain import chain
from psqrnn.planning.given_table import GivenTable
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.notes import Note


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
            by: "horizon", "unit" or "origin", to score each model separately for each value of that column.

        Returns:
            The columns `model`, any `by`, and `mape, rrmse, mase, pinball, coverage_80, width_80`. The
            last three are NaN for a model without quantiles.
        """
        keys = ["model"] if by is None else ["model", checks.choice("by", by, ("horizon", "unit", "origin"))]
        return scoring.mean_scores(self.forecasts, keys).drop(columns="smape").reset_index()

    def leaderboard(self) -> pd.DataFrame:
        """Rank the models by MAPE, and test whether their gaps to drift and to the leader are significant.

        Returns:
            The columns of `scores`, then `vs_drift, p_drift, vs_leader, p_leader`. Each verdict is "better",
            "worse", "within noise" (a two-sided p-value above 0.05) or "too few years" (no p-value).
            `p_leader` is corrected for multiple comparisons, since the leader is the best of all models.
        """
        board = self.scores().sort_values("mape", kind="stable", ignore_index=True)
        comparison = scoring.Comparison(self.forecasts)
        # Any of the other models could have led, but only a gap in its favour would then count.
        references = {"drift": ("drift", 1.0), "leader": (board["model"][0], max(1, (len(board) - 1) / 2))}
        for label, (reference, comparisons) in references.items():
            tests = pd.DataFrame(
                comparison.diebold_mariano(name, reference, comparisons) for name in board["model"]
            )
            others = board["model"] != reference
            board[f"vs_{label}"] = tests["verdict"].where(others, "")
            board[f"p_{label}"] = tests["p_value"].where(others)
        return board

    def diebold_mariano(
        self,
        model: str | None = None,
        other: str | None = None,
        *,
        loss: scoring.Loss = "mape",
        level: float = SIGNIFICANCE,
    ) -> pd.DataFrame:
        """Test two models, or by default every pair, for equal accuracy.

        Args:
            model: The label of the model that the verdict is about.
            other: The label of the model that it is compared with.
            loss: "mape", "smape", "mase", "pinball", "absolute" or "squared"; or a function that takes
                `forecasts` and returns the loss of each row.
            level: The significance level.

        Returns:
            The columns `model, other, gap, statistic, p_value, verdict`. A negative gap favours `model`.
        """
        comparison = scoring.Comparison(self.forecasts, loss, level)
        scoring.check_labels(comparison.models, model, other)
        return comparison.pairs(model, other)

    def confidence_set(self, *, loss: scoring.Loss = "mape", level: float = SIGNIFICANCE) -> pd.DataFrame:
        """Find the model confidence set: the models that are not significantly worse than the best.

        Returns:
            The columns `model, p_value, in_confidence_set`. The last two are missing if the origins are too
            few.
        """
        return scoring.Comparison(self.forecasts, loss, level).confidence_set()

    def calibration(self) -> pd.DataFrame:
        """Return the share of outcomes below each quantile, with the columns `model, level, below`."""
        return scoring.calibration(self.forecasts, ["model"])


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

    `given` takes the latest split and returns the user's table of known future sums, or None to mean the
    total of all units. At each origin, an extra forecast is conditioned on the actual values of those sums.
    """
    protocol = Protocol(
        origins=origins,
        scenario=scenario,
        horizon=horizon,
        end=end,
        drivers_ahead=drivers_ahead,
        months=months,
    )
    today = protocol.today(panel)
    notes = findings(panel, today)
    named = labelled(models, notes)
    chains = {label: chain(model, calibrate, fallback, panel) for label, model in named.items()}
    outside = None if external is None else parse_forecasts(external, panel, named, notes)
    if origins is None and outside is not None:
        protocol = replace(protocol, origins=outside["origin"].unique().tolist())
    splits = protocol.splits(panel, chains.values(), notes)
    for split in splits:  # check every model before spending time on any fit
        for forecaster in chains.values():
            forecaster.check(split)
    actuals = [outcomes(panel, split) for split in splits]

    sums = None if given is None else ablations.sums_to_give(given(today), today, notes)
    parts = []
    for label, forecaster in chains.items():
        rows = {}
        with refits.shared():
            rows[label] = forecasts_by_origin = rolling(forecaster, splits, trainer)
            if label not in BENCHMARKS or label in labelled(models, [], benchmarks=()):
                for kind, remove in ablations.ablations(splits[-1]).items():
                    reduced = [remove(split) for split in splits]
                    plain = chain(named[label], calibrate, fallback, reduced[-1].history)
                    rows[f"{label} {kind}"] = rolling(plain, reduced, trainer)
                if sums is not None:
                    rows[f"{label} {sums[0]}"] = [
                        ablations.condition_on_actuals(each, panel, sums[1]) for each in forecasts_by_origin
                    ]
        for name, row in rows.items():
            parts += [
                with_outcomes(forecast.to_frame(), actual).assign(model=name)
                for forecast, actual in zip(row, actuals, strict=True)
            ]
        notes += [
            note.replaced(message=f"{label} at origin {split.origin}: {note.message}")
            for split, forecast in zip(splits, forecasts_by_origin, strict=True)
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
    cells = cells.reindex(columns=["model", *scoring.COLUMNS]).assign(**marks)
    return Backtest(cells, tuple(dict.fromkeys(notes)))
