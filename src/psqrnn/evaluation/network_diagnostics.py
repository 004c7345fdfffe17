"""Compute partial dependence, importance, calibration and influence for a fitted quantile network.

The network is pooled: one model for all units (series). Every diagnostic uses its training rows, one for each
unit and year. "Levels" are quantile levels here, and beta holds the coefficients of the linear part.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.panel import Array, cell_index
from psqrnn.data.split import Split
from psqrnn.forecast import diagnostics
from psqrnn.forecast.quantiles import interpolate
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.pooled.base import NetworkForecaster, median
from psqrnn.training.batched.rows import Rows
from psqrnn.training.parallel import repeatable
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

Levels = Sequence[float]
MAIN_LEVELS = (0.1, 0.5, 0.9)  # the quantile levels of a table, unless others are asked for
INFLUENCE_UNITS, INFLUENCE_POINTS = 100, 15  # the most units, and the points, behind each influence curve
ROW = 0  # the label of the column that holds each training row's position; the inputs' labels are text


def level_weights(fitted: Levels, levels: Levels) -> Array:
    """Return the matrix, (fitted, levels), that interpolates from the fitted quantile levels to others."""
    if len(fitted) == 1:
        return np.ones((1, len(levels)))
    return interpolate(np.eye(len(fitted)), fitted, levels)


def within_range(fitted: Levels, levels: Levels) -> list[float]:
    """Move each quantile level that lies outside the fitted ones to the nearest of them."""
    return np.unique(np.clip(levels, min(fitted), max(fitted))).tolist()


@dataclass(frozen=True, eq=False)
class NetworkDiagnostics:
    """The diagnostic tables of a fitted network. `split` holds the data that it was trained on."""

    model: NetworkForecaster
    split: Split

    @cached_property
    def rows(self) -> Rows:
        with torch.no_grad(), repeatable():
            return self.model.training_rows(self.split)

    def levels(self, quantiles: Levels | None, default: Levels = MAIN_LEVELS) -> list[float]:
        """Validate the requested quantile levels, which must lie within the range of the fitted ones."""
        fitted = self.model.fitted_levels or [float(np.mean(self.model.architecture.taus).round(12))]
        if quantiles is None:
            return within_range(fitted, default)
        levels = checks.levels("quantiles", quantiles)
        if levels != within_range(fitted, levels):
            raise PsqrnnError(
                f"quantiles must lie within the fitted levels, {fitted[0]:g} to {fitted[-1]:g}, not "
                f"{levels}; fit the model with other taus"
            )
        return levels

    def partial_dependence(self, variables: Sequence[str] | None, quantiles: Levels | None) -> pd.DataFrame:
        levels, (frame, names) = self.levels(quantiles), self._inputs(variables)
        return diagnostics.partial_dependence(self._predictor(levels), frame, names, levels)

    def importance(self, variables: Sequence[str] | None, quantiles: Levels | None) -> pd.DataFrame:
        levels, (frame, names) = self.levels(quantiles), self._inputs(variables)
        scales = self.model.units_of_measure()
        y = as_array(self.rows.y[0, 0] * scales.output + scales.output_centre)[frame[ROW]]
        return diagnostics.importance(self._predictor(levels), frame, y, names, levels)

    def fitted_quantiles(self, quantiles: Levels | None) -> pd.DataFrame:
        levels, history = self.levels(quantiles), self.split.history
        with torch.no_grad(), repeatable():
            fitted = self.model.in_sample_quantiles(self.split)
        if fitted is None:
            raise PsqrnnError(f"{self.model.name} gives no fitted quantiles; see `run.fitted()`")
        values = as_array(fitted).reshape(history.y.size, -1) @ self._weights(levels)
        table = diagnostics.fitted_quantiles(history.y.ravel(), values, levels)
        return table.set_axis(cell_index(history.units, history.times)).dropna().reset_index()

    def calibration(self, quantiles: Levels | None) -> pd.DataFrame:
        levels = self.levels(quantiles, np.arange(1, 10) / 10)  # type: ignore[arg-type]
        table = self.fitted_quantiles(levels)
        return diagnostics.calibration(table["actual"].to_numpy(), table.iloc[:, 3:].to_numpy(), levels)

    @torch.no_grad()
    def influence(self, levels: Levels) -> pd.DataFrame:
        """Tabulate each quantile's mean change over the central 90% of an input, and beta's part in it."""
        model, rows = self.model, self.rows
        if len(rows.unit) > INFLUENCE_UNITS:
            sample = rows.unit_order()[torch.linspace(0, len(rows.unit) - 1, INFLUENCE_UNITS).long()]
            rows = replace(rows.resample(sample[None]), unit=rows.unit[sample])
        centre, factor, output, _ = model.units_of_measure()
        linear, weights = model.linear_columns(), model.tensor(self._weights(levels))
        beta, network = model.beta.T @ weights, model.batched()  # which evaluates all restarts in one pass

        def mean_quantiles(column: int, value: Tensor) -> Tensor:
            x, z = rows.x.clone(), rows.z.clone()
            x[:, column] = value
            z[:, 1:] = x[:, linear]
            return rows.share[0, 0] @ median(network(replace(rows, x=x, z=z))).flatten(0, 1) @ weights

        curves = []
        for column, name in enumerate(model.record.inputs):
            low, high = np.quantile(as_array(rows.x[0, column, rows.weight[0, 0] > 0]), [0.05, 0.95])
            if high > low and (column in linear or not model.is_linear):
                values = model.tensor(np.linspace(low, high, INFLUENCE_POINTS))
                whole = torch.stack([mean_quantiles(column, value) for value in values], dim=1)
                slope = beta[linear.index(column)] if column in linear else weights[0] * torch.nan
                curve = {
                    "value": (centre[column] + values / factor[column]).expand_as(whole),
                    "whole": (whole - whole.mean(1, keepdim=True)) * output,
                    "linear": slope[:, None] * (values - values.mean()) * output,
                }
                columns = {key: as_array(part).ravel() for key, part in curve.items()}
                curves.append(pd.DataFrame({"input": name, **columns, "tau": np.repeat(levels, len(values))}))
        return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()

    def _weights(self, levels: Levels) -> Array:
        return level_weights(self.model.architecture.taus, levels)

    def _inputs(self, variables: Sequence[str] | None) -> tuple[pd.DataFrame, list[str]]:
        """Return the chosen inputs of the training rows, with the standardisation undone, and their names."""
        model, (centre, factor, *_) = self.model, self.model.units_of_measure()
        columns = {
            name: column
            for column, name in enumerate(model.record.inputs)
            if factor[column] > 0 and (name in model.record.terms or not model.is_linear)
        }
        if not columns:
            raise PsqrnnError(f"this fit of {model.name} has no inputs that vary; give it drivers")
        names = list(columns) if variables is None else checks.several(variables)
        positions = (self.rows.weight[0, 0] > 0).nonzero()[:, 0]
        frame = pd.DataFrame({ROW: positions.cpu().numpy()})
        for name in names:
            column = columns[checks.choice("variable", name, columns)]
            frame[name] = as_array(centre[column] + self.rows.x[0, column, positions] / factor[column])
        return frame, names

    def _predictor(self, levels: Levels) -> Callable[[pd.DataFrame], Array]:
        """Make a function from a frame like that of `_inputs` to its quantiles, (rows, levels)."""
        model, rows = self.model, self.rows
        centre, factor, output, output_centre = model.units_of_measure()

        @torch.no_grad()
        def predict(frame: pd.DataFrame) -> Array:
            positions = torch.tensor(frame[ROW].to_numpy(), device=rows.x.device)
            x = rows.x[0].T[positions]
            for column, name in enumerate(model.record.inputs):
                if name in frame:
                    x[:, column] = (model.tensor(frame[name]) - centre[column]) * factor[column]
            unit = rows.unit[positions // len(rows.time)]
            changed = Rows.of(x[:, None], x[:, None, model.linear_columns()], unit=unit)
            return as_array(model.quantiles(changed)[:, 0] * output + output_centre) @ self._weights(levels)

        return predict


def with_fitted_quantiles(
    table: pd.DataFrame, model: Forecaster, split: Split, quantiles: Levels | None = None
) -> pd.DataFrame:
    """Add columns such as q0.1 to a table of `unit, time, actual, fitted`, if the model has fitted quantiles.

    `split` holds the data that the model was trained on. The quantiles keep their distance from the table's
    fitted value, which may also include the weather.
    """
    if not isinstance(model, NetworkForecaster) or not model.has_fitted_quantiles:
        if quantiles is not None:
            raise PsqrnnError(f"{model.name} gives no fitted quantiles; leave out quantiles, or use psqrnn")
        return table
    fitted = NetworkDiagnostics(model, split).fitted_quantiles(quantiles).drop(columns="actual")
    point = pd.Series(model.fitted(split).ravel(), cell_index(split.units, split.history.times))
    distances = fitted.set_index(["unit", "time"]).sub(point, axis=0)
    columns = table[["unit", "time"]].join(distances, on=["unit", "time"])[list(distances)]
    return table.join(columns.add(table["fitted"], axis=0))
