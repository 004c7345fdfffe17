"""Summarise a fitted network: its coefficients with intervals, its effects, and each input's influence.

beta holds the linear part's coefficients. The effects are the fixed effects of the units (the series of the
panel). An input's influence is the change in a quantile as that input varies. A `Split` is the data available
at one forecast origin.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import torch

from psqrnn.data.split import Split
from psqrnn.evaluation.bootstrap import (
    CONFIDENCE,
    MIN_UNITS,
    MIN_YEARS,
    MIN_YEARS_ALONE,
    margins,
    resampled,
)
from psqrnn.evaluation.network_diagnostics import Levels, NetworkDiagnostics, level_weights, within_range
from psqrnn.models.base import Forecaster
from psqrnn.models.pooled.base import NetworkForecaster
from psqrnn.training.parallel import repeatable
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_RESAMPLES = 10_000
DIAGNOSTICS = ("coefficients", "partial_dependence", "importance", "fitted_quantiles", "calibration")
NETWORK_NOTE = Note(
    "beta_is_partial",
    "These terms also feed the network. beta includes its mean slope but not its bends and interactions, "
    "so beta alone is not a driver's whole effect",
)
NO_TERMS = "The model has no coefficients or unit effects; `run.tables()` says what its forecast is made of."


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The tables of what a network has learnt. A table is empty where the model has no such part."""

    coefficients: pd.DataFrame  # term, tau, standardised, beta and, with a bootstrap, low and high
    effects: pd.DataFrame  # unit, standardised
    influence: pd.DataFrame  # input, value, whole, linear, tau
    notes: tuple[Note, ...] = ()
    axes: tuple[str, str] = ("", "")  # words for the scales of the inputs and the output, such as "in logs"
    diagnostics: NetworkDiagnostics | None = None  # computes the tables that are made on request

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        from psqrnn.report.tables import to_text

        parts = {"Coefficients": self.main_levels(0.1, 0.5, 0.9)}
        if len(self.effects) and self.effects["standardised"].any():
            parts["Effects, in standard deviations"] = self.effects
        tables = [f"{title}\n{to_text(table)}" for title, table in parts.items() if len(table)]
        return "\n\n".join([*tables, *self.notes]) or NO_TERMS

    def main_levels(self, *levels: float) -> pd.DataFrame:
        """Return the coefficients at these quantile levels, interpolated between the fitted ones."""
        if self.coefficients.empty:
            return self.coefficients
        return _at_levels(self.coefficients, within_range(self.coefficients["tau"].tolist(), levels))

    def partial_dependence(
        self, variables: Sequence[str] | None = None, quantiles: Levels | None = None
    ) -> pd.DataFrame:
        """Tabulate the mean of each quantile over the training rows, with one input set to each of 20 values.

        The columns are `variable, value, tau, prediction`, measured as `axes` says. By default it covers
        every input, at the quantile levels 0.1, 0.5 and 0.9.
        """
        return self._network.partial_dependence(variables, quantiles)

    def importance(
        self, variables: Sequence[str] | None = None, quantiles: Levels | None = None
    ) -> pd.DataFrame:
        """Tabulate the rise in each quantile's pinball loss on the training rows when an input is shuffled.

        The columns are `variable, tau, importance, importance_sd`.
        """
        return self._network.importance(variables, quantiles)

    def fitted_quantiles(self, quantiles: Levels | None = None) -> pd.DataFrame:
        """Tabulate the in-sample quantiles, with the columns `unit, time, actual, q0.1, ...`."""
        return self._network.fitted_quantiles(quantiles)

    def calibration(self, quantiles: Levels | None = None) -> pd.DataFrame:
        """Tabulate the share of the training values at or below each fitted quantile, by default the deciles.

        The columns are `tau, observed, lower, upper`. A backtest gives the same check out of sample.
        """
        return self._network.calibration(quantiles)

    def plot(self, kind: str = "png", *arguments: Any, **keywords: Any) -> "bytes | Figure":
        """Draw one of the tables.

        Args:
            kind: "coefficients", "partial_dependence", "importance", "fitted_quantiles" or "calibration"
                gives a Matplotlib figure. "png" or "svg" gives the content of such a file, with each input's
                influence.
            *arguments: Passed to the method that `kind` names.
            **keywords: Passed to the method that `kind` names.
        """
        if checks.choice("kind", kind, ("png", "svg", *DIAGNOSTICS)) in ("png", "svg"):
            from psqrnn.report.figures import influence_figure

            curves = self.influence
            if len(curves):  # of several quantile levels, the one nearest the median is drawn
                curves = curves[curves["tau"] == curves["tau"][(curves["tau"] - 0.5).abs().idxmin()]]
            return influence_figure(curves, self.axes, kind)
        from psqrnn.report.diagnostic_figures import diagnostic_figure

        if kind != "coefficients":
            figure = diagnostic_figure(kind, getattr(self, kind)(*arguments, **keywords))
            if kind == "partial_dependence":  # the axes may be logs or growth rates
                scales = f"Across: the input, {self.axes[0]}.\nUp: the quantile, {self.axes[1]}."
                figure.suptitle(f"{figure.get_suptitle()}\n{scales}".strip(), fontsize="medium")
            return figure
        names = {"term": "variable", "tau": "tau", "beta": "estimate", "low": "lower", "high": "upper"}
        return diagnostic_figure(kind, self.coefficients.reindex(columns=list(names)).rename(columns=names))

    @property
    def _network(self) -> NetworkDiagnostics:
        if self.diagnostics is None:
            raise PsqrnnError("this model has no network to explain; use psqrnn, qrnn or panel_qr")
        return self.diagnostics


def summarise(
    model: Forecaster, split: Split, trainer: Trainer, bootstrap: int, quantiles: Levels | None = None
) -> Summary:
    """Summarise a model fitted on `split`. `quantiles` are the quantile levels to report."""
    checks.whole("bootstrap", bootstrap, 0, MAX_RESAMPLES)
    tables, empty = model.tables(), pd.DataFrame()
    if not isinstance(model, NetworkForecaster):
        note = Note("no_network", f"{model.name} has no network to explain", "see `run.model.tables()`")
        return Summary(empty, empty, empty, (note,))
    coefficients, diagnostics = tables.get("coefficients", empty), NetworkDiagnostics(model, split)
    levels = diagnostics.levels(quantiles, default=[0.5])
    notes = [note for note in model.record.notes if note.code == "not_identified"]
    with torch.no_grad(), repeatable():
        rows, influence = diagnostics.rows, diagnostics.influence(levels)
        if len(coefficients):
            notes.append(Note("beta_meaning", model.beta_note.removesuffix(".")))
            if not model.is_linear:
                notes.append(NETWORK_NOTE)
            if bootstrap > 1 and (dimensions := resampled(rows)):
                margin = margins(model, rows, trainer, bootstrap)
                coefficients = coefficients.assign(
                    low=coefficients["beta"] - margin, high=coefficients["beta"] + margin
                )
                message = (
                    f"low to high is a {CONFIDENCE:.0%} interval, from {bootstrap} resamples of the "
                    f"{' and the '.join(dimensions)}"
                )
                if "years" not in dimensions:
                    message += f". With under {MIN_YEARS} years it omits shocks that units share"
                notes.append(Note("beta_intervals", message))
            elif bootstrap:
                message = (
                    f"Intervals for beta need 2 resamples, and {MIN_UNITS} units or "
                    f"{MIN_YEARS_ALONE} training years"
                )
                notes.append(Note("no_beta_intervals", message))
    if len(coefficients):
        shown = sorted({*model.architecture.taus, *levels}) if quantiles is None else levels
        coefficients = _at_levels(coefficients, shown)
    return Summary(
        coefficients, tables.get("effects", empty), influence, tuple(notes), model.axes, diagnostics
    )


def _at_levels(coefficients: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    """Interpolate a table of coefficients, which holds the same quantile levels for each term, to others."""
    terms, taus = coefficients["term"].unique(), coefficients["tau"].unique()
    weights = level_weights(taus.tolist(), levels)
    columns = {
        name: (values.to_numpy().reshape(len(terms), -1) @ weights).ravel()
        for name, values in coefficients.drop(columns=["term", "tau"]).items()
    }
    return pd.DataFrame(
        columns, pd.MultiIndex.from_product([terms, levels], names=["term", "tau"])
    ).reset_index()
