"""Define the base class of the autoregressive models of He et al.: `lasso_qrnn`, `qr`, `nlqr` and `rbf`.

Each series gets a separate model, which predicts its next year from lags of the target and the drivers.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. "Levels" are quantile levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.forecast.quantiles import interpolate
from psqrnn.models.base import Prediction, as_array
from psqrnn.models.lagged.features import lag_labels, lagged_inputs
from psqrnn.models.lagged.lasso import LassoPath, lasso_path
from psqrnn.models.scaling import Standardiser
from psqrnn.models.series.base import SeriesForecaster, SeriesRecord
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.notes import Note

MIN_ROWS = 3  # the fewest training rows for a unit
TRAJECTORIES, BRANCHES = 20, 50  # simulated futures that are kept, and the branches of each in a year


@dataclass
class LaggedRecord(SeriesRecord):
    """The JSON metadata that is saved with a fitted model."""

    floor: list[bool] = field(default_factory=list)  # for each unit, whether it is clipped at zero
    lagged: dict[str, list] = field(default_factory=dict)  # each input's variable and lag
    architecture: dict[str, Any] = field(default_factory=dict)
    members: int = 0  # the number of networks in the batch


class LaggedForecaster(SeriesForecaster):
    """A model whose inputs are `lags` past values of the target and each driver, standardised by unit.

    With `selection="lars"`, the LASSO selects each unit's inputs. A subclass learns to predict one
    year ahead. Later years are forecast recursively, with the drivers from `driver_paths`.
    """

    uses_drivers = True
    learn_reads_future = False
    calibration_origins = 5
    record_type = LaggedRecord
    record: LaggedRecord
    columns: Tensor  # (units, width) the indices of each unit's selected inputs, padded with -1

    def __init__(self, lags: int, selection: str, selections: Sequence[str] = ("lars", "none")) -> None:
        super().__init__()
        self.lags = checks.whole("model.lags", lags, 1, limits.MAX_YEARS)
        self.selection = checks.choice("model.selection", selection, selections)

    @property
    def levels(self) -> tuple[float, ...]:
        """The quantile levels that `_predict_standardised` predicts."""
        return (0.5,)

    def _fit_one_year_ahead(self, x: Tensor, y: Tensor, trainer: Trainer) -> None:
        """Fit x, (units, rows, width), to y, (units, rows), which is NaN in all but the training rows."""
        raise NotImplementedError

    def _predict_standardised(self, x: Tensor) -> Tensor:
        """Predict ordered quantiles of the standardised target, (units, rows, levels)."""
        raise NotImplementedError

    def _point(self, quantiles: Tensor) -> Tensor:
        return quantiles[..., 0]

    def min_history(self, split: Split) -> int:
        return self.lags + MIN_ROWS

    def learn(self, split: Split, trainer: Trainer) -> None:
        x, y = self._training_rows(split)
        self.inputs, self.output = Standardiser().fit(x.transpose(0, 1)), Standardiser().fit(y.T)
        y = self.output(y.T).T
        self.record.floor = (np.nanmin(split.history.y, axis=1) >= 0).tolist()
        self.record.lagged = lag_labels(split.history, self.lags).to_dict("list")
        selected = as_array(self.inputs.deviation) > 0
        if self.selection == "lars":
            pairs = zip(as_array(self._standardised(x)), as_array(y), strict=True)
            paths = [lasso_path(a[~np.isnan(b)], b[~np.isnan(b)]) for a, b in pairs]
            self._keep_lasso_paths(paths)
            selected = np.stack([path.selected for path in paths])
        order = np.argsort(~selected, axis=1, kind="stable")[:, : max(1, selected.sum(axis=1).max())]
        columns = np.where(np.take_along_axis(selected, order, axis=1), order, -1)
        self.keep(columns=torch.as_tensor(columns, device=self._placement.device))
        self._fit_one_year_ahead(self._selected_inputs(x), y, trainer)
        if split.future is None and split.horizon > 1 and (columns >= self.lags).any():
            message = "The drivers are assumed to continue at their mean yearly change"
            self.record.notes.append(Note("drivers_extrapolated", message))

    def _build(self) -> None:
        units = len(self.record.units)
        self.inputs = Standardiser(units, len(self.record.lagged["lag"]))
        self.output = Standardiser(units)

    def forward(self, split: Split) -> Prediction:
        inputs = self.tensor(lagged_inputs(split, self.lags))
        units, years = torch.arange(len(inputs)), []
        recent = inputs[units, split.last + 1, None, : self.lags]  # (units, trajectories, lags)
        for step in range(1, int(split.steps.max()) + 1):
            drivers = inputs[units, np.minimum(split.last + step, inputs.shape[1] - 1), None, self.lags :]
            quantiles = self._quantiles(torch.cat([recent, drivers.expand(-1, recent.shape[1], -1)], dim=-1))
            mixture, recent = self._branch(quantiles, recent)
            years.append(quantiles[:, 0] if step == 1 else mixture)
        ahead = torch.stack(years, dim=1)[units[:, None], split.steps - 1]
        return Prediction(self._point(ahead), self.levels, ahead)

    def _branch(self, quantiles: Tensor, recent: Tensor) -> tuple[Tensor, Tensor]:
        """Return the quantiles of the mixture of all trajectories, and the trajectories a year longer.

        Each trajectory branches at evenly spaced quantile levels, and the branches at evenly spaced ranks are
        kept. So the uncertainty of the earlier years is carried forward without random numbers.
        """
        if len(self.levels) == 1:
            return quantiles[:, 0], torch.cat([quantiles, recent[..., :-1]], dim=-1)
        spaced = self._interpolate(quantiles, (np.arange(BRANCHES) + 0.5) / BRANCHES)
        branches, order = self._clip_at_zero(spaced).flatten(1).sort(dim=1, stable=True)
        ranks = ((np.arange(TRAJECTORIES) + 0.5) / TRAJECTORIES * order.shape[1]).astype(int)
        parents = recent.take_along_dim(order[:, ranks, None] // BRANCHES, dim=1)
        mixture = branches.quantile(self.tensor(self.levels), dim=1).T
        return mixture, torch.cat([branches[:, ranks, None], parents[..., :-1]], dim=-1)

    def in_sample(self, split: Split) -> Tensor:
        x, y = self._training_rows(split)
        fitted = torch.where(y.isnan(), torch.nan, self._point(self._quantiles(x.nan_to_num())))
        return torch.nn.functional.pad(fitted, (self.lags, 0), value=torch.nan)

    def _training_rows(self, split: Split) -> tuple[Tensor, Tensor]:
        """Return all inputs and the target, from the first year with every lag; NaN outside training rows."""
        x = self.tensor(lagged_inputs(split, self.lags)[:, self.lags : -split.horizon])
        y = self.tensor(split.history.y[:, self.lags :])
        unusable = y.isnan() | x.isnan().any(dim=-1)
        return x.masked_fill(unusable[..., None], torch.nan), y.masked_fill(unusable, torch.nan)

    def _standardised(self, x: Tensor) -> Tensor:
        return self.inputs(x.transpose(0, 1)).transpose(0, 1)

    def _selected_inputs(self, x: Tensor) -> Tensor:
        return self.pick(self._standardised(x))

    def pick(self, values: Tensor) -> Tensor:
        """Select each unit's chosen columns of (units, any, inputs), padded with zeros."""
        columns = self.columns[:, None]
        return torch.where(columns < 0, 0, values.take_along_dim(columns.clamp(min=0), dim=-1))

    def _quantiles(self, x: Tensor) -> Tensor:
        response = self._predict_standardised(self._selected_inputs(x))
        return self._clip_at_zero(self.output.inverse(response.transpose(0, 2)).transpose(0, 2))

    def _interpolate(self, quantiles: Tensor, levels: np.ndarray) -> Tensor:
        return self.tensor(interpolate(as_array(quantiles), self.levels, levels))

    def _clip_at_zero(self, values: Tensor) -> Tensor:
        """Clamp at zero the values of each unit that was never negative."""
        floor = self.tensor(np.where(self.record.floor, 0, -np.inf))
        return torch.maximum(values.transpose(0, -1), floor).transpose(0, -1)

    def labelled_inputs(self, units: np.ndarray, inputs: np.ndarray) -> pd.DataFrame:
        """Label pairs of a unit's and an input's index with the columns `unit, variable, lag`."""
        labels = pd.DataFrame(self.record.lagged).iloc[inputs].reset_index(drop=True)
        labels.insert(0, "unit", np.array(self.record.units)[units])
        return labels

    def _keep_lasso_paths(self, paths: list[LassoPath]) -> None:
        """Store the nonzero LASSO coefficients at all penalties (`lasso_path`) and as chosen (`inputs`)."""
        knots = pd.DataFrame(
            [
                (unit, knot, path.penalties[knot], knot == path.chosen)
                for unit, path in enumerate(paths)
                for knot in range(len(path.penalties))
            ],
            columns=["unit", "knot", "penalty", "chosen"],
        )
        coefficients = np.concatenate([path.coefficients for path in paths])
        rows, inputs = np.nonzero(coefficients)
        knots = knots.iloc[rows].reset_index(drop=True)
        table = self.labelled_inputs(knots.pop("unit").to_numpy(), inputs).join(knots)
        table["coefficient"] = coefficients[rows, inputs]
        self.keep_tables(inputs=table[table["chosen"]].drop(columns=list(knots)), lasso_path=table)
