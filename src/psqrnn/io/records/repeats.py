"""Build the error for rows that repeat a unit and year, with the settings that would tell them apart.

A unit is one series, and a key is a column that identifies it. `cells` has a row for each cell to be read,
with its position and keys; "unit 0" is the first key, and "needed" marks the cells that the forecast uses.
`kinds` are the distinct values of a column, and classes are categories that add up, such as customer classes.
`part` is the column of months or quarters. `SECTION` is the title of a block of rows, and the layout
"units_across" has one column for each series.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.data.tidy import FixableError
from psqrnn.io.layout import roles
from psqrnn.io.layout.layout import Layout
from psqrnn.io.layout.rows import SECTION
from psqrnn.io.parsing import names
from psqrnn.io.parsing.measures import kinds_of_quantity, measure_in
from psqrnn.io.parsing.numerals import is_missing
from psqrnn.io.parsing.periods import period
from psqrnn.io.parsing.seasons import ordinal
from psqrnn.io.parsing.text import matches, quoted, row_list, setting
from psqrnn.io.settings import Settings
from psqrnn.io.subtotals.aggregates import find_aggregates
from psqrnn.utils.errors import PsqrnnError, counted, listing

_CODE = re.compile(r"[A-Z\d_.-]+")
_FEW_UNITS = 0.2  # if a smaller fraction of the units repeats, the advice concerns only those units
_NEARLY_FULL = 0.9  # share of the fullest combination's values that counts as equally full
_MAX_CLASSES = 12  # a column with more values probably lists different quantities, not parts of one


def repeated_rows_error(
    layout: Layout, cells: pd.DataFrame, repeated: pd.Series, keys: list[str], settings: Settings
) -> PsqrnnError:
    """Name the first repeat and the columns in which its rows differ."""
    table, again = layout.table, cells[repeated]
    first = again.iloc[0]
    same = again[(again[keys] == first[keys]).all(axis=1)]
    rows = same["row"].unique()
    what = " ".join(str(first[key]) for key in keys[:-1])
    if len(rows) == 1:
        columns = listing(quoted(table.header[at]) for at in same["column"])
        return table.error(f"{what} is repeated in the columns {columns}; delete or rename all but one")
    problem = f"{table.name}: {what} is repeated in {row_list(table.rows[rows].tolist())}"
    dates = layout.time if table.part is None else table.part
    if dates is not None and len(days := set(table.cells[rows, dates])) > 2 and all(map(period, days)):
        return PsqrnnError(f"{problem}, which are days or weeks; add them up to months or years first")
    differing = _distinguishing_columns(layout, again, keys)
    if not differing:
        unit = "" if layout.units else ", or name the column of units with dataset.unit=..."
        return PsqrnnError(f"{problem}; delete or correct all but one{unit}")
    described = " and ".join(
        f"{quoted(table.header[at])} ({listing(dict.fromkeys(table.cells[again['row'], at]), 5)})"
        for at in differing
    )
    problem += f", which differ in {described}"
    if (
        len(layout.units) == 1
        and len(few := again["unit 0"].unique()) < _FEW_UNITS * cells["unit 0"].nunique()
    ):
        return _few_repeats_error(problem, layout, cells, list(few), differing[0], settings)
    return _many_repeats_error(problem, layout, cells[cells["needed"]], differing, settings)


def _few_repeats_error(
    problem: str, layout: Layout, cells: pd.DataFrame, few: list[str], column: int, settings: Settings
) -> PsqrnnError:
    """Advise on a few repeated names: a second key may tell them apart, or they may not be units."""
    table, exclude, theirs = layout.table, [*settings.exclude, *few], cells["unit 0"].isin(few)
    rows = counted(cells.loc[theirs, "row"].nunique(), "row")
    leaving = f"leave out {listing(few)} ({rows}) with {setting('exclude', exclude)}"
    others = cells[~theirs & cells["needed"]]
    values = pd.Series(table.cells[others["row"], column])
    steady = values.groupby(others["unit 0"].to_numpy()).nunique().max() == 1
    if not steady or _named_totals(few):
        return FixableError(f"{problem}; {leaving}", {"exclude": exclude})
    keys = [table.header[at] for at in (*layout.units, column)]
    return FixableError(
        f"{problem}; tell them apart with {setting('unit', keys)}, or {leaving}", {"unit": keys}
    )


def _distinguishing_columns(layout: Layout, again: pd.DataFrame, keys: list[str]) -> list[int]:
    """Choose a few columns that together tell the repeats apart, preferring names to codes."""
    table, chosen = layout.table, list[int]()
    rows, groups = again["row"].to_numpy(), again.groupby(keys, sort=False).ngroup().to_numpy()

    def preference(at: int) -> tuple[bool, bool]:
        return table.kind(at) != "text", roles.holds_codes(table, at) or "" in table.cells[rows, at]

    for at in sorted(layout.extra_columns, key=preference):
        coded = layout.kind != "long" or (
            at not in again["column"].to_numpy() and 2 * len(set(table.cells[:, at])) <= len(table.rows)
        )
        if table.kind(at) != "text" and (chosen or not coded or roles.holds_measurements(table, at)):
            continue
        codes, labels = pd.factorize(table.cells[rows, at])
        finer = pd.factorize(groups * len(labels) + codes)[0]
        if finer.max() > groups.max():
            chosen, groups = [*chosen, at], finer
    return chosen


def _many_repeats_error(
    problem: str, layout: Layout, cells: pd.DataFrame, differing: list[int], settings: Settings
) -> PsqrnnError:
    """Advise for each differing column whether to make it a key, sum over it, or keep one value."""
    table, rows = layout.table, cells["row"].to_numpy()
    header, units = table.header, list(layout.units)
    kinds = {at: list(dict.fromkeys(table.cells[rows, at])) for at in differing}
    may_be_units = len(differing) > 1 or not _named_totals(kinds[differing[0]])
    if not units and layout.kind != "units_across" and may_be_units:
        places = [at for at in differing if not _are_units_of_measure(kinds[at])]
        if len(differing) > 1 and header[differing[-1]] == SECTION and layout.time is None:
            places = differing[:-1]
        units = sorted(places, key=lambda at: (_may_be_months_or_quarters(kinds[at]), -len(kinds[at])))[:1]
    free = [at for at in differing if at not in units]
    totals = {
        at: total
        for at in free
        if header[at] != SECTION and (total := _find_total(layout, cells, at, kinds[at], settings))
    }
    narrowed = [at for at in free if at in totals or _are_alternatives(header[at], kinds[at])]
    classes = [] if narrowed else free
    fix: dict[str, Any] = {}
    advice = []
    if narrowed:
        chosen, kept = _best_combination(layout, cells, narrowed, totals)
        others = [item for item in settings.where if not matches(item.partition("=")[0], chosen)]
        fix["where"] = [*others, *(f"{name}={cell}" for name, cell in chosen.items())]
        lost = counted(cells["row"].nunique() - kept, "row")
        advice.append(f"keep one kind, as with {setting('where', fix['where'])}, which leaves out {lost}")
    if len(classes) > 1 or any(
        layout.kind == "units_across" or _may_be_months_or_quarters(kinds[at]) for at in classes
    ):
        fix["sum_over"] = [*settings.sum_over, *(header[at] for at in classes)]
        advice.append(f"add them up with {setting('sum_over', fix['sum_over'])}")
    if units != list(layout.units) or (len(classes) == 1 and not fix):
        named = [header[at] for at in (units if fix else units + classes)]
        fix["unit"] = named[0] if len(named) == 1 else named
        advice.append(f"take them as units with {setting('unit', fix['unit'])}")
    alternatives = ""
    if classes:
        adding = "" if "sum_over" in fix else f", add them up with {setting('sum_over', header[classes[0]])}"
        one = setting("where", [*settings.where, *(f"{header[at]}={kinds[at][0]}" for at in classes)])
        if any(_may_be_months_or_quarters(kinds[at]) for at in classes):
            adding += ", or with dataset.monthly=sum if they are months or quarters"
        alternatives = f"{adding}, or keep one kind and leave out the others, as with {one}"
    # Neither keeping all the rows as series of their own nor keeping their grand total is a guess.
    partial = [
        at for at in narrowed if at not in totals or not _is_grand_total(totals[at], chosen[header[at]])
    ]
    guess = bool(partial) or "sum_over" in fix
    return FixableError(f"{problem}; {' and '.join(advice)}{alternatives}", fix, is_guess=guess)


def _is_grand_total(total: str, chosen: str) -> bool:
    """Whether the chosen value is the total of all, and not only named as some total."""
    return chosen == total and (bool(names.TOTAL.fullmatch(total)) or not names.is_total(total))


def _named_totals(kinds: list[str]) -> list[str]:
    return [kind for kind in kinds if names.TOTAL.fullmatch(kind)] or list(filter(names.is_total, kinds))


def _are_units_of_measure(kinds: list[str]) -> bool:
    return 2 * sum(bool(measure_in(kind) or names.MEASURE.fullmatch(kind)) for kind in kinds) >= len(kinds)


def _may_be_months_or_quarters(kinds: list[str]) -> bool:
    """Whether a column's values could be months in an unknown language, or quarters."""
    return len(kinds) == 12 or sorted(map(ordinal, kinds)) == [1, 2, 3, 4]


def _are_alternatives(name: str, kinds: list[str]) -> bool:
    """Whether a column's values may be different quantities, which must not be added up."""
    if re.search(r"(?i)semest|half|halbjahr|半[期年]|반기", name):
        return False
    listed = names.find_headings([name], names.MEASURE_COLUMN + names.INDICATOR + names.DESCRIPTION)
    words = all(re.fullmatch(r"[^\d_=()]+", kind) and not _CODE.fullmatch(kind) for kind in kinds)
    if _may_be_months_or_quarters(kinds) and not names.CODE.fullmatch(name):
        words = words or len(kinds) == 4 or max(map(len, kinds)) < 5
    are_quantities = _are_units_of_measure(kinds) or len(kinds_of_quantity(kinds)) > 1
    return bool(listed) or are_quantities or len(kinds) > _MAX_CLASSES or not words


def _find_total(
    layout: Layout, cells: pd.DataFrame, at: int, kinds: list[str], settings: Settings
) -> str | None:
    """The value of a column that stands for the total of its others, by name or by arithmetic."""
    named = next(iter(_named_totals(kinds)), None)
    if named and names.TOTAL.fullmatch(named):
        return named
    if named and len(kinds) > _MAX_CLASSES:
        return None
    if named and _are_alternatives(layout.table.header[at], kinds):  # their sizes cannot be compared
        return named
    rows, columns = cells["row"].to_numpy(), cells["column"].to_numpy()
    with suppress(PsqrnnError):
        values = pd.Series(layout.table.numbers(rows, columns, settings.decimal, settings.missing)[0])
        sums = values.groupby([layout.table.cells[rows, at], cells["year"].to_numpy()]).sum().unstack()
        if named:  # a subtotal such as "Total thermal" may be smaller than the others
            return named if sums.abs().sum(axis=1)[named] >= sums.abs().sum(axis=1).max() else None
        return find_aggregates(list(sums.index), sums.to_numpy(), list(sums.columns), {}, {}).grand_total
    return named


def _best_combination(
    layout: Layout, cells: pd.DataFrame, columns: list[int], totals: dict[int, str]
) -> tuple[dict[str, str], int]:
    """Choose the values of these columns to keep, and count their rows.

    In order of priority, the best combination has data, the most totals, nearly the most filled cells, and
    the most words for energy.
    """
    table = layout.table
    rows: Integers = cells["row"].to_numpy()
    codes, labels = pd.factorize(table.cells[rows, cells["column"].to_numpy()])
    filled = np.array([not is_missing(label) and bool(re.search("[1-9]", label)) for label in labels])[codes]
    frame = pd.DataFrame({at: table.cells[rows, at] for at in columns}).assign(filled=filled, row=rows)
    groups = frame.groupby(columns, sort=False)
    counts = {tuple(values): (group["filled"].sum(), group["row"].nunique()) for values, group in groups}
    nearly_full = _NEARLY_FULL * max(count for count, _ in counts.values())

    def merit(values: tuple[str, ...]) -> tuple[bool, int, bool, int]:
        n_totals = sum(value == totals.get(at) for at, value in zip(columns, values, strict=True))
        n_energy = sum(bool(names.ENERGY.search(value)) for value in values)
        if [table.header[at] for at in columns] == [SECTION]:  # sections differ in length, so go by the title
            is_use = bool(names.USE.search(values[0]))
            return counts[values][0] > 0, not names.DERIVED.search(values[0]), is_use, n_energy
        return counts[values][0] > 0, n_totals, counts[values][0] >= nearly_full, n_energy

    best = max(counts, key=merit)
    return {table.header[at]: value for at, value in zip(columns, best, strict=True)}, counts[best][1]
