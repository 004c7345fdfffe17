"""Estimate load factors, their variability and the coincidence factor, which turn energy into peak demand.

A load factor is the mean load over the peak load, so that peak = energy / (8,760 hours x load factor).

The coincidence factor is the system's peak over the sum of the series' peaks. Array rows (units) are series,
and a `Split` is the data available at one forecast origin. A plan is a YAML file or mapping of named planning
scenarios. A 90/10 peak has a 10% probability of being exceeded.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psqrnn.data.panel import Array, Mask, Panel
from psqrnn.data.split import Split
from psqrnn.planning.energy_units import in_megawatt_hours, in_megawatts
from psqrnn.planning.monthly import RECENT_YEARS, recent_mean
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

HOURS = 8760  # in a year. Leap days are ignored, as they are in the energy forecast
PLAUSIBLE_LOAD_FACTORS = (0.05, 1.01)  # outside these, a unit of measure is probably wrong
MIN_YEARS = 3  # the fewest years of peaks from which a load factor's variability is estimated
PRIOR_YEARS = 5  # the weight of the panel's variability as a prior for each series, in years of data


class PeakFactors(NamedTuple):
    """What turns each series' energy into its peak."""

    per_energy: Array  # (units,) MW for one unit of energy, in the data's unit of measure
    measured: Mask  # (units,) whether that ratio comes from past peaks over sales, and so includes losses
    notes: list[Note]


def average_megawatts(panel: Panel) -> float:
    """Return the mean load, in MW, of one unit of the target in a year."""
    if (size := in_megawatt_hours(panel.measure)) is None:
        found = f"'{panel.measure}' is not a known unit of energy" if panel.measure else "none is known"
        raise PsqrnnError(
            f"a load factor needs the unit of measure of {panel.target}, and {found}; "
            "give it as in dataset.measure=GWh (kWh, MWh, TWh, 10^8 kWh, GJ, ...)"
        )
    return size / HOURS


def past_peaks(history: Panel) -> Array:
    """Return the history's peaks in MW, (units, years); NaN where unknown."""
    if history.peak is None:
        return np.full(history.y.shape, np.nan)
    return history.peak * megawatts_per_peak_unit(history)


def peak_history(split: Split) -> Panel:
    """Return the history. If only the system has peaks, each series gets a share of them by its energy."""
    history = split.history
    if history.system_peak is None or split.left_out or not np.isnan(past_peaks(history)).all():
        return history
    return replace(
        history, peak=history.system_peak * history.y / np.nansum(history.y, axis=0).clip(min=1e-300)
    )


def megawatts_per_peak_unit(panel: Panel) -> float:
    """Return the size of the peaks' unit of measure in MW. Peaks without a stated one are taken as MW."""
    if (size := in_megawatts(panel.peak_measure or "MW")) is None:
        raise PsqrnnError(
            f"the peaks in {panel.peak_name} are in {panel.peak_measure}, which is not a unit of power; "
            "name a column in kW, MW or GW in dataset.peak"
        )
    return size


def peak_factors(panel: Panel, split: Split, load_factors: Array) -> PeakFactors | None:
    """Take each series' mean load factor of its latest years, or else the plan's; None without either."""
    history = replace(peak_history(split), measure=panel.measure)
    peaks, units = past_peaks(history), np.array(history.units)
    usable = _usable(history) & (peaks > 0)
    per_energy = 1 / recent_mean(history.y / np.where(usable, peaks, np.nan), usable)
    measured = np.asarray(usable.any(axis=1))
    assumed, notes = ~measured & ~np.isnan(load_factors), []
    if measured.any():
        notes += _history_notes(history, per_energy, usable)
    if assumed.any():
        per_energy = np.where(assumed, average_megawatts(history) / load_factors, per_energy)
        which = f" of {listing(units[assumed])}" if measured.any() else ""
        message = (
            f"The peaks{which} are net energy at the plan's load factor. Their 90/10 values allow for the "
            "uncertainty of energy, but not for a year with an extreme peak day"
        )
        notes.append(Note("peaks_from_load_factor", message, "add past peaks with dataset.peak"))
    elif not np.isnan(load_factors).all():
        notes.append(Note("load_factor_unused", "The plan's load_factor is not used: the data have peaks"))
    if not (known := measured | assumed).any():
        return None
    if not known.all():
        sizes = np.nanmean(np.abs(history.y), axis=1)[known] + 1e-300
        per_energy = np.where(known, per_energy, np.average(per_energy[known], weights=sizes))
        message = f"no peaks and no load factor for {listing(units[~known])}, so the others' mean is used"
        notes.append(Note.warning("load_factor_borrowed", message, "give them a load_factor in the plan"))
    return PeakFactors(per_energy, measured, notes)


def coincidence_factor(panel: Panel, split: Split, given: float | None) -> tuple[float, Note]:
    """Return the system's peak over the sum of the series' peaks, and a note on what that rests on.

    `panel` has every series, since the system's past peak includes those that are not forecast.
    """
    opening = "The system's coincident peak is {:.1%} of the sum of the series' peaks"
    if given is not None:
        return given, Note("coincidence_given", f"{opening.format(given)}, as the plan says")
    history = panel.between(split.start, split.origin)
    fix = "add the system's own peaks to the data as a row named total, or set coincidence in the plan"
    if peak_history(split) is not split.history:
        message = "The data have only the system's peaks, so each series' peak is its share of them by energy"
        return 1.0, Note("system_peaks_only", message)
    if history.peak is not None:
        present = ~np.isnan(history.peak)
        summed = np.nansum(history.peak, axis=0)
        summed[(history.observed & ~present).any(axis=0) | (summed <= 0)] = np.nan
        if history.system_peak is not None and (factor := _recent(history.system_peak / summed)) > 0:
            if factor > PLAUSIBLE_LOAD_FACTORS[1]:
                message = f"the system's past peaks are {factor:.1%} of the sum of the series', and so remain"
                return factor, Note.warning("coincidence_above_one", message, "check for a missing series")
            return factor, Note("coincidence_measured", f"{opening.format(factor)}, as in the latest years")
        if history.peak_months is not None:
            highest_month = np.nansum(history.peak_months, axis=0).max(axis=-1)
            if (factor := min(_recent(highest_month / summed), 1.0)) > 0:
                message = (
                    f"the system's peak is taken as {factor:.1%} of the sum of the series' peaks, since they "
                    "peak in different months. The data cannot tell how far their days and hours differ, so "
                    "that is an upper limit"
                )
                return factor, Note.warning("coincidence_upper_limit", message, fix)
    message = (
        "the data cannot tell whether the series peak in the same hour, so the system's peak is taken as the "
        "sum of theirs, which is an upper limit"
    )
    return 1.0, Note.warning("coincidence_unknown", message, fix)


def load_factor_deviations(history: Panel, sums: list[np.ndarray], horizon: int) -> Array:
    """Estimate the error of the mean load factor in logs, (units + sums, horizon); zero without peaks.

    The log load factor is a random walk plus yearly noise (a local level model). The two variances come from
    its mean squared changes over one year and over several, and are shrunk toward the panel's.
    """
    usable = _usable(history) & (past_peaks(history) > 0)
    peaks, energy = (np.where(usable, values, np.nan) for values in (past_peaks(history), history.y))
    ratios = [peaks / energy]
    for rows in sums:
        rows = rows[usable[rows].any(axis=1)]
        peak = peaks[rows].sum(axis=0) if len(rows) else np.full(peaks.shape[1], np.nan)
        if len(rows) == len(peaks) and history.system_peak is not None:
            system = np.where(history.system_peak > 0, history.system_peak, np.nan)
            peak = system if (~np.isnan(system)).sum() >= RECENT_YEARS else peak
        ratios.append((peak / energy[rows].sum(axis=0))[None])
    logs = np.log(np.vstack(ratios))
    years = (~np.isnan(logs)).sum(axis=1, keepdims=True)
    if years.max() < MIN_YEARS:
        return np.zeros((len(logs), horizon))
    lag = int(np.clip(years.max() // 2, 2, RECENT_YEARS))
    short, long = (_mean_squared_change(logs, each, len(peaks)) for each in (1, lag))
    walk = ((long - short) / (lag - 1)).clip(0, short)
    noise, averaged = (short - walk) / 2, years.clip(1, RECENT_YEARS)
    distance = np.arange(1, horizon + 1) + (averaged - 1) * (2 * averaged - 1) / (6 * averaged)
    return np.where(years > 0, np.sqrt(noise * (1 + 1 / averaged) + walk * distance), 0)


def _mean_squared_change(logs: Array, lag: int, units: int) -> Array:
    """Average each row's squared changes over `lag` years. The first `units` rows borrow from each other."""
    squares = np.square(logs[:, lag:] - logs[:, :-lag])
    counts, totals = (~np.isnan(squares)).sum(axis=1), np.nansum(squares, axis=1)
    means = totals / counts.clip(min=1)
    if counts[:units].any():
        prior = np.median(means[:units][counts[:units] > 0])
        weights = np.where((np.arange(len(logs)) < units) | (counts < MIN_YEARS), PRIOR_YEARS, 0)
        means = (totals + weights * prior) / (counts + weights)
    return means[:, None]


def _usable(history: Panel) -> Mask:
    return history.y > 0 if history.abnormal is None else (history.y > 0) & ~history.abnormal


def _recent(values: Array) -> float:
    return float(recent_mean(values[None], values[None] > 0)[0])


def _history_notes(history: Panel, per_energy: Array, usable: Mask) -> list[Note]:
    units = np.array(history.units)
    message = (
        f"Peaks follow energy at each series' mean load factor of its last {RECENT_YEARS} years with a peak. "
        "Past peaks are taken to include losses"
    )
    if not history.peak_measure:
        message += ", and to be in MW"
    notes = [Note("peaks_from_history", message)]
    if (size := in_megawatt_hours(history.measure)) is not None:
        factors = size / HOURS / per_energy
        if (odd := (factors < PLAUSIBLE_LOAD_FACTORS[0]) | (factors > PLAUSIBLE_LOAD_FACTORS[1])).any():
            found = listing(f"{unit} ({f:.3g})" for unit, f in zip(units[odd], factors[odd], strict=True))
            message = f"the past peaks and energy give an impossible or very low load factor for {found}"
            fix = "check both units of measure, and that the peaks' column names its own, as peak_kw does"
            notes.append(Note.warning("load_factor_implausible", message, fix))
    if usable.sum(axis=1).max() < MIN_YEARS:
        message = "too few past peaks to tell how they vary, so the 90/10 values are too low"
        notes.append(Note.warning("few_past_peaks", message, "add earlier years' peaks"))
    return notes
