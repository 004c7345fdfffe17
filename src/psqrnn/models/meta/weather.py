"""Weather normalisation: remove the weather's effect from the history, and add its variance to the bands."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri
from torch import Tensor

from psqrnn.data.changes import mean_across_units, row_median
from psqrnn.data.panel import Array, Mask, Panel, cell_index
from psqrnn.data.split import Split
from psqrnn.forecast.copula import Shock, factor_loadings
from psqrnn.forecast.forecast import Forecast, copula_of
from psqrnn.models.base import as_array
from psqrnn.models.meta.wrapper import Wrapper
from psqrnn.models.record import Record
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

NORMAL_YEARS = 10  # the default years averaged for normal weather; a longer mean lags a warming climate
SPREAD_YEARS = 30  # the latest years, from which the weather's variance is estimated
SPARE_CHANGES = 4  # the yearly changes that the regression needs beyond its number of coefficients
PRIOR_CHANGES = 4  # the weight of the panel's residual variance in a unit's, as a number of yearly changes
HUBER = 2.0  # the residual, in standard deviations, beyond which a year is downweighted
ROUNDS = 30  # iterations of the EM algorithm


@dataclass
class WeatherRecord(Record):
    weather: list[str] = field(default_factory=list)


class Weather(Wrapper):
    """log y = log(y at normal weather) + beta_i' (weather - normal). The model sees only the first part."""

    record_type = WeatherRecord
    record: WeatherRecord
    sensitivity: Tensor  # (units + 1, weather); the last row is the panel's, for a unit not seen in training

    def inner_split(self, split: Split) -> Split:
        inner = without_weather(split)
        y = split.history.y * np.exp(-self.effects(split)[0])
        return replace(inner, history=replace(inner.history, y=y, months=None), so_far=None)

    def min_history(self, split: Split) -> int:
        return self.model.min_history(without_weather(split))

    def check(self, split: Split) -> None:
        self.model.check(without_weather(split))

    def suits(self, split: Split) -> Mask:
        return self.model.suits(without_weather(split))

    def learn(self, split: Split, trainer: Trainer) -> None:
        history = split.history
        logs = np.log(np.where(_always_positive(history), history.y, np.nan))
        beta = sensitivities(
            np.diff(logs, axis=1), np.diff(history.x[..., _weather_columns(history)], axis=1)
        )
        self.keep(sensitivity=self.tensor(beta))
        self.record.weather = _weather_names(history)
        if not beta.any():
            message = (
                f"no effect of {listing(history.weather)} could be measured, for lack of years in which it "
                f"and a positive {history.target} are known and vary"
            )
            self.record.notes.append(Note.warning("weather_effect_unknown", message, "add earlier years"))
        index = pd.MultiIndex.from_product([split.units, _weather_names(history)], names=["unit", "driver"])
        table = pd.DataFrame({"percent_per_unit": 100 * beta[:-1].ravel()}, index)
        self.keep_tables(weather_sensitivity=table.reset_index())
        self.model.fit(self.inner_split(split), trainer)

    def effects(self, split: Split) -> tuple[Array, Array]:
        """Return the weather's log effect in the past and in the forecast years; zero where unknown."""
        past, ahead = self._effects_by_driver(split)
        return np.nansum(past, axis=-1), np.nansum(ahead, axis=-1)

    def fitted(self, split: Split) -> Array:
        return self.model.fitted(self.inner_split(split)) * np.exp(self.effects(split)[0])

    def predict(self, split: Split) -> Forecast:
        inner = self.inner_split(split)
        normal = self.model.predict(inner)
        past, ahead = self._effects_by_driver(split)
        factor = np.exp(np.nansum(ahead, axis=-1))
        point, rows = normal.point * factor, np.arange(len(split.units))
        returning = (inner.history.y - split.history.y)[rows, split.last, None]
        forecast = replace(
            normal,
            point=point,
            parts={**normal.parts, "weather": returning + point - normal.point},
            notes=(
                *normal.notes,
                *self.record.notes,
                *_forecast_notes(split, ahead, normal.quantiles is not None),
            ),
        )
        if normal.quantiles is None:
            return forecast
        # Any past year's weather may come again, in all units at once, and does not carry over to the next.
        past = past[:, -SPREAD_YEARS:]
        past = past - mean_across_units(past.swapaxes(0, 1)).swapaxes(0, 1)
        years = (~np.isnan(past)).any(axis=-1).sum(axis=1, keepdims=True)
        anomalies = np.einsum("utw,uhw->uht", np.nan_to_num(past), np.isnan(ahead))
        variance = np.square(anomalies).sum(axis=-1) / (years - 1).clip(min=1)
        deviation = np.abs(point) * np.sqrt(variance * (1 + 1 / len(normal_years(split.history))))
        offsets = (normal.quantiles - normal.point[..., None]) * factor[..., None]
        added = deviation[..., None] * ndtri(np.asarray(normal.taus))
        offsets = offsets + np.sign(added) * (np.hypot(offsets, added) - np.abs(offsets))
        quantiles = np.sort(point[..., None] + offsets).clip(min=normal.floor)
        own = factor * np.diff(normal.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
        weights = deviation / np.hypot(own, deviation).clip(min=1e-300)
        shock = Shock(weights, factor_loadings(np.nansum(past, axis=-1)), np.zeros(split.horizon - 1))
        return replace(forecast, quantiles=quantiles, dependence=copula_of(normal).mixed(shock))

    def normalised_history(self, split: Split) -> pd.DataFrame:
        """Tabulate `unit, time, actual, normalised, weather`, where the last is the difference."""
        history, normalised = split.history, self.inner_split(split).history.y
        columns = {"actual": history.y, "normalised": normalised, "weather": history.y - normalised}
        index = cell_index(history.units, history.times)
        return (
            pd.DataFrame({key: part.ravel() for key, part in columns.items()}, index).dropna().reset_index()
        )

    def extreme_years(self, split: Split) -> dict[str, int]:
        """Find the years whose weather would raise today's total most, and least."""
        history = split.history
        totals = history.y[np.arange(len(split.units)), split.last] @ np.exp(self.effects(split)[0])
        return {"high": int(history.times[totals.argmax()]), "low": int(history.times[totals.argmin()])}

    def _effects_by_driver(self, split: Split) -> tuple[Array, Array]:
        history = split.history
        if _weather_names(history) != self.record.weather:
            raise PsqrnnError(
                f"the model was fitted with the weather {self.record.weather}, but the data has "
                f"{_weather_names(history)}; give the same dataset.weather"
            )
        rows = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        beta = as_array(self.sensitivity)[rows] * _always_positive(history)
        past = history.x[..., _weather_columns(history)]
        ahead = np.full((len(past), split.horizon, past.shape[-1]), np.nan)
        ahead = ahead if split.future is None else split.future[..., _weather_columns(history)]
        normal = normal_weather(history)[:, None]
        return (past - normal) * beta[:, None], (ahead - normal) * beta[:, None]


def normal_years(history: Panel) -> np.ndarray:
    """Return the years whose mean weather is normal. None lies after the origin."""
    window = history.normal or (NORMAL_YEARS,)
    if len(window) == 1:
        return history.times[-window[0] :]
    years = history.times[(history.times >= window[0]) & (history.times <= window[1])]
    if not len(years):
        raise PsqrnnError(
            f"dataset.normal is {window[0]}-{window[1]}, but the history is {history.times[0]}-"
            f"{history.times[-1]}; choose years inside it"
        )
    return years


def normal_weather(history: Panel) -> Array:
    """Average the normal years' weather, (units, weather). A unit with no value in them uses all years."""
    weather = history.x[..., _weather_columns(history)].swapaxes(0, 1)
    inside = mean_across_units(weather[np.isin(history.times, normal_years(history))])[0]
    return np.where(np.isnan(inside), mean_across_units(weather)[0], inside)


def sensitivities(growth: Array, changes: Array) -> Array:
    """Regress log growth, (units, years), on the weather's changes, (units, years, weather).

    Each unit has an intercept and a residual variance of its own. Its coefficients are drawn from a normal
    distribution, which EM estimates; they are returned with that distribution's mean as a last row.
    """
    known = ~np.isnan(growth + changes.sum(axis=-1))
    units, size = len(growth), changes.shape[-1]
    y, x = np.where(known, growth, 0), np.where(known[..., None], changes, 0)
    counts = known.sum(axis=1)
    if (counts - 1).clip(min=0).sum() < size + SPARE_CHANGES:
        return np.zeros((units + 1, size))
    scale = np.sqrt(np.square(x[known]).mean(axis=0))
    x = x / np.where(scale > 0, scale, 1)
    typical = max(float(np.nanmedian(_deviation(np.where(known, y, np.nan)))), 1e-9)
    weights, spread = known / typical**2, np.full(size, typical**2)
    for _ in range(ROUNDS):
        totals = weights.sum(axis=1, keepdims=True).clip(min=1e-300)
        dx = x - (weights[..., None] * x).sum(axis=1, keepdims=True) / totals[..., None]
        dy = y - (weights * y).sum(axis=1, keepdims=True) / totals
        gram, moment = (
            np.einsum("ut,uti,utj->uij", weights, dx, dx),
            np.einsum("ut,uti,ut->ui", weights, dx, dy),
        )
        prior = np.diag(1 / spread)
        covariance = np.linalg.inv(gram + prior)
        # The mean has a prior as wide as a year's growth, which holds a short single series back.
        precision = (prior @ covariance @ gram).sum(axis=0) + np.eye(size) / typical**2
        mean = np.linalg.solve(precision, (prior @ covariance @ moment[..., None]).sum(axis=0)[:, 0])
        beta = (covariance @ (moment + mean / spread)[..., None])[..., 0]
        spread = (np.square(beta - mean) + np.diagonal(covariance, axis1=1, axis2=2)).mean(axis=0)
        spread = spread.clip((typical / 1e3) ** 2, typical**2)
        residuals = np.where(known, dy - (dx @ beta[..., None])[..., 0], np.nan)
        # A short record can be fitted exactly, so its residuals count only by their degrees of freedom.
        freedom = (counts - 1 - np.trace(covariance @ gram, axis1=1, axis2=2)).clip(min=0)
        own = _deviation(residuals) * np.sqrt(counts / freedom.clip(min=1))
        panel = (freedom.sum() * np.nanmedian(own) + PRIOR_CHANGES * typical) / (
            freedom.sum() + PRIOR_CHANGES
        )
        own = (freedom * np.nan_to_num(own) + PRIOR_CHANGES * panel) / (freedom + PRIOR_CHANGES)
        own = own.clip(min=typical / 100)[:, None]
        weights = np.nan_to_num(1 / own**2 / np.maximum(np.abs(residuals) / (HUBER * own), 1))
    return np.vstack([beta, mean]) / np.where(scale > 0, scale, np.inf)


def _deviation(values: Array) -> Array:
    """Estimate each row's standard deviation from its mean absolute deviation; NaN under two values."""
    deviation = np.sqrt(np.pi / 2) * mean_across_units(np.abs(values - row_median(values)).T)[0]
    return np.where((~np.isnan(values)).sum(axis=1) > 1, deviation, np.nan)


def _always_positive(history: Panel) -> Mask:
    return np.nanmin(history.y, axis=1, keepdims=True) > 0


def _weather_columns(history: Panel) -> list[int]:
    return [column for column, name in enumerate(history.drivers) if name in history.weather]


def _weather_names(history: Panel) -> list[str]:
    return [history.drivers[column] for column in _weather_columns(history)]


def without_weather(split: Split) -> Split:
    """Drop the weather's columns from the split, leaving its target unchanged."""
    if not (history := split.history).weather:
        return split
    others = [column for column, name in enumerate(history.drivers) if name not in history.weather]
    drivers = tuple(history.drivers[column] for column in others)
    linear = tuple(name for name in history.linear if name in drivers)
    inner = replace(history, x=history.x[..., others], drivers=drivers, linear=linear, weather=(), normal=())
    future = None if split.future is None else split.future[..., others]
    if future is None or np.isnan(future).all():
        return replace(split, history=inner, future=None, scenario=max(split.scenario, 2))
    return replace(split, history=inner, future=future)


def _forecast_notes(split: Split, ahead: Array, banded: bool) -> list[Note]:
    history, years = split.history, normal_years(split.history)
    normal = f"normal weather, the mean of {years[0]}-{years[-1]}"
    if np.isnan(ahead).all():
        spread = "; its bands include the weather's spread" if banded else ""
        notes = [Note("normal_weather", f"The forecast is at {normal}{spread}")]
    else:
        notes = [Note("given_weather", f"The forecast is at the given weather, and elsewhere at {normal}")]
    units, positive = np.array(split.units), _always_positive(history)[:, 0]
    if not positive.all():
        message = f"Not adjusted for weather, since not always positive: {listing(units[~positive])}"
        notes.append(Note("weather_not_adjusted", message))
    latest = history.x[np.arange(len(units)), split.last][:, _weather_columns(history)]
    if (lacking := np.isnan(latest).any(axis=1)).any():
        message = f"The last year's weather is missing, and taken as normal: {listing(units[lacking])}"
        notes.append(Note("last_weather_missing", message, "add it to the data"))
    return notes
