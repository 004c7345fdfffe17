"""Check the target after it is read: whether its rows can be added up, and whether years were left unread.

A `Layout` says which cells of a table hold each variable (`blocks`), which columns name the series (`units`),
and which are summed over (`over`).
"""

from collections.abc import Iterator

import numpy as np

from psqrnn.io.layout import roles
from psqrnn.io.layout.layout import Layout
from psqrnn.io.layout.rows import SECTION
from psqrnn.io.parsing import names
from psqrnn.io.parsing.measures import is_ratio, kinds_of_quantity, stated_measure
from psqrnn.io.parsing.periods import period
from psqrnn.io.parsing.text import quoted, setting
from psqrnn.io.records.units import Exclusions
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

_MAX_LABELS = 500  # a column with more names lists regions or customers, not quantities


def check_what_was_read(
    layout: Layout, target: str, others: list[str | None], exclusions: Exclusions, settings: Settings
) -> list[Note]:
    """Return warnings about the target's table. `others` are the other variables that are used."""
    return [
        *_mixed_quantities(layout, target, exclusions, settings),
        *_summed_ratios(layout, target),
        *_unread_years(layout, target, others),
    ]


def _descriptions(layout: Layout, target: str) -> dict[int, list[str]]:
    """Return the distinct values, in the target's rows, of each text column that has no other role."""
    table, rows = layout.table, layout.blocks[target].rows
    return {
        at: list(filter(None, dict.fromkeys(table.cells[rows, at])))
        for at in layout.extra_columns
        if table.kind(at) == "text"
    }


def _mixed_quantities(
    layout: Layout, target: str, exclusions: Exclusions, settings: Settings
) -> Iterator[Note]:
    """Warn if the labels of the rows that are added up name different quantities, such as GWh and counts."""
    table, rows = layout.table, layout.blocks[target].rows
    for at in (*layout.units, *layout.over) if exclusions.asked else ():
        rows = rows[~np.isin(table.cells[rows, at], exclusions.asked)]
    columns = {}
    if layout.kind == "units_across":
        columns["unit"] = [name for name in layout.labels()[0] if name not in exclusions.asked]
    checked = names.find_headings(table.header, names.MEASURE_COLUMN)  # by `describe_target`
    described = [at for at in layout.extra_columns if at not in checked and table.kind(at) == "text"]
    described = [at for at in described if table.header[at] == SECTION or roles.holds_measures(table, at)]
    for at in (*layout.units, *layout.over, *described):
        columns[table.header[at]] = list(dict.fromkeys(table.cells[rows, at]))
    for column, labels in columns.items():
        if len(labels) > _MAX_LABELS:
            continue
        rates = names.rates(labels)  # these are reported as aggregates
        kinds = kinds_of_quantity([label for at, label in enumerate(labels) if at not in rates])
        if len(kinds) > 1:
            fix = "keep one kind with dataset.exclude, dataset.where or dataset.target"
            if (key := SECTION if SECTION in columns else column) in table.header:
                first = table.cells[rows[0], table.header.index(key)]
                fix = f"keep one kind, as with {setting('where', [*settings.where, f'{key}={first}'])}"
            text = f"the rows that are added up are different quantities ({listing(map(quoted, kinds), 4)})"
            yield Note.warning("mixed_measures", f"{text}, so their total means nothing", fix)
            return


def _summed_ratios(layout: Layout, target: str) -> Iterator[Note]:
    """Warn if the file describes the target as a percentage, an index or a rate, and it is added up."""
    if all(len(labels) < 2 for labels in layout.labels()):
        return
    table, descriptions = layout.table, []
    if len(layout.measured) == 1 or len(layout.blocks[target].rows) < len(table.rows):
        descriptions = [values[0] for values in _descriptions(layout, target).values() if len(values) == 1]
    if len(layout.measured) == 1:
        descriptions += [*map(stated_measure, table.titles), table.header[0]]
    if layout.over:
        descriptions.append(target)
    if ratio := next(filter(is_ratio, descriptions), None):
        text = f"{target} is a ratio ({quoted(ratio)}), so its total over the series means nothing"
        yield Note.warning("total_of_ratios", text, "read each series' own forecast")


def _unread_years(layout: Layout, target: str, others: list[str | None]) -> Iterator[Note]:
    """Warn of columns for later years than the target's, unless they continue another variable."""
    if layout.time is not None:
        return
    table = layout.table
    years = {at: found.year for at in roles.year_columns(table) if (found := period(table.header[at]))}
    last = max((years[at] for at in layout.blocks[target].columns if at in years), default=9999)
    unread = {at for at, year in years.items() if year > last and table.kind(at) == "numbers"}
    for name, block in layout.blocks.items() if unread else ():
        if name in others or sum(years.get(at, 0) <= last for at in block.columns) > 1:
            unread -= set(block.columns)
    if unread:
        columns = listing(quoted(f"{table.caption(at)} {table.header[at]}".strip()) for at in sorted(unread))
        fix = "if they continue it, delete the cells above or below them that give them another name"
        yield Note.warning("year_not_read", f"{target} ends in {last}, and {columns} are not read", fix)
