"""The unfinished year. Its months so far are a noisy measurement of it, which updates a forecast."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.changes import ForecastWindows, across_units
from psqrnn.data.panel import Array, Mask, Panel
from psqrnn.data.split import Split
from psqrnn.forecast.copula import Shock, loadings_of
from psqrnn.forecast.forecast import Forecast, dependence_of
from psqrnn.forecast.quantiles import interpolate
from psqrnn.forecast.scale import frame_of
from psqrnn.models.base import Forecaster
from psqrnn.models.capabilities import is_monotone
from psqrnn.models.growth.baseline import Growth
from psqrnn.models.meta.wrapper import unwrapped
from psqrnn.planning.driver_paths import baseline_path
from psqrnn.utils.errors import counted, listing

SHARE_YEARS = 4  # over which the known months' share of a year is averaged
PRIOR_YEARS = 4  # of a unit's errors, that count as much as the panel's
MIN_CHANGES = 3  # that a trend needs before its errors show how much of a year's news lasts
MAX_DEVIATIONS = 3.0  # to which an earlier year's news is cut back
SUSPECT = 5.0  # standard deviations between the months and the forecast
PART = "this year so far"


class Estimate(NamedTuple):
    """Of whole years from their known months, in logs."""

    today: Array  # (units,); NaN for a unit that has none
    earlier: Array  # (units, years)
    noise: Array  # (units,) the standard deviation of today's error


def informed_forecast(forecaster: Forecaster, split: Split) -> Forecast:
    """The forecaster's forecast, updated by the year so far if the split has that."""
    forecast = replace(forecaster.predict(split), left_out=split.left_out, keys=split.history.keys)
    reference = None
    if split.so_far is not None and split.future is not None and is_monotone(unwrapped(forecaster)):
        # Measure the innovation against a fixed path, or a higher driver this year would lower later years.
        # Saved models repeat this step when they are loaded, so the choice of the unpooled trend must stay.
        fixed = baseline_path(replace(split, future=None), unwrapped(forecaster), default_trend=Growth)
        reference = forecaster.predict(replace(split, future=np.where(np.isnan(split.future), np.nan, fixed)))
    elif split.so_far is not None and split.reference is not None:
        # The months were not made by a supposed weather. Measured against it, they would cancel it for good.
        reference = forecaster.predict(replace(split, future=split.reference))
    return with_year_to_date(forecast, split, reference)


def with_year_to_date(forecast: Forecast, split: Split, reference: Forecast | None = None) -> Forecast:
    """The forecast given `split.so_far`. The news is measured against `reference`, or the forecast."""
    reference, history = reference or forecast, split.history
    if split.so_far is None:
        return forecast
    frame = frame_of(split, reference)
    positive = np.minimum(frame.positive, forecast.point).min(axis=1) > 0
    base = np.where(positive[:, None], reference.point, 1)
    prior = (frame.spread / base).clip(min=1e-9)
    estimate = estimate_year(history, split.so_far, prior[:, 0])
    used = positive & ~np.isnan(estimate.today)
    # The forecast misses the year by e, and the months miss it by v. Regress e on the news, e - v.
    whole, noise = prior[:, 0] ** 2, np.nan_to_num(estimate.noise) ** 2
    errors, missed = _trend_errors(history, split.horizon), (_logs(history) - estimate.earlier)[:, 1:]
    both = _overlap(errors[..., 0], missed) * np.minimum(whole, noise)
    gain = np.where(used, (whole - both) / (whole + noise - 2 * both), 0)[:, None].clip(0, 1)
    explained = gain * (1 - both / whole)[:, None]
    news = np.where(used, estimate.today - np.log(base[:, 0]), 0)[:, None]
    lasting = _lasting(errors, missed)

    point = forecast.point * np.exp(gain * news * lasting)
    point[used, 0] = (forecast.point[used, :1] ** (1 - gain[used]))[:, 0] * np.exp(
        gain[used, 0] * estimate.today[used]
    )
    spent = used_so_far(split)
    overtaken = ~used & (point[:, 0] < spent)
    point[:, 0] = np.maximum(point[:, 0], spent)
    suspect = np.abs(news[:, 0]) > SUSPECT * np.sqrt(whole + noise)
    updated = replace(
        forecast,
        point=point,
        parts={**forecast.parts, PART: point - forecast.point},
        notes=(*forecast.notes, *_notes(split, used, suspect, overtaken)),
    )
    if forecast.quantiles is None:
        return updated
    # The first year accounts for this share of each year's variance, and the months explain part of that.
    first = np.square(lasting * prior[:, :1] / prior).clip(max=np.where(np.arange(split.horizon), 0.7, 1))
    left = 1 - explained * first
    narrowing = np.sqrt(left) * np.where(used[:, None], point / np.where(used[:, None], forecast.point, 1), 1)
    offsets = forecast.quantiles - forecast.point[..., None]
    # A band leans because the model has erred to one side, which the months make up for.
    mirrored = -interpolate(offsets, forecast.taus, 1 - np.asarray(forecast.taus))
    offsets = offsets + (explained * first)[..., None] * (mirrored - offsets) / 2
    quantiles = point[..., None] + offsets * narrowing[..., None]
    quantiles[:, 0] = np.maximum(quantiles[:, 0], spent[:, None])
    loadings = loadings_of(estimate.earlier - _logs(history))
    loadings = np.column_stack([loadings, ~loadings.any(axis=1)])
    weights = np.sqrt(used[:, None] * first * (1 - explained) / left.clip(min=1e-300))
    shock = Shock(weights, loadings, np.ones(split.horizon - 1))
    dependence = dependence_of(forecast).mixed(shock)
    return replace(updated, quantiles=quantiles.clip(min=forecast.floor), dependence=dependence)


def used_so_far(split: Split) -> Array:
    """The least that each unit's first forecast year can be: its months' sum, if it is never negative."""
    if split.so_far is None:
        return np.full(len(split.units), -np.inf)
    negative = (split.so_far < 0).any(axis=1) | (split.history.y < 0).any(axis=1)
    return np.where(negative | np.isnan(split.so_far).all(axis=1), -np.inf, np.nansum(split.so_far, axis=1))


def estimate_year(history: Panel, so_far: Array, volatility: Array) -> Estimate:
    """The known months over their mean share in the latest years, with the errors of that in earlier years.

    A unit's errors lean on those of all units over the same months, and those on the year's `volatility`.
    """
    assert history.months is not None
    logs, known = _logs(history), ~np.isnan(so_far)
    found = Estimate(np.full(len(logs), np.nan), np.full(logs.shape, np.nan), np.full(len(logs), np.nan))
    for months in np.unique(known[known.any(axis=1)], axis=0):
        parts = np.column_stack([history.months[..., months].sum(axis=-1), so_far[:, months].sum(axis=-1)])
        parts = np.log(np.where(parts > 0, parts, np.nan))
        shares = np.pad(parts[:, :-1] - logs, ((0, 0), (SHARE_YEARS, 0)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(shares, SHARE_YEARS, axis=1)
        whole = parts - across_units(np.moveaxis(windows, -1, 0))[0]
        # A share that rests on fewer years is noisier.
        variance = 1 + 1 / (~np.isnan(windows)).sum(axis=-1).clip(min=1)
        sizes = np.abs(whole[:, :-1] - logs) * np.sqrt(np.pi / 2 * variance[:, -1:] / variance[:, :-1])
        counts = (~np.isnan(sizes)).sum(axis=1)
        guess = volatility * np.sqrt(1 / months.mean() - 1) / 2
        pooled = (np.nansum(sizes / volatility[:, None]) * volatility + guess) / (counts.sum() + 1)
        noise = (np.nansum(sizes, axis=1) + PRIOR_YEARS * pooled) / (counts + PRIOR_YEARS)
        noise *= 1 + 1 / max(counts.max(), 2)  # units share their years, so this is itself uncertain
        rows = (known == months).all(axis=1)
        today = parts[:, -1] if months.all() else whole[:, -1]
        for column, values in zip(found, (today, whole[:, :-1], noise * (not months.all())), strict=True):
            column[rows] = values[rows]
    return found


def year_to_date_table(forecast: Forecast, split: Split) -> pd.DataFrame:
    """Columns `unit, time, months, so_far, without, forecast`, for the unfinished year."""
    assert split.so_far is not None
    known, point = ~np.isnan(split.so_far), forecast.point[:, 0]
    columns = {"months": known.sum(axis=1) * 12 // known.shape[1], "so_far": np.nansum(split.so_far, axis=1)}
    columns |= {"without": point - forecast.parts[PART][:, 0], "forecast": point}
    return pd.DataFrame({"unit": split.units, "time": split.origin + 1, **columns})


def _trend_errors(history: Panel, horizon: int) -> Array:
    """Those of a plain trend from each earlier year, in logs, (units, years - 1, horizon)."""
    logs = _logs(history)
    years, steps = np.arange(logs.shape[1] - 1), np.arange(1, horizon + 1)
    growth, windows = (
        Growth(logs),
        ForecastWindows(years.repeat(horizon)[None], np.tile(steps, len(years))[None]),
    )
    errors = ((growth.realised(windows) - growth.baseline(windows)) * windows.steps).reshape(
        len(logs), -1, horizon
    )
    return np.where(((~np.isnan(logs)).cumsum(axis=1)[:, :-1] > MIN_CHANGES)[..., None], errors, np.nan)


def _slope(response: Array, regressor: Array, instrument: Array) -> tuple[float, int]:
    """Pooled over units and years, each unit in its own scale; and the number of years that it rests on."""
    size = 1.25 * across_units(np.abs(instrument).T).T.clip(min=1e-9)
    instrument = (instrument / size).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS) / size
    known = ~np.isnan(response + regressor + instrument)
    if (moved := (instrument * regressor)[known].sum()) <= 0:
        return 0.0, 0
    return float((instrument * response)[known].sum() / moved), int(known.any(axis=0).sum())


def _overlap(first: Array, missed: Array) -> float:
    """How much of what the months missed is also in the year's error, drawn toward a half.

    It is 0 where the months only carry noise, and 1 where they miss only what happens after them.
    """
    slope, years = _slope(first, missed, missed)
    trust = years / (years + 2 + 8 / len(first))
    return trust * float(np.clip(slope, 0, 0.95)) + (1 - trust) / 2


def _lasting(errors: Array, missed: Array) -> Array:
    """How much of the first year's update carries over to each year: all of it in a random walk.

    It is the slope of a trend's later errors on its updates in earlier years, drawn toward that of the year
    before where the years are few.
    """
    first, lasting = errors[..., 0], np.ones(errors.shape[-1])
    for step in range(1, len(lasting)):
        slope, years = _slope(errors[..., step], first, first - missed)
        trust = years / (years + (step + 1) * (1 + 4 / len(first)))
        lasting[step] = trust * np.clip(slope, 0, 2) + (1 - trust) * lasting[step - 1]
    return lasting


def _logs(history: Panel) -> Array:
    return np.log(np.where(history.y > 0, history.y, np.nan))


def _notes(split: Split, used: Mask, suspect: Mask, overtaken: Mask) -> list[str]:
    assert split.so_far is not None
    year, units, notes = split.origin + 1, np.array(split.units), []
    if used.any():
        counts = (~np.isnan(split.so_far[used])).sum(axis=1)
        span = counted(counts.max(), "month" if split.so_far.shape[1] == 12 else "quarter")
        span = span if counts.min() == counts.max() else f"{counts.min()} to {span}"
        notes.append(f"The forecast uses {span} of {year}.")
    if not used.all():
        notes.append(
            f"Forecast without {year} so far, for lack of its months or of positive earlier years: "
            f"{listing(units[~used])}."
        )
    if overtaken.any():
        notes.append(
            f"Warning: {year} so far is already above the forecast from the history, so the year is only "
            f"raised to that and is likely too low; give its value in given: {listing(units[overtaken])}."
        )
    if suspect.any():
        notes.append(
            f"Warning: the months of {year} are far from what the history suggests, so check that the "
            f"last one is whole: {listing(units[suspect])}."
        )
    return notes
