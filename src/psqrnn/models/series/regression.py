"""Fit ordinary least squares regressions in one batch, with one for each series (unit) of a panel."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import torch
from scipy.special import stdtr
from torch import Tensor

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.base import as_array
from psqrnn.utils.errors import PsqrnnError, listing


class Regression(NamedTuple):
    coefficients: Tensor  # (units, terms)
    errors: Tensor  # the standard errors; NaN for a term that is all zero, which takes no part
    residuals: Tensor  # (units, rows); NaN in the rows left out
    freedom: Tensor  # (units,) the residuals' degrees of freedom

    def p_values(self) -> Array:
        """Return the p-values of the two-sided t-tests that each coefficient is zero."""
        return 2 * stdtr(as_array(self.freedom)[:, None], -as_array((self.coefficients / self.errors).abs()))

    def r_squared(self, y: Tensor, centred: bool = True) -> Tensor:
        """Return R^2, or NaN if y is constant. Pass `centred=False` if there is no intercept."""
        y = torch.where(self.residuals.isnan(), torch.nan, y)
        total = (y - y.nanmean(1, keepdim=True) if centred else y).square().nansum(1)
        return torch.where(total > 0, 1 - self.residuals.square().nansum(1) / total, torch.nan)

    def table(self, units: Sequence[str], terms: Sequence[str]) -> pd.DataFrame:
        """Tabulate the terms that take part in each unit's regression."""
        columns = {"estimate": as_array(self.coefficients), "standard_error": as_array(self.errors)}
        columns["p_value"] = self.p_values()
        index = pd.MultiIndex.from_product([list(units), list(terms)], names=["unit", "term"])
        frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return frame.dropna(subset="standard_error").reset_index()


def least_squares(x: Tensor, y: Tensor) -> Regression:
    """Regress y, (units, rows), on x, (units, rows, terms), leaving out the rows that hold NaN.

    Terms are scaled to one length first, so their scales do not matter. Collinear ones share their effect.
    """
    used = ~(y.isnan() | x.isnan().any(-1))
    x, y = torch.where(used[..., None], x, 0), torch.where(used, y, 0)
    length = x.norm(dim=1, keepdim=True)
    factor = torch.where(length > 0, 1 / length, 0)
    inverse = torch.linalg.pinv(x * factor) * factor.mT
    coefficients = inverse @ y[..., None]
    residuals = y - (x @ coefficients)[..., 0]
    freedom = (used.sum(1) - torch.linalg.matrix_rank(x * factor)).to(y.dtype)
    variance = residuals.square().sum(1) / freedom
    errors = torch.where(length[:, 0] > 0, inverse.norm(dim=-1) * variance.sqrt()[:, None], torch.nan)
    return Regression(coefficients[..., 0], errors, torch.where(used, residuals, torch.nan), freedom)


def with_constant(x: Tensor) -> Tensor:
    """Put a column of ones before the terms of x."""
    return torch.cat([x.new_ones(*x.shape[:-1], 1), x], dim=-1)


def check_rows(model: str, split: Split, complete: Tensor, need: int) -> None:
    """Reject a unit with fewer than `need` years in which the target and every term are known."""
    counts = as_array(complete.sum(1))
    if short := [f"{unit} has {n:.0f}" for unit, n in zip(split.units, counts, strict=True) if n < need]:
        raise PsqrnnError(
            f"too short a history: {model} needs {need} years without a gap in the drivers that they use, "
            f"but {listing(short, 3)}; fill the gaps, or name other dataset.drivers"
        )
