"""Summarise a fitted network: its coefficients with intervals, its effects, and each input's influence."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.evaluation.bootstrap import (
    CONFIDENCE,
    MIN_UNITS,
    MIN_YEARS,
    MIN_YEARS_ALONE,
    margins,
    resampled,
)
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.pooled.base import NetworkForecaster, median
from psqrnn.training.batched.rows import Rows
from psqrnn.training.parallel import repeatable
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.notes import Note

MAX_RESAMPLES = 10_000
INFLUENCE_UNITS, INFLUENCE_POINTS = 100, 15  # the most units, and the points, behind each influence curve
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
    influence: pd.DataFrame  # input, value, whole, linear
    notes: tuple[Note, ...] = ()
    axes: tuple[str, str] = ("", "")  # what `influence` measures its values and its changes in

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
        """Return the coefficients at the fitted quantile levels nearest to `levels`."""
        if self.coefficients.empty:
            return self.coefficients
        taus = self.coefficients["tau"].unique()
        return self.coefficients[
            self.coefficients["tau"].isin([taus[np.abs(taus - level).round(9).argmin()] for level in levels])
        ]

    def plot(self, kind: str = "png") -> bytes:
        """Draw the influence of each input, and return the content of a png or svg file."""
        from psqrnn.report.figures import influence_figure

        return influence_figure(self.influence, self.axes, checks.choice("kind", kind, ("png", "svg")))


def summarise(model: Forecaster, split: Split, trainer: Trainer, bootstrap: int) -> Summary:
    checks.whole("bootstrap", bootstrap, 0, MAX_RESAMPLES)
    tables, empty = model.tables(), pd.DataFrame()
    if not isinstance(model, NetworkForecaster):
        note = Note("no_network", f"{model.name} has no network to explain", "see `run.model.tables()`")
        return Summary(empty, empty, empty, (note,))
    coefficients, notes = tables.get("coefficients", empty), []
    with torch.no_grad(), repeatable():
        rows = model.training_rows(split)
        influence = _influence(model, rows)
        if len(coefficients):
            notes.append(Note("beta_meaning", model.beta_note.removesuffix(".")))
            if not model.is_linear:
                notes.append(NETWORK_NOTE)
            if bootstrap > 1 and (ways := resampled(rows)):
                margin = margins(model, rows, trainer, bootstrap)
                coefficients = coefficients.assign(
                    low=coefficients["beta"] - margin, high=coefficients["beta"] + margin
                )
                message = (
                    f"low to high is a {CONFIDENCE:.0%} interval, from {bootstrap} resamples of the "
                    f"{' and the '.join(ways)}"
                )
                if "years" not in ways:
                    message += f". With under {MIN_YEARS} years it omits shocks that units share"
                notes.append(Note("beta_intervals", message))
            elif bootstrap:
                message = (
                    f"Intervals for beta need 2 resamples, and {MIN_UNITS} units or "
                    f"{MIN_YEARS_ALONE} training years"
                )
                notes.append(Note("no_beta_intervals", message))
    return Summary(coefficients, tables.get("effects", empty), influence, tuple(notes), model.axes)


def _influence(model: NetworkForecaster, rows: Rows) -> pd.DataFrame:
    """Compute partial dependence: the median's mean change as one input runs over its central 90%."""
    if len(rows.unit) > INFLUENCE_UNITS:
        sample = torch.linspace(0, len(rows.unit) - 1, INFLUENCE_UNITS, device=rows.unit.device).long()
        rows = replace(rows.resample(sample[None]), unit=rows.unit[sample])
    centre, factor, output = model.units_of_measure()
    linear, beta = model.linear_columns(), model.middle(model.beta.T)
    network = model.batched()  # which evaluates all restarts in one pass

    def mean_median(column: int, value: Tensor) -> Tensor:
        x, z = rows.x.clone(), rows.z.clone()
        x[:, column] = value
        z[:, 1:] = x[:, linear]
        return rows.mean(model.middle(median(network(replace(rows, x=x, z=z)))).view(1, 1, -1))

    curves = []
    for column, name in enumerate(model.record.inputs):
        low, high = np.quantile(as_array(rows.x[0, column, rows.weight[0, 0] > 0]), [0.05, 0.95])
        if high > low and (column in linear or not model.is_linear):
            values = model.tensor(np.linspace(low, high, INFLUENCE_POINTS))
            whole = torch.cat([mean_median(column, value) for value in values])
            slope = beta[linear.index(column)] if column in linear else torch.nan
            curve = {"value": centre[column] + values / factor[column]}
            curve |= {
                "whole": (whole - whole.mean()) * output,
                "linear": slope * (values - values.mean()) * output,
            }
            curves.append(
                pd.DataFrame({"input": name} | {key: as_array(part) for key, part in curve.items()})
            )
    return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
