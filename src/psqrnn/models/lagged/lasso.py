"""Choose inputs on the LASSO path, traced by least angle regression: equations (3) and (4) of He et al."""

import warnings
from threading import Lock
from typing import NamedTuple

import numpy as np

from psqrnn.data.panel import Array, Mask

_FILTERS = Lock()  # warning filters are global, and fits run side by side


class LassoPath(NamedTuple):
    """The LASSO coefficients at each knot, which is a penalty at which an input enters or leaves."""

    penalties: Array  # (knots,) lambda in the objective MSE / 2 + lambda |beta|_1
    coefficients: Array  # (knots, inputs)
    chosen: int  # the index of the selected knot

    @property
    def selected(self) -> Mask:
        return self.coefficients[self.chosen] != 0


def lasso_path(x: Array, y: Array) -> LassoPath:
    """Trace the LASSO path for standardised x, (rows, inputs), and centred y; choose a knot by AICc.

    The criterion is n log(RSS / n) + 2 k n / (n - k - 1), where k counts the nonzero coefficients, the
    intercept and the variance. Unlike Mallows' Cp it exists with more inputs than rows. The first input to
    enter is always kept, so the selection is empty only if nothing varies.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it reports each collinear lag that it skips
        penalties, _, path = lars_path(x, y, method="lasso")
    coefficients = np.where(np.abs(path.T) > 1e-12, path.T, 0)  # an input that leaves keeps a rounding error
    n, sizes = len(y), np.count_nonzero(coefficients, axis=1)
    error = np.square(y - coefficients @ x.T).mean(axis=1)
    spare = n - (sizes + 2) - 1
    criterion = n * np.log(np.maximum(error, 1e-20)) + 2 * (sizes + 2) * n / np.maximum(spare, 1)
    allowed = (sizes > 0) & (spare > 0)
    chosen = np.where(allowed, criterion, np.inf).argmin() if allowed.any() else (sizes > 0).argmax()
    return LassoPath(penalties, coefficients, int(chosen))
