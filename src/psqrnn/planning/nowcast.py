"""Nowcast the current year from its year-to-date months, and carry the update into later years.

The months are a noisy measurement of the year, so the update is one step of a Kalman filter. The innovation
is the log of the annual total estimated from the months, divided by the forecast.

A unit is one series, and a driver is an exogenous variable. A `Split` is the data available at one forecast
origin; its `so_far` holds the year-to-date months. A band is a prediction interval.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.changes import ForecastWindows, mean_across_units
from psqrnn.data.panel import Array, Mask, Panel
from psqrnn.data.split import Split
from psqrnn.forecast.copula import Shock, factor_loadings
from psqrnn.forecast.forecast import Forecast, copula_of
from psqrnn.forecast.quantiles import interpolate
from psqrnn.forecast.scale import error_scales
from psqrnn.models.base import Forecaster
from psqrnn.models.capabilities import is_monotone
from psqrnn.models.growth.baseline import Growth
from psqrnn.models.meta.weather import Weather
from psqrnn.models.meta.wrapper import unwrapped
from psqrnn.planning.driver_paths import baseline_path
from psqrnn.utils.errors import counted, listing
from psqrnn.utils.notes import Note

SHARE_YEARS = 4  # the known months' share of a year is averaged over this many years
PRIOR_YEARS = 4  # the weight of the panel's error size as a prior, in years of a unit's errors
MIN_CHANGES = 3  # a past trend's errors count only if it was fitted to at least this many yearly changes
WINSOR_LIMIT = 3.0  # earlier innovations are clipped at this many standard deviations
OUTLIER_LIMIT = 5.0  # an innovation of more standard deviations than this brings a warning
UNKNOWN_SEASONS = 0.07  # the standard deviation of a half-year's log share, if no earlier year shows it
PERSISTENCE_YEARS = 5  # persistence is constant beyond this horizon, where there are too few past errors
PART = "this year so far"  # the nowcast's column in the decomposition of a forecast


class YearEstimate(NamedTuple):
    """Estimates of log annual totals from the known months alone."""

    current: Array  # (units,) for the unfinished year; NaN for a unit without months
    earlier: Array  # (units, years) for past years, from the same months
    noise: Array  # (units,) the standard deviation of the error in `current`


def forecast_with_nowcast(forecaster: Forecaster, split: Split) -> Forecast:
    """Forecast from a split, with a nowcast if the split has year-to-date months.

    With weather drivers the nowcast is made at normal weather, so that a hot half-year does not last.
    """
    actual = _nowcast(forecaster, split)
    if split.so_far is None or not (isinstance(forecaster, Weather) and forecaster.record.refined):
        return actual
    inner, normalised = forecaster.normalised_months(split)
    normal = _nowcast(forecaster.model, inner)
    forecast = forecaster.with_weather(normal, split, months_known=True)
    # If the months' weather is unknown, or the year is complete, the first year uses the months as they are.
    as_reported = ~normalised | ~np.isnan(split.so_far).any(axis=1)
    point, minimum = forecast.point.copy(), year_to_date_minimum(split)
    point[:, 0] = np.where(as_reported, actual.point[:, 0], np.maximum(point[:, 0], minimum))
    quantiles = None
    if forecast.quantiles is not None and actual.quantiles is not None:
        quantiles = forecast.quantiles.copy()
        first = np.maximum(quantiles[:, 0], minimum[:, None])
        quantiles[:, 0] = np.where(as_reported[:, None], actual.quantiles[:, 0], first)
    notes = forecast.notes
    if (unknown := ~normalised & ~np.isnan(split.so_far).all(axis=1)).any():
        message = (
            f"The weather of the months of {split.origin + 1} is unknown, so they move later years less: "
            f"{listing(np.array(split.units)[unknown])}"
        )
        notes = (*notes, Note("months_weather_unknown", message, "give degree days by month"))
    parts = {**actual.parts, PART: point - (actual.point - actual.parts[PART])}
    return replace(forecast, point=point, quantiles=quantiles, parts=parts, notes=notes)


def _nowcast(forecaster: Forecaster, split: Split) -> Forecast:
    """Forecast, and update the forecast with any year-to-date months, taken as they are."""
    forecast = replace(forecaster.predict(split), left_out=split.left_out, keys=split.history.keys)
    if split.so_far is None:
        return forecast
    reference = forecast
    if split.future is not None and is_monotone(unwrapped(forecaster)):
        # Use the drivers' baseline values here, or a higher driver this year would lower later years.
        # Saved models repeat this step when they are loaded, so the choice of the unpooled trend must stay.
        fixed = baseline_path(replace(split, future=None), unwrapped(forecaster), default_trend=Growth)
        reference = forecaster.predict(replace(split, future=np.where(np.isnan(split.future), np.nan, fixed)))
    elif split.reference is not None:
        # The months had the real weather. Measured against assumed weather, they would cancel its effect.
        reference = forecaster.predict(replace(split, future=split.reference))
    return with_year_to_date(forecast, split, reference)


def with_year_to_date(forecast: Forecast, split: Split, reference: Forecast) -> Forecast:
    """Update a forecast with `split.so_far`. The innovation is measured against `reference`."""
    assert split.so_far is not None
    history, scales = split.history, error_scales(split, reference)
    positive = np.minimum(scales.positive, forecast.point).min(axis=1) > 0
    base = np.where(positive[:, None], reference.point, 1)
    prior = (scales.spread / base).clip(min=1e-9)
    estimate = estimate_year(history, split.so_far, prior[:, 0])
    unseasonal = np.zeros_like(positive)
    if split.even_months:
        unseasonal = positive & np.isnan(estimate.current) & (np.nansum(split.so_far, axis=1) > 0)
        share = (~np.isnan(split.so_far[unseasonal])).mean(axis=1)
        estimate.current[unseasonal] = np.log(np.nansum(split.so_far[unseasonal], axis=1) / share)
        estimate.noise[unseasonal] = UNKNOWN_SEASONS * np.sqrt(1 / share - 1)
    used = positive & ~np.isnan(estimate.current)
    # The forecast's error is e and the estimate's is v. The gain is the slope of e on the innovation, e - v.
    variance, noise = prior[:, 0] ** 2, np.nan_to_num(estimate.noise) ** 2
    errors = _trend_errors(history, split.horizon)
    estimate_errors = (_logs(history) - estimate.earlier)[:, 1:]
    covariance = _error_overlap(errors[..., 0], estimate_errors) * np.minimum(variance, noise)
    gain = (variance - covariance) / (variance + noise - 2 * covariance)
    gain = np.where(used, gain.clip(0, 1), 0)[:, None]
    explained = gain * (1 - covariance / variance)[:, None]
    innovation = np.where(used, estimate.current - np.log(base[:, 0]), 0)[:, None]
    persistence = _persistence(errors, estimate_errors)
    if split.even_months:  # models in checkpoint format 2 estimate it separately for every horizon
        persistence[PERSISTENCE_YEARS:] = persistence[:PERSISTENCE_YEARS][-1]

    point = forecast.point * np.exp(gain * innovation * persistence)
    weight = gain[used, 0]
    point[used, 0] = forecast.point[used, 0] ** (1 - weight) * np.exp(weight * estimate.current[used])
    minimum = year_to_date_minimum(split)
    overtaken = ~used & (point[:, 0] < minimum)
    point[:, 0] = np.maximum(point[:, 0], minimum)
    outlying = np.abs(innovation[:, 0]) > OUTLIER_LIMIT * np.sqrt(variance + noise)
    updated = replace(
        forecast,
        point=point,
        parts={**forecast.parts, PART: point - forecast.point},
        notes=(*forecast.notes, *_nowcast_notes(split, used, outlying, overtaken, unseasonal)),
    )
    if forecast.quantiles is None:
        return updated
    # The first year accounts for this share of each year's variance, and the months explain part of that.
    first = np.square(persistence * prior[:, :1] / prior).clip(max=np.where(np.arange(split.horizon), 0.7, 1))
    remaining = 1 - explained * first
    level_change = np.divide(point, forecast.point, out=np.ones_like(point), where=used[:, None])
    narrowing = np.sqrt(remaining) * level_change
    offsets = forecast.quantiles - forecast.point[..., None]
    # A band is skewed because the model has erred to one side. The months correct that, so the skew shrinks.
    mirrored = -interpolate(offsets, forecast.taus, 1 - np.asarray(forecast.taus))
    offsets = offsets + (explained * first)[..., None] * (mirrored - offsets) / 2
    quantiles = point[..., None] + offsets * narrowing[..., None]
    quantiles[:, 0] = np.maximum(quantiles[:, 0], minimum[:, None])
    # The error of the months' estimate joins the copula as a new shock.
    loadings = factor_loadings(estimate.earlier - _logs(history))
    loadings = np.column_stack([loadings, ~loadings.any(axis=1)])
    weights = np.sqrt(used[:, None] * first * (1 - explained) / remaining.clip(min=1e-300))
    shock = Shock(weights, loadings, np.ones(split.horizon - 1))
    dependence = copula_of(forecast).mixed(shock)
    return replace(updated, quantiles=quantiles.clip(min=forecast.floor), dependence=dependence)


def year_to_date_minimum(split: Split) -> Array:
    """A lower bound on each unit's first forecast year: its year-to-date sum, if it is never negative."""
    if split.so_far is None:
        return np.full(len(split.units), -np.inf)
    negative = (split.so_far < 0).any(axis=1) | (split.history.y < 0).any(axis=1)
    return np.where(negative | np.isnan(split.so_far).all(axis=1), -np.inf, np.nansum(split.so_far, axis=1))


def estimate_year(history: Panel, so_far: Array, volatility: Array) -> YearEstimate:
    """Estimate each year as the sum of the known months divided by their mean share in the years before.

    A unit's error size is shrunk toward the panel's, and the panel's toward a guess from `volatility`.
    """
    assert history.months is not None
    logs, known = _logs(history), ~np.isnan(so_far)
    estimate = YearEstimate(*(np.full(shape, np.nan) for shape in (len(logs), logs.shape, len(logs))))
    for months in np.unique(known[known.any(axis=1)], axis=0):
        parts = np.column_stack([history.months[..., months].sum(axis=-1), so_far[:, months].sum(axis=-1)])
        parts = np.log(np.where(parts > 0, parts, np.nan))
        shares = np.pad(parts[:, :-1] - logs, ((0, 0), (SHARE_YEARS, 0)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(shares, SHARE_YEARS, axis=1)
        annual = parts - mean_across_units(np.moveaxis(windows, -1, 0))[0]
        # A share that rests on fewer years is noisier.
        variance = 1 + 1 / (~np.isnan(windows)).sum(axis=-1).clip(min=1)
        sizes = np.abs(annual[:, :-1] - logs) * np.sqrt(np.pi / 2 * variance[:, -1:] / variance[:, :-1])
        counts = (~np.isnan(sizes)).sum(axis=1)
        guess = volatility * np.sqrt(1 / months.mean() - 1) / 2
        pooled = (np.nansum(sizes / volatility[:, None]) * volatility + guess) / (counts.sum() + 1)
        noise = (np.nansum(sizes, axis=1) + PRIOR_YEARS * pooled) / (counts + PRIOR_YEARS)
        noise *= 1 + 1 / max(counts.max(), 2)  # units share their years, so this is itself uncertain
        rows = (known == months).all(axis=1)
        estimate.earlier[rows] = annual[rows, :-1]
        if months.all():
            estimate.current[rows], estimate.noise[rows] = parts[rows, -1], 0
        else:
            estimate.current[rows], estimate.noise[rows] = annual[rows, -1], noise[rows]
    return estimate


def year_to_date_table(forecast: Forecast, split: Split) -> pd.DataFrame:
    """The nowcast as a table, with the columns `unit, time, months, so_far, without, forecast`."""
    assert split.so_far is not None
    known, point = ~np.isnan(split.so_far), forecast.point[:, 0]
    columns = {"months": known.sum(axis=1) * 12 // known.shape[1], "so_far": np.nansum(split.so_far, axis=1)}
    columns |= {"without": point - forecast.parts[PART][:, 0], "forecast": point}
    return pd.DataFrame({"unit": split.units, "time": split.origin + 1, **columns})


def _trend_errors(history: Panel, horizon: int) -> Array:
    """The log errors of a simple trend forecast from each earlier year, (units, years - 1, horizon)."""
    logs = _logs(history)
    years, steps = np.arange(logs.shape[1] - 1), np.arange(1, horizon + 1)
    growth = Growth(logs)
    windows = ForecastWindows(years.repeat(horizon)[None], np.tile(steps, len(years))[None])
    errors = (growth.realised(windows) - growth.baseline(windows)) * windows.steps
    errors = errors.reshape(len(logs), -1, horizon)
    return np.where(((~np.isnan(logs)).cumsum(axis=1)[:, :-1] > MIN_CHANGES)[..., None], errors, np.nan)


def _pooled_slope(response: Array, regressor: Array, instrument: Array) -> tuple[float, int]:
    """An instrumental-variable slope, pooled over standardised units, and the number of years behind it."""
    size = 1.25 * mean_across_units(np.abs(instrument).T).T.clip(min=1e-9)
    instrument = (instrument / size).clip(-WINSOR_LIMIT, WINSOR_LIMIT) / size
    known = ~np.isnan(response + regressor + instrument)
    if (denominator := (instrument * regressor)[known].sum()) <= 0:
        return 0.0, 0
    return float((instrument * response)[known].sum() / denominator), int(known.any(axis=0).sum())


def _error_overlap(first: Array, estimate_errors: Array) -> float:
    """The slope of the forecast's first-year error on the estimate's error, shrunk toward a half.

    It is 0 where the months only carry noise, and 1 where they miss only what happens after them.
    """
    slope, years = _pooled_slope(first, estimate_errors, estimate_errors)
    weight = years / (years + 2 + 8 / len(first))
    return weight * float(np.clip(slope, 0, 0.95)) + (1 - weight) / 2


def _persistence(errors: Array, estimate_errors: Array) -> Array:
    """Estimate the fraction of the first year's update that carries over to each year; 1 in a random walk.

    At earlier origins, a simple trend's error at each horizon is regressed on its first-year error, with the
    innovation as the instrument. Each slope is shrunk toward that of the previous horizon.
    """
    first, persistence = errors[..., 0], np.ones(errors.shape[-1])
    for step in range(1, len(persistence)):
        slope, years = _pooled_slope(errors[..., step], first, first - estimate_errors)
        weight = years / (years + (step + 1) * (1 + 4 / len(first)))
        persistence[step] = weight * np.clip(slope, 0, 2) + (1 - weight) * persistence[step - 1]
    return persistence


def _logs(history: Panel) -> Array:
    return np.log(np.where(history.y > 0, history.y, np.nan))


def _nowcast_notes(split: Split, used: Mask, outlying: Mask, overtaken: Mask, unseasonal: Mask) -> list[Note]:
    assert split.so_far is not None
    year, units, notes = split.origin + 1, np.array(split.units), []
    if used.any():
        counts = (~np.isnan(split.so_far[used])).sum(axis=1)
        span = counted(counts.max(), "month" if split.so_far.shape[1] == 12 else "quarter")
        span = span if counts.min() == counts.max() else f"{counts.min()} to {span}"
        notes.append(Note("months_used", f"The forecast uses {span} of {year}"))
    if not used.all():
        message = f"Forecast without {year} so far, for lack of its months or of positive earlier years"
        notes.append(Note("months_not_used", f"{message}: {listing(units[~used])}"))
    if unseasonal.any():
        message = (
            f"without the months of an earlier year the seasonal pattern is unknown, so those of {year} are "
            f"taken as an even share of it and count for little: {listing(units[unseasonal])}"
        )
        notes.append(Note.warning("seasons_unknown", message, f"add the months of {year - 1} and before"))
    if overtaken.any():
        message = (
            f"the known months of {year} already exceed the forecast from the history, so the year is only "
            f"raised to their sum and is likely too low for {listing(units[overtaken])}"
        )
        notes.append(Note.warning("year_to_date_above_forecast", message, "supply the year's value in given"))
    if outlying.any():
        message = f"the months of {year} are far from the forecast for {listing(units[outlying])}"
        notes.append(Note.warning("year_to_date_outlier", message, "check that the last one is whole"))
    return notes
