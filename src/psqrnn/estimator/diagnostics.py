"""Provide the regressor's diagnostic tables and figures, such as coefficients and partial dependence.

A unit is a group of rows, such as one region of a panel. tau is a quantile level.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from sklearn.utils import column_or_1d
from sklearn.utils.validation import check_is_fitted

from psqrnn.estimator.columns import Encoding, finite_numbers, position
from psqrnn.estimator.ensemble import QuantileEnsemble
from psqrnn.forecast import diagnostics
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("coefficients", "partial_dependence", "importance", "fitted_quantiles", "calibration")


class Diagnostics:
    """The methods of `PSQRNNRegressor` that describe a fitted model."""

    module_: QuantileEnsemble
    encoding_: Encoding
    quantiles_: np.ndarray
    standard_errors_: np.ndarray
    degrees_of_freedom_: float
    predict_quantiles: Callable[..., np.ndarray]
    _fitted_frame: Callable[..., pd.DataFrame]

    def coefficients(self, confidence: float = 0.95) -> pd.DataFrame:
        """Tabulate beta(tau) of the linear columns, with a pointwise confidence band.

        The columns are variable, tau, estimate, lower and upper. With unit slopes, beta is their mean.
        """
        check_is_fitted(self)
        confidence = checks.number("confidence", confidence, 0, 1)
        design, features, terms = self.module_.design, self.encoding_.features(), self._reported_terms()
        estimate = self.module_.slopes()[0][terms]
        errors = self.standard_errors_.reshape(estimate.shape)
        margin = stdtrit(self.degrees_of_freedom_, (1 + confidence) / 2) * errors
        asked = np.searchsorted(design.levels, self.quantiles_)
        columns = (values[:, asked] for values in (estimate, estimate - margin, estimate + margin))
        names = [features[design.first_term + term][1] for term in terms]
        return diagnostics.coefficients(names, self.quantiles_, *columns)

    def partial_dependence(self, X: Any, variables: Any = None) -> pd.DataFrame:
        """Tabulate the mean quantiles over the rows of X as each input varies, by default every input.

        The columns are variable, value, tau and prediction.
        """
        frame = self._fitted_frame(X)
        names = self._variables(frame, variables)
        return diagnostics.partial_dependence(self.predict_quantiles, frame, names, self.quantiles_)

    def importance(self, X: Any, y: Any, variables: Any = None) -> pd.DataFrame:
        """Tabulate the rise in each quantile's pinball loss when an input is shuffled. Use unseen rows.

        The columns are variable, tau, importance and importance_sd.
        """
        frame = self._fitted_frame(X)
        y, names = response(y, len(frame)), self._variables(frame, variables)
        return diagnostics.importance(self.predict_quantiles, frame, y, names, self.quantiles_)

    def fitted_quantiles(self, X: Any, y: Any) -> pd.DataFrame:
        """Tabulate each row's unit, time, actual value and quantiles, under the index of X."""
        frame = self._fitted_frame(X)
        quantiles = self.predict_quantiles(frame)
        table = diagnostics.fitted_quantiles(response(y, len(frame)), quantiles, self.quantiles_)
        for name, column in (("time", self.encoding_.time), ("unit", self.encoding_.unit)):
            if column is not None:
                table.insert(0, name, frame.iloc[:, column].array)
        return table.set_axis(frame.index)

    def calibration(self, X: Any, y: Any) -> pd.DataFrame:
        """Tabulate the fraction of y at or below each quantile. Use rows that were not in training.

        The columns are tau and observed, and lower and upper for the range that sampling alone explains.
        """
        quantiles = self.predict_quantiles(X)
        return diagnostics.calibration(response(y, len(quantiles)), quantiles, self.quantiles_)

    def plot(self, kind: str, *arguments: Any, **keywords: Any) -> "Figure":
        """Draw the table of the method named `kind`, which gets the other arguments, as a new figure."""
        from psqrnn.report.diagnostic_figures import diagnostic_figure

        table = getattr(self, checks.choice("kind of plot", kind, KINDS))(*arguments, **keywords)
        return diagnostic_figure(kind, table)

    def _reported_terms(self) -> list[int]:
        """List the linear terms that do not also feed a network, whose coefficients can be interpreted."""
        design = self.module_.design
        return list(range(design.inputs - design.first_term, design.terms))

    def _variables(self, frame: pd.DataFrame, variables: Any) -> list[Any]:
        if variables is None:
            return list(frame.columns[sorted(self.encoding_.network + self.encoding_.linear)])
        return [frame.columns[position(frame, "variables", name)] for name in checks.several(variables)]


def response(y: Any, rows: int, name: str = "y") -> np.ndarray:
    """Validate a column of numbers that has one for each row of X."""
    values = finite_numbers(y if isinstance(y, pd.Series) else pd.Series(column_or_1d(y, warn=True)), name)
    if len(values) != rows:
        raise PsqrnnError(f"X has {rows} rows and {name} has {len(values)}; give one value for each row")
    return values
