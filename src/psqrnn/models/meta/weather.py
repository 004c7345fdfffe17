"""Weather normalisation: remove the weather's effect from the history, and widen the intervals for it.

Normal weather is the mean, or the trend, of a reference period. A unit is one series, and a weather driver is
an exogenous variable such as degree days. A `Split` is the data available at one forecast origin, and the
"inner" split is the weather-normalised one that the wrapped model sees.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from torch import Tensor

from psqrnn.data.abnormal import fill_abnormal
from psqrnn.data.classes import checked_bounds, unit_bounds, unit_classes
from psqrnn.data.panel import Array, Mask, Panel, cell_index
from psqrnn.data.split import Split
from psqrnn.data.weather import (
    TREND,
    TREND_YEARS,
    normal_mean,
    normal_years,
    normals,
    off_scale_units,
    usable_weather,
    weather_columns,
    weather_trend,
)
from psqrnn.forecast.copula import Shock, factor_loadings
from psqrnn.forecast.forecast import Forecast, copula_of
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.meta.sensitivities import pooled_sensitivities
from psqrnn.models.meta.wrapper import Wrapper, find_layer
from psqrnn.models.record import Record
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

SUM_TOLERANCE = 0.05  # a weather driver adds up over months if its yearly value is this close to their sum


@dataclass
class WeatherRecord(Record):
    weather: list[str] = field(default_factory=list)
    # If true, weather outliers are ignored, the weather is detrended before its variance is estimated, and
    # months are normalised too. It is false for models that were saved in checkpoint format 2.
    refined: bool = False


class Weather(Wrapper):
    """Fit a model to weather-normalised history, and put the weather's effect back into its forecast.

    For series i, log y = log(y at normal weather) + beta_i' (weather - normal).

    Args:
        model: The forecaster of the normalised history.
        sensitivities: For each weather driver a value or bounds `[low, high]`, as the percentage change when
            the driver rises by 1, or a mapping from customer classes or series to these.
    """

    stores_settings = True
    record_type = WeatherRecord
    record: WeatherRecord
    sensitivity: Tensor  # (units + 1, weather); the last row is the panel's, for a unit not seen in training

    def __init__(self, model: Forecaster, sensitivities: Mapping[str, Any] | None = None) -> None:
        super().__init__(model)
        self.sensitivities = checked_bounds("sensitivities", sensitivities)

    def inner_split(self, split: Split) -> Split:
        inner = without_weather(split)
        y = split.history.y * np.exp(-self.effects(split)[0])
        history = replace(inner.history, y=y, months=None)
        return replace(inner, history=fill_abnormal(history), so_far=None)

    def min_history(self, split: Split) -> int:
        return self.model.min_history(without_weather(split))

    def check(self, split: Split) -> None:
        self.model.check(without_weather(split))

    def suits(self, split: Split) -> Mask:
        return self.model.suits(without_weather(split))

    def learn(self, split: Split, trainer: Trainer) -> None:
        history, names = split.history, _weather_names(split.history)
        self.record.weather, self.record.refined = names, True
        for name in self.sensitivities:
            checks.choice("weather driver in sensitivities", name, names)
        bounds = [unit_bounds(self.sensitivities.get(name), split.hierarchy) for name in names]
        low, high = (np.column_stack([each[end] for each in bounds]) / 100 for end in (0, 1))
        weather = usable_weather(history)
        logs = np.log(np.where(_always_positive(history), history.values(split.units, history.times), np.nan))
        pools = _pools(history, weather)
        beta = pooled_sensitivities(np.diff(logs, axis=1), np.diff(weather, axis=1), pools, low, high)
        self.keep(sensitivity=self.tensor(beta))
        if (unknown := ~beta[:-1].any(axis=1) & (low < high).any(axis=1)).any():
            where = "" if unknown.all() else f" for {listing(np.array(split.units)[unknown])}"
            message = (
                f"no effect of {listing(history.weather)} could be measured{where}, for lack of years in "
                f"which it and a positive {history.target} are known and vary"
            )
            self.record.notes.append(Note.warning("weather_effect_unknown", message, "add earlier years"))
        index = pd.MultiIndex.from_product([split.units, names], names=["unit", "driver"])
        table = pd.DataFrame({"percent_per_unit": 100 * beta[:-1].ravel()}, index)
        self.keep_tables(weather_sensitivity=table.reset_index())
        self.model.fit(self.inner_split(split), trainer)

    def effects(self, split: Split) -> tuple[Array, Array]:
        """Return the weather's log effect in the past and in the forecast years; zero where unknown."""
        past, ahead, _ = self._effects_by_driver(split)
        return np.nansum(past, axis=-1), np.nansum(ahead, axis=-1)

    def fitted(self, split: Split) -> Array:
        return self.model.fitted(self.inner_split(split)) * np.exp(self.effects(split)[0])

    def predict(self, split: Split) -> Forecast:
        return self.with_weather(self.model.predict(self.inner_split(split)), split)

    def with_weather(self, normal: Forecast, split: Split, months_known: bool = False) -> Forecast:
        """Turn a forecast at normal weather into one at the given weather, or with the weather's variance.

        With `months_known`, the first year has the weather of its known months, and only the rest may vary.
        """
        past, ahead, expected = self._effects_by_driver(split)
        uncertain = np.isnan(ahead).astype(float)  # the part of each driver's standard deviation that is left
        if months_known:
            _, so_far, remaining = self._monthly_effects(split)
            expected[:, 0] += np.nansum(so_far, axis=1)
            uncertain[:, 0] *= np.sqrt(remaining)
        factor = np.exp(np.where(np.isnan(ahead), expected, ahead).sum(axis=-1))
        point, rows = normal.point * factor, np.arange(len(split.units))
        returning = (self.inner_split(split).history.y - split.history.y)[rows, split.last, None]
        notes = _forecast_notes(split, past, ahead, normal.quantiles is not None)
        forecast = replace(
            normal,
            point=point,
            parts={**normal.parts, "weather": returning + point - normal.point},
            notes=(*normal.notes, *self.record.notes, *notes),
        )
        if normal.quantiles is None:
            return forecast
        # Any past year's anomaly may come again, in all units at once, and does not carry over to the next.
        times = split.history.times
        trend, past = weather_trend(past, times), past[:, -TREND_YEARS:]
        past = past - (trend.at(times[-TREND_YEARS:]) if self.record.refined else trend.mean)
        freedom = (~np.isnan(past)).any(axis=-1).sum(axis=1, keepdims=True) - 1
        if self.record.refined:
            freedom = freedom - np.isfinite(trend.sum_of_squares).any(axis=-1)
        anomalies = np.einsum("utw,uhw->uht", np.nan_to_num(past), uncertain)
        variance = np.square(anomalies).sum(axis=-1) / freedom.clip(min=1)
        if TREND in split.history.normal:
            variance *= 1 + np.nan_to_num(trend.leverage(split.times)).max(axis=-1)
        else:
            variance *= 1 + 1 / len(normal_years(split.history))
        deviation = np.abs(point) * np.sqrt(variance)
        offsets = (normal.quantiles - normal.point[..., None]) * factor[..., None]
        added = deviation[..., None] * ndtri(np.asarray(normal.taus))
        offsets = offsets + np.sign(added) * (np.hypot(offsets, added) - np.abs(offsets))
        quantiles = np.sort(point[..., None] + offsets).clip(min=normal.floor)
        model_deviation = factor * np.diff(normal.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
        weights = deviation / np.hypot(model_deviation, deviation).clip(min=1e-300)
        shock = Shock(weights, factor_loadings(np.nansum(past, axis=-1)), np.zeros(split.horizon - 1))
        return replace(forecast, quantiles=quantiles, dependence=copula_of(normal).mixed(shock))

    def normalised_months(self, split: Split) -> tuple[Split, Mask]:
        """Return the inner split with its months at normal weather, and a mask of the units so adjusted.

        The other units lack the weather of the year-to-date months, so those stay as they are.
        """
        assert split.history.months is not None and split.so_far is not None
        inner, (past, so_far, _) = self.inner_split(split), self._monthly_effects(split)
        y = inner.history.y
        months = split.history.months - y[..., None] * np.nansum(past, axis=-1)
        latest = y[np.arange(len(y)), split.last, None]
        normalised = split.so_far - latest * np.nansum(so_far, axis=-1)
        known = (np.isnan(so_far).all(axis=-1) == np.isnan(split.so_far)).all(axis=1)
        history = replace(inner.history, months=months)
        return replace(inner, history=history, so_far=normalised, reference=None), known

    def normalised_history(self, split: Split) -> pd.DataFrame:
        """Tabulate `unit, time, actual, normalised, weather`, where the last is the difference.

        The last two are NaN in a year whose weather is missing from a unit's series.
        """
        history, past = split.history, self._effects_by_driver(split)[0]
        past = np.where(np.isnan(past).all(axis=1, keepdims=True), 0, past)
        normalised = history.actual * np.exp(-past.sum(axis=-1))
        columns = {"actual": history.actual, "normalised": normalised, "weather": history.actual - normalised}
        index = cell_index(history.units, history.times)
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return table.dropna(subset="actual").reset_index()

    def extreme_years(self, split: Split) -> dict[str, int]:
        """Find the years whose weather would raise the latest total most, and least."""
        history = split.history
        totals = history.y[np.arange(len(split.units)), split.last] @ np.exp(self.effects(split)[0])
        return {"high": int(history.times[totals.argmax()]), "low": int(history.times[totals.argmin()])}

    def _sensitivities_of(self, split: Split) -> Array:
        """Return the sensitivities of the split's units, (units, 1, weather)."""
        if _weather_names(split.history) != self.record.weather:
            raise PsqrnnError(
                f"the model was fitted with the weather {self.record.weather}, but the data has "
                f"{_weather_names(split.history)}; give the same dataset.weather"
            )
        rows = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        return (as_array(self.sensitivity)[rows] * _always_positive(split.history))[:, None]

    def _effects_by_driver(self, split: Split) -> tuple[Array, Array, Array]:
        """Return the log effects of the past, the given and the future normal weather.

        Each is (units, years, weather), measured from the normal at the origin. The first two are NaN where
        the weather is unknown.
        """
        history, beta, columns = split.history, self._sensitivities_of(split), weather_columns(split.history)
        past = usable_weather(history) if self.record.refined else history.x[..., columns]
        normal = normals(history, np.append(split.origin, split.times), past)
        now, later = normal[:, :1], normal[:, 1:]
        ahead = np.full(later.shape, np.nan) if split.future is None else split.future[..., columns]
        return (past - now) * beta, (ahead - now) * beta, np.nan_to_num((later - now) * beta)

    def _monthly_effects(self, split: Split) -> tuple[Array, Array, Array]:
        """Return each month's log effect on its year, in the past and this year, by weather driver.

        Only drivers that add up over the months, such as degree days, have one; it is NaN for the others. The
        third array, (units, weather), is the share of each driver's monthly variance that is still to come.
        """
        history, beta = split.history, self._sensitivities_of(split)
        assert history.months is not None
        months = np.full((*history.months.shape, beta.shape[-1]), np.nan)
        so_far = months[:, 0].copy()
        if history.weather_months is not None and split.weather_so_far is not None:
            order = [history.weather.index(name) for name in self.record.weather]
            yearly, months = usable_weather(history), history.weather_months[..., order]
            adds_up = np.isclose(months.sum(axis=2), yearly, rtol=SUM_TOLERANCE)
            months, so_far = np.where(adds_up[:, :, None], months, np.nan), split.weather_so_far[..., order]
        normal = normal_mean(history, months)
        past, so_far = (months - normal) * beta[:, None], (so_far - normal[:, 0]) * beta
        variance = np.nansum(past**2, axis=1)
        remaining = 1 - (variance * ~np.isnan(so_far)).sum(axis=1) / variance.sum(axis=1).clip(min=1e-300)
        return past, so_far, remaining.clip(min=0)


def with_sensitivities(forecaster: Forecaster, sensitivities: Mapping[str, Any] | None) -> Forecaster:
    """Return an unfitted copy whose weather sensitivities are set or bounded, as `Weather` describes."""
    clone = forecaster.clone()
    if (weather := find_layer(clone, Weather)) is not None:
        weather.sensitivities = weather.sensitivities | checked_bounds("sensitivities", sensitivities)
    elif sensitivities:
        raise PsqrnnError("sensitivities need weather drivers; name them in dataset.weather")
    return clone


def normal_weather(history: Panel) -> Array:
    """Return the normal weather at the origin, (units, weather)."""
    return normals(history, history.times[-1:])[:, 0]


def _pools(history: Panel, weather: Array) -> list[Mask]:
    """Group the units by customer class. A unit whose weather is on another scale gets its own group."""
    classes = unit_classes(history)
    labels = pd.factorize(np.array([classes.get(unit, "") for unit in history.units]))[0]
    off_scale = np.any([off_scale_units(values) for values in np.moveaxis(weather, -1, 0)], axis=0)
    labels = np.where(off_scale, -1 - labels, labels)
    return [labels == label for label in np.unique(labels)]


def _always_positive(history: Panel) -> Mask:
    return np.nanmin(history.y, axis=1, keepdims=True) > 0


def _weather_names(history: Panel) -> list[str]:
    return [history.drivers[column] for column in weather_columns(history)]


def without_weather(split: Split) -> Split:
    """Drop the weather's columns from the split, leaving its target unchanged."""
    if not (history := split.history).weather:
        return split
    others = [column for column, name in enumerate(history.drivers) if name not in history.weather]
    drivers = tuple(history.drivers[column] for column in others)
    linear = tuple(name for name in history.linear if name in drivers)
    inner = replace(history, x=history.x[..., others], drivers=drivers, linear=linear, weather=(), normal=())
    inner, split = replace(inner, weather_months=None), replace(split, weather_so_far=None)
    future = None if split.future is None else split.future[..., others]
    if future is None or np.isnan(future).all():
        return replace(split, history=inner, future=None, scenario=max(split.scenario, 2))
    return replace(split, history=inner, future=future)


def _forecast_notes(split: Split, past: Array, ahead: Array, banded: bool) -> list[Note]:
    history, years = split.history, normal_years(split.history)
    basis = "the linear trend" if TREND in history.normal else "the mean"
    normal = f"normal weather, {basis} of {years[0]}-{years[-1]}"
    if not np.isnan(ahead).all():
        notes = [Note("given_weather", f"The forecast is at the given weather, and elsewhere at {normal}")]
    else:
        later = "" if split.so_far is None else f"Apart from the known months of {split.origin + 1}, the"
        spread = "; its bands include the weather's spread" if banded else ""
        notes = [Note("normal_weather", f"{later or 'The'} forecast is at {normal}{spread}")]
    units, positive = np.array(split.units), _always_positive(history)[:, 0]
    if not positive.all():
        message = f"Not adjusted for weather, since not always positive: {listing(units[~positive])}"
        notes.append(Note("weather_not_adjusted", message))
    if (lacking := np.isnan(past[np.arange(len(units)), split.last]).any(axis=1)).any():
        message = f"The last year's weather is unknown, and taken as normal: {listing(units[lacking])}"
        notes.append(Note("last_weather_missing", message, "add it to the data"))
    return notes
