"""The result of a study: its forecasts, and the scores, ratios, ranks and tests that follow from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.evaluation import scoring
from psqrnn.evaluation.scoring import SCORES, Comparison, Loss
from psqrnn.evaluation.significance import SIGNIFICANCE
from psqrnn.report.notebook import result_html
from psqrnn.report.study_tables import overall_latex, summary_latex
from psqrnn.report.tables import to_text
from psqrnn.utils import checks
from psqrnn.utils.notes import Note

KEYS = ["dataset", "model"]
RATIOS = ["mape_ratio", "pinball_ratio", "ratio"]
SHORT_COLUMNS = [*KEYS, "mape", "mape_sd", "pinball", "pinball_sd", "coverage_80", "in_confidence_set"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The forecasts of several models on several data sets, and their scores. Make one with `study`.

    Attributes:
        forecasts: The columns `dataset, model, seed`, then those of `Backtest.forecasts`. A model that
            ignores the seed has only the first. A seed with a failed fit has no rows on that data set.
        failures: A row for each failed fit, with the columns `dataset, model, seed, origin, error`.
        notes: What was left out or noticed.
        record: How the study was made: its settings, the versions, the hashes of the data and the git
            commits.

    Example:
        >>> import psqrnn
        >>> names = ["china_provinces", "guangdong"]
        >>> result = psqrnn.study(names, ["drift", "naive"], origins=12, horizon=2, calibrate=False)
        >>> result.summary()["in_confidence_set"].tolist()
        [True, False, True, False]
        >>> result.overall()["mean_rank"].tolist()
        [1.0, 2.0]
    """

    forecasts: pd.DataFrame
    failures: pd.DataFrame
    notes: tuple[Note, ...]
    record: dict[str, Any]
    _families: dict[str, str]  # each data set's family
    _seedless: dict[str, bool]  # whether each model ignores the seed
    _baselines: list[str]
    _loss: Loss

    def __repr__(self) -> str:
        return to_text(self._summary[SHORT_COLUMNS], 3)

    def _repr_html_(self) -> str:
        return result_html("Study: scores are fractions", self._summary[SHORT_COLUMNS], self.notes, 3)

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """Compute each seed's scores, as fractions.

        Args:
            by: "horizon", "unit" or "origin", for a row for each of those too.

        Returns:
            The columns `dataset, model, seed`, any `by`, and `mape, smape, rrmse, mase, pinball, coverage_80,
            width_80`.
        """
        more = [] if by is None else [checks.choice("by", by, ("horizon", "unit", "origin"))]
        return scoring.mean_scores(self.forecasts, [*KEYS, "seed", *more]).reset_index()

    def summary(self) -> pd.DataFrame:
        """Summarise each model on each data set.

        Returns:
            The columns `dataset, model`; each score's mean over the seeds, and its standard deviation as in
            `mape_sd`; the number of `seeds` scored; `mape_ratio` and `pinball_ratio` to the best baseline,
            and `ratio`, their geometric mean; the `rank` by the study's loss; and `in_confidence_set`, which
            is missing where the origins are too few for a verdict.
        """
        return self._summary.copy()

    def overall(self) -> pd.DataFrame:
        """Average over the data sets, first within each family. Ratios are averaged in logs.

        Returns:
            The columns `model, mape_ratio, pinball_ratio, ratio, mean_rank`, and the mean of each score. A
            figure is missing if the model lacks it on any data set, so that all rest on the same data.
        """
        table = self._summary[self._summary.groupby("dataset")["seeds"].transform("any")]
        ranked = table["rank"].notna().groupby(table["model"]).transform("all")
        values = table[SCORES].assign(mean_rank=table["rank"].where(ranked).groupby(table["dataset"]).rank())
        values = values.assign(**np.log(table[RATIOS]))[[*RATIOS, "mean_rank", *SCORES]]
        families = values.groupby([table["model"], table["dataset"].map(self._families)], sort=False).mean()
        means = (
            families.groupby("model", sort=False).mean().where(values.notna().groupby(table["model"]).all())
        )
        return means.assign(**np.exp(means[RATIOS])).reset_index()

    def diebold_mariano(
        self,
        model: str | None = None,
        other: str | None = None,
        *,
        loss: Loss | None = None,
        level: float = SIGNIFICANCE,
    ) -> pd.DataFrame:
        """Test two models, or by default every pair, for equal accuracy on each data set.

        The arguments and columns are those of `Backtest.diebold_mariano`, after `dataset`. The default loss
        is the study's.
        """
        scoring.check_labels(list(self._seedless), model, other)
        return _stack({name: each.pairs(model, other) for name, each in self._compare(loss, level).items()})

    def confidence_set(self, *, loss: Loss | None = None, level: float = SIGNIFICANCE) -> pd.DataFrame:
        """Find the models that cannot be told from the best: `dataset, model, p_value, in_confidence_set`."""
        return _stack({name: each.confidence_set() for name, each in self._compare(loss, level).items()})

    def calibration(self) -> pd.DataFrame:
        """Return the share of outcomes below each quantile: `dataset, model, level, below`."""
        return scoring.calibration(self.forecasts, KEYS)

    def to_latex(self, table: str = "summary") -> str:
        """Write the "summary" or the "overall" table for a paper. It needs only the package booktabs."""
        if checks.choice("table", table, ("summary", "overall")) == "overall":
            return overall_latex(self.overall(), self._baselines, self._caveats())
        loss = self._loss if isinstance(self._loss, str) else "a custom loss"
        return summary_latex(self._summary, loss, self._caveats())

    def _caveats(self) -> list[str]:
        """Name the models whose scores a paper's reader would otherwise take to be complete."""
        substituted = self.forecasts.iloc[:0]
        if "fallback" in self.forecasts:
            substituted = self.forecasts[self.forecasts["fallback"] != ""]
        caveats = {
            "Seeds with a failed fit are left out for": self.failures,
            "A fallback model forecast some series for": substituted,
        }
        return [f"{text} {', '.join(rows['model'].unique())}." for text, rows in caveats.items() if len(rows)]

    def _compare(self, loss: Loss | None, level: float) -> dict[str, Comparison]:
        if loss is None and level == SIGNIFICANCE:
            return self._comparisons
        return self._new_comparisons(loss or self._loss, level)

    def _new_comparisons(self, loss: Loss, level: float) -> dict[str, Comparison]:
        groups = self.forecasts.groupby("dataset", sort=False)
        return {str(name): Comparison(cells, loss, level) for name, cells in groups}

    @cached_property
    def _comparisons(self) -> dict[str, Comparison]:
        return self._new_comparisons(self._loss, SIGNIFICANCE)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product([list(self._families), list(self._seedless)], names=KEYS)
        by_seed, models = self.scores().groupby(KEYS)[SCORES], rows.get_level_values("model")
        means, deviations = by_seed.mean().reindex(rows), by_seed.std().reindex(rows)
        deviations.loc[[self._seedless[model] for model in models]] = 0 * means
        table = pd.DataFrame(index=rows)
        for score in SCORES:
            table[score], table[f"{score}_sd"] = means[score], deviations[score]
        table["seeds"] = by_seed.size().reindex(rows, fill_value=0)

        is_baseline = pd.Series(models.isin(self._baselines or list(self._seedless)), rows)
        lacking = (models.isin(self._baselines) & (table["seeds"] == 0)).groupby("dataset").transform("any")
        for score in ("mape", "pinball"):
            best = means[score].where(is_baseline & ~lacking).groupby("dataset").transform("min")
            table[f"{score}_ratio"] = means[score] / best.where(best > 0)
        table["ratio"] = np.sqrt(table["mape_ratio"] * table["pinball_ratio"])
        ranks = {name: each.means.rank() for name, each in self._comparisons.items()}
        table["rank"] = pd.concat(ranks, names=KEYS).reindex(rows)
        table["in_confidence_set"] = self.confidence_set().set_index(KEYS)["in_confidence_set"].reindex(rows)
        return table.reset_index()


def _stack(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["dataset", None]).reset_index("dataset").reset_index(drop=True)
