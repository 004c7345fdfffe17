"""Calibrate quantiles on the ensemble's out-of-fold residuals, and widen them for new times and units.

Out-of-fold means predicted by a network that did not train on that row. A unit is a group of rows, such as
one region of a panel. Drift is the change in a unit's mean after the training period.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from psqrnn.estimator.columns import Rows
from psqrnn.estimator.drift import fit_drift, forecast_drift
from psqrnn.estimator.ensemble import QuantileEnsemble
from psqrnn.estimator.fitting import Fit
from psqrnn.estimator.sample import Sample
from psqrnn.forecast.diagnostics import pinball_losses

WIDTHS = np.exp(np.linspace(-0.4, 1, 29))  # candidate factors on the quantiles' distances from the median
MAX_WIDTH_ROWS = 20_000  # rows enough to choose among them
MAX_NEW_UNIT_ROWS = 1000  # rows enough to measure how much the units differ
BOUND_FRACTION, BOUND_ROWS = 0.05, 5  # an extreme value is a bound if this many responses equal it
MIN_DRIFT_TIMES = 4  # distinct times, below which no drift is estimated


@dataclass
class Calibration:
    """The adjustments that turn the ensemble's quantiles into predictions. The defaults change nothing."""

    width: float = 1.0  # the factor on each quantile's distance from the median
    new_unit_variance: float = 0.0  # of the error from predicting a unit as the average one
    lower: float = -np.inf
    upper: float = np.inf
    usual_offsets: np.ndarray | None = None  # with monotone inputs, the mean distances from the median
    time_feature: int = 0
    end: float = 0.0  # the last training time
    span: float = 0.0  # the length of the training period
    drift: np.ndarray | None = None  # from `fit_drift`

    def predict(self, module: QuantileEnsemble, rows: Rows) -> np.ndarray:
        """Return the calibrated quantiles at all of the module's quantile levels."""
        features, unit, time = rows
        shift, noise_fraction = np.zeros(len(unit)), np.ones(len(unit))
        variance = np.where(unit < 0, self.new_unit_variance, 0)
        if self.drift is not None:
            # A later row is predicted as at the last training time, plus the drift since then.
            later, features = time > self.end, features.copy()
            features[later, self.time_feature] = self.end
            horizon, table = (time[later] - self.end) / self.span, self.drift[unit[later]]
            shift[later], drift_variance, noise_fraction[later] = forecast_drift(table, horizon)
            variance[later] += drift_variance
        quantiles, scores = module.predict(features, unit), ndtri(module.design.levels)
        # Rescaling each row's own band could break monotonicity, so monotone models add a fixed amount.
        offsets = quantiles - quantiles[:, scores == 0] if self.usual_offsets is None else self.usual_offsets
        squares = noise_fraction[:, None] * (self.width * offsets) ** 2 + variance[:, None] * scores**2
        quantiles += shift[:, None] + np.sign(scores) * np.sqrt(squares) - offsets
        return np.sort(quantiles).clip(self.lower, self.upper)


def uncalibrated(fit: Fit, sample: Sample) -> Calibration:
    """Return a calibration that leaves the training units' quantiles as they are."""
    result, design = Calibration(new_unit_variance=_new_unit_variance(fit.module, sample)), fit.module.design
    if any(design.signs):
        offsets = fit.out_of_fold - fit.out_of_fold[:, [design.levels.index(0.5)]]
        result.usual_offsets = np.average(offsets, 0, sample.weights[fit.validated])
    return result


def _new_unit_variance(module: QuantileEnsemble, sample: Sample) -> float:
    """Return the mean squared change in the median when a training row's unit is treated as new."""
    if not module.design.units:
        return 0.0
    features, unit, _ = sample.rows.take(_spaced(len(sample.y), MAX_NEW_UNIT_ROWS))
    change = module.predict(features, unit) - module.predict(features, np.full_like(unit, -1))
    units = module.design.units
    return float(np.mean(change[:, module.design.levels.index(0.5)] ** 2)) * (units + 1) / (units - 1)


def calibrate(fit: Fit, sample: Sample, time_feature: int | None) -> Calibration:
    """Choose the width by out-of-fold pinball loss, find any bounds, and fit any drift over time."""
    module, design = fit.module, fit.module.design
    middle, y, weights = design.levels.index(0.5), sample.y[fit.validated], sample.weights[fit.validated]
    residuals, offsets = y - fit.out_of_fold[:, middle], fit.out_of_fold - fit.out_of_fold[:, [middle]]
    result = uncalibrated(fit, sample)
    result.lower = _bound(sample.y, sample.y.min(), -np.inf)
    result.upper = _bound(sample.y, sample.y.max(), np.inf)

    some = _spaced(len(y), MAX_WIDTH_ROWS)
    added = offsets[some] if result.usual_offsets is None else result.usual_offsets
    candidates = (offsets[some] + (width - 1) * added for width in WIDTHS)
    losses = [weights[some] @ pinball_losses(residuals[some], q, design.levels).mean(1) for q in candidates]
    result.width = float(WIDTHS[np.argmin(losses)])

    usual = ~fit.outliers[fit.validated]
    _, unit, time = sample.rows.take(fit.validated[usual])
    if (
        time_feature is not None
        and not design.signs[time_feature]
        and len(np.unique(time)) >= MIN_DRIFT_TIMES
    ):
        end, span = float(sample.rows.time.max()), float(np.ptp(sample.rows.time))
        (beta, departures), term = module.slopes(), time_feature - design.first_term
        trends = span * (beta[term, middle] + departures[:, term])
        result.drift = fit_drift(residuals[usual], weights[usual], unit, (time - end) / span, trends)
        result.time_feature, result.end, result.span = time_feature, end, span
    return result


def _bound(y: np.ndarray, extreme: float, otherwise: float) -> float:
    """Return the extreme value if responses pile up there, as counts do at zero."""
    return float(extreme) if np.sum(y == extreme) >= max(BOUND_ROWS, BOUND_FRACTION * len(y)) else otherwise


def _spaced(count: int, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced row numbers."""
    return np.arange(min(count, most)) * count // min(count, most)
