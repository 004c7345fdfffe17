"""Turn months and quarters into years by a sum, mean, maximum or last value, and keep an unfinished year.

A unit is one series, and a part is a month or quarter. Records are a variable's values in long form, with the
columns unit, year, part (0 for a whole year) and value.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Panel, cell_index
from psqrnn.data.tidy import FixableError
from psqrnn.io.parsing.measures import likely_monthly_rule
from psqrnn.io.parsing.seasons import QUARTER
from psqrnn.io.parsing.text import matches, quoted, setting
from psqrnn.io.records.units import NO_UNIT
from psqrnn.io.settings import MONTHLY_RULES, Settings
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

_YEAR_TO_DATE_MARGIN = 1.02  # a yearly row up to this multiple of an unfinished year's months is their sum
_MIN_RISE = 0.6  # a running total's last month exceeds its first times the number of months times this
_MIN_RISING_YEARS = 0.8  # share of the years that must rise like running totals
_RULE_WORDS = {"sum": "the sum", "mean": "the mean", "max": "the highest", "last": "the last"}


def by_year(records: pd.DataFrame, monthly: str, notes: list[Note]) -> pd.DataFrame:
    """Tabulate by unit and year: the year's value in column 0, and any months or quarters from 1 on.

    `monthly` is the column's rule. A row for the whole year is preferred to its months, unless it covers
    only the months of an unfinished year.
    """
    values = pd.Series(records["value"].array, pd.MultiIndex.from_arrays([records["unit"], records["year"]]))
    if (annual := records["part"].to_numpy() == 0).all():
        return values.to_frame(0)
    whole, records = values[annual], records[~annual]
    part, kinds = records["part"], set(records["part"])
    quarterly = min(kinds) > QUARTER or (len(kinds) == 4 and len({kind % 3 for kind in kinds}) == 1)
    if not quarterly and max(kinds) > 12:
        raise PsqrnnError("quarters and months are mixed; keep one kind of period")
    count, word = (4, "quarters") if quarterly else (12, "months")
    order = part - QUARTER if min(kinds) > QUARTER else (part + 2) // 3 if quarterly else part
    parts = records.assign(part=order).pivot(index=["unit", "year"], columns="part", values="value")
    parts = parts.reindex(index=parts.index.union(whole.index), columns=range(1, count + 1))
    whole, begun = whole.reindex(parts.index), parts.count(axis=1).between(1, count - 1)
    rule = monthly if monthly in MONTHLY_RULES else "sum"
    so_far = parts.ffill(axis=1)[count] if rule == "last" else parts.agg(rule, axis=1)
    if rule == "sum":  # a sum by group is compensated for rounding
        so_far = records.groupby(["unit", "year"])["value"].sum().reindex(parts.index)
    complete = parts[count].notna() if rule == "last" else parts.notna().all(axis=1)
    running = begun & (whole.abs() <= _YEAR_TO_DATE_MARGIN * so_far.abs()) & (whole != 0)
    years = whole.mask(running).fillna(so_far.where(complete))
    if begun.any() and years.isna().all():
        raise PsqrnnError(f"no year has all {count} {word}; give whole years")
    text = (
        f"the file's own yearly rows used, not its {word}"
        if whole.notna().any()
        else f"each year is {_RULE_WORDS[rule]} of its {word}"
    )
    fix = ""
    if monthly != "year_to_date" and len(lost := parts.index[begun & years.isna()].unique("year")):
        text += f", and incomplete years left out ({listing(sorted(lost))})"
        if rule == "sum" and lost.max() == parts.dropna(how="all").index.unique("year").max():
            fix = f"dataset.monthly=year_to_date uses the last year's {word}"
    notes.append(Note("months_to_years", text, fix))
    if rule == "sum" and whole.isna().any() and _are_running_totals(parts.dropna().to_numpy()):
        text = f"the {word} rise through each year as running totals do, so their sum may overstate it"
        fix = "if they are, set dataset.monthly=last"
        notes.append(Note.warning("running_totals", text, fix))
    return pd.concat([years.rename(0), parts], axis=1)


def check_monthly_rule(name: str, measure: str, is_target: bool, settings: Settings) -> list[Note]:
    """Warn if a column was given the general rule although its name or unit of measure calls for another."""
    rules, likely = settings.monthly_rules, likely_monthly_rule(f"{name} {measure}")
    rule = rules[""].replace("year_to_date", "sum")
    if likely in (None, rule) or matches(name, rules) or "sum" not in (rule, likely):
        return []
    monthly = [f"{column}={own}" if column else own for column, own in (rules | {name: likely}).items()]
    text = f"each year of {quoted(name)} is {_RULE_WORDS[rule]} of its months, which does not suit its name"
    fix = f"take {_RULE_WORDS[str(likely)]} with {setting('monthly', monthly)}, or name its rule there"
    return [Note("monthly_rule", text, fix, "warning" if is_target else "info", {"monthly": monthly})]


def monthly_array(panel: Panel, by_period: pd.DataFrame) -> Array | None:
    """Arrange the months of a table from `by_year` as (units, years, 12 or 4), if it has any."""
    if by_period.shape[1] == 1:
        return None
    # The table's rows may be for units, for groups of them such as states, or for all units at once.
    known = set(by_period.index.unique("unit"))
    options = ((unit, *(values[unit] for values in panel.keys.values()), NO_UNIT) for unit in panel.units)
    owners = [next((name for name in names if name in known), names[0]) for names in options]
    parts = by_period.drop(columns=0).reindex(cell_index(owners, panel.times))
    return parts.to_numpy().reshape(*panel.y.shape, -1)


def with_weather_months(panel: Panel, tables: list[pd.DataFrame]) -> Panel:
    """Add the months of each weather driver, given as tables from `by_year`, if the panel keeps months."""
    if panel.months is None:
        return panel
    months = np.full((*panel.months.shape, len(tables)), np.nan)
    for at, table in enumerate(tables):
        if (own := monthly_array(panel, table)) is not None and own.shape == panel.months.shape:
            months[..., at] = own
    return panel if np.isnan(months).all() else replace(panel, weather_months=months)


def _are_running_totals(parts: Array) -> bool:
    rising = (np.diff(parts) > 0).all(axis=1) & (parts[:, -1] > _MIN_RISE * parts.shape[1] * parts[:, 0])
    return len(parts) > 1 and bool(rising.mean() > _MIN_RISING_YEARS)


def with_months(panel: Panel, parts: pd.DataFrame, summed: list[str]) -> Panel:
    """Add the target's months or quarters to the panel. `parts` has a row for each unit and year.

    The last year is unfinished if some unit has begun it and lacks its last part. Then no unit has a
    target in it, nor any of the `summed` drivers, so that all are forecast from one origin.
    """
    parts = parts[parts.index.get_level_values("unit").isin(panel.units)].dropna(how="all")
    if parts.empty:
        raise FixableError(
            f"dataset.monthly=year_to_date needs months or quarters, but {panel.target} is annual; "
            "leave the setting out",
            {"monthly": "refuse"},
        )
    last = int(parts.index.get_level_values("year").max())
    panel = panel.between(int(panel.times[0]), max(last, int(panel.times[-1])))
    months = parts.reindex(cell_index(panel.units, panel.times)).to_numpy().reshape(*panel.y.shape, -1)
    for year in sorted({min(last, panel.cutoff or last), last}):  # later data must not affect the forecast
        now = max(year - int(panel.times[0]), 0)
        begun = ~np.isnan(months[:, now]).all(axis=1)
        if np.isnan(months[begun, now, -1]).any():
            break
    else:
        return replace(panel, months=months)
    panel.y[:, now:] = np.nan
    panel.x[:, now, [panel.drivers.index(name) for name in summed]] = np.nan
    reached = np.where(np.isnan(months[begun, now]), 0, np.arange(1, months.shape[-1] + 1)).max(axis=1)
    span = "-".join(map(str, dict.fromkeys([reached.min(), reached.max()])))
    note = f"{year} is unfinished: known up to {'month' if months.shape[-1] == 12 else 'quarter'} {span}"
    trimmed = tuple(cell for cell in panel.trimmed if cell[1] < year)
    panel = replace(
        panel, months=months, trimmed=trimmed, notes=(*panel.notes, Note("unfinished_year", note))
    )
    whole = [panel.units[row] for row in np.flatnonzero(panel.observed.any(axis=1))]
    if not whole:
        raise PsqrnnError("no year is finished in every unit; give at least one earlier year")
    return panel.select(whole)
