"""Choose the target and the drivers among the tables' variables, and find the target's unit of measure.

A driver is an exogenous variable, and a unit is one series. A `Layout` describes one table: its `blocks` give
the cells of each variable, and `measured` lists the numeric variables.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.tidy import FixableError
from psqrnn.io.layout import roles
from psqrnn.io.layout.layout import Layout
from psqrnn.io.layout.rows import SECTION
from psqrnn.io.parsing import names
from psqrnn.io.parsing.measures import measure_in, split_measure, stated_measure
from psqrnn.io.parsing.numerals import is_missing, numeral
from psqrnn.io.parsing.text import fold, matches, quoted, setting
from psqrnn.io.records.series import Unwanted, locate
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, listing, unknown
from psqrnn.utils.notes import Note

_YEARS = re.compile(r",? \d{4} ?[-–] ?\d{4}$")  # the range of years that ends a title
_FILE_VERSION = re.compile(r"(?i)(19|20)\d\d([-_]\d\d(?!\d))?|[-_ ](new|old|latest|update)$|\W")
_MAX_EMPTY = 0.2  # share of missing cells above which a variable is an unlikely target
_SAMPLE_ROWS = 2000  # the rows used to decide whether a column is constant or numbers the rows


def name_values(layouts: list[Layout], settings: Settings) -> list[Layout]:
    """Give the variables consistent names across files.

    A "value" column that several files have is named after its file. An unnamed target takes the name in
    `dataset.target`.
    """

    def renamed(layout: Layout, name: str) -> Layout:
        return replace(layout, blocks={name: layout.blocks[layout.measured[0]]}, measured=[name])

    counts = Counter(fold(name) for layout in layouts for name in layout.measured)
    generic = {name for name in names.VALUE if counts[name] > 1} - set(map(fold, settings.wanted))
    layouts = [
        renamed(layout, layout.table.label)
        if len(layout.measured) == 1 and fold(layout.measured[0]) in generic
        else layout
        for layout in layouts
    ]
    if settings.target and len(layouts) == 1 and not layouts[0].named:
        return [
            renamed(layouts[0], next(iter(matches(settings.target, layouts[0].measured)), settings.target))
        ]
    known = [name for layout in layouts for name in layout.blocks]
    if settings.target and not matches(settings.target, known) and _are_pieces_of_one_table(layouts):
        return [renamed(layout, settings.target) for layout in layouts]
    # Files named alike that hold different years, such as sales.csv and sales_2025.csv, are one variable.
    stems: dict[str, tuple[str, set[int]]] = {}
    for at, layout in enumerate(layouts):
        if len(layouts) > 1 and layout.measured == [label := layout.table.label]:
            name, years = stems.setdefault(fold(_FILE_VERSION.sub("", label)), (label, set()))
            if name == label or not (years & layout.years() or matches(label, settings.wanted)):
                years |= layout.years()
                note = f"{quoted(label)} is read as more years of {quoted(name)}"
                table = layout.table if name == label else layout.table.with_note("files_stacked", note)
                layouts[at] = renamed(replace(layout, table=table), name)
    # Files may spell one variable in different case.
    spelled: dict[str, str] = {}
    for at, layout in enumerate(layouts):
        own = {name: spelled.get(fold(name), name) for name in layout.blocks}
        blocks = {own[name]: block for name, block in layout.blocks.items()}
        layouts[at] = replace(layout, blocks=blocks, measured=[own[name] for name in layout.measured])
        spelled |= {fold(name): name for name in blocks}
    return layouts


def _are_pieces_of_one_table(layouts: list[Layout]) -> bool:
    """Whether no table names its variable, and no two have a series and a year in common."""
    if any(layout.named for layout in layouts):
        return False
    covered = [(layout.years(), set(next(iter(layout.labels()), [""]))) for layout in layouts]
    return not any(one[0] & other[0] and one[1] & other[1] for one, other in combinations(covered, 2))


def find_variable(name: str, key: str, layouts: list[Layout], files: str) -> str:
    known = dict.fromkeys(other for layout in layouts for other in layout.blocks)
    if len(found := matches(name, known)) == 1:
        return found[0]
    measured = dict.fromkeys(other for layout in layouts for other in layout.measured)
    raise PsqrnnError(f"{files}: {key}: {unknown('column', name, found or measured or known)}")


def choose_target(layouts: list[Layout], unwanted: Unwanted, settings: Settings, files: str) -> str:
    if settings.target is not None:
        return find_variable(settings.target, "dataset.target", layouts, files)
    first = layouts[0]
    options = [name for name in first.measured if not any(matches(d, [name]) for d in settings.wanted)]
    obvious = [options[at] for at in names.find_headings(options, ("y", *names.VALUE))] or options
    if len(obvious) == 1:
        return obvious[0]
    if not options:
        raise first.table.error(
            f"no column of numbers found among {listing(first.table.header, 12)}; "
            "name the one to forecast with dataset.target=..."
        )
    against = {name: _objections(first, name) for name in options}
    options.sort(key=against.__getitem__)
    best, *others = map(against.__getitem__, options)
    clear = not any(best[:4]) and all(
        other.constant or other.numbered or other.derived or other.not_energy > best.not_energy
        for other in others
    )
    if first.kind == "long":  # report repeated rows first, since they are an error for any target
        locate(first, first.blocks[options[0]], unwanted, settings, [])
    under_years = first.kind == "years_across" and len({tuple(b.rows) for b in first.blocks.values()}) == 1
    across = under_years or (first.kind == "long" and not first.units)
    are_many = len(options) > 3 or (under_years and any(map(names.is_total, options)))
    places = across and are_many and not any(map(_is_quantity, options))
    fix = f"choose one, as in {setting('target', options[0])}"
    if across:
        fix += ", or set dataset.layout=units_across if each is a unit"
    elif first.kind == "long" and len(options) > 2:
        fix += ", or add dataset.layout=units_across if they are classes of each unit"
    if len(options) == 12:
        fix += ", or dataset.monthly=sum if they are months"
    raise FixableError(
        f"{first.table.name}: several variables could be the target: {listing(options, 15)}; {fix}",
        {"layout": "units_across"} if places else {"target": options[0]},
        is_guess=places or not clear,
    )


def _is_quantity(name: str) -> bool:
    return bool("_" in name or split_measure(name)[1] or names.ENERGY.search(name))


class _Objections(NamedTuple):
    """The reasons to think that a variable is not the target, strongest first."""

    constant: bool
    numbered: bool
    empty: bool
    derived: bool
    not_energy: bool
    not_total: bool


def _objections(layout: Layout, name: str) -> _Objections:
    table, block = layout.table, layout.blocks[name]
    spread = table.cells[np.ix_(block.rows[:: len(block.rows) // 200 + 1], block.columns)]
    empty = sum(map(is_missing, spread.ravel())) > _MAX_EMPTY * spread.size
    constant = numbered = False
    if layout.kind == "long" and layout.units:
        rows = block.rows[:_SAMPLE_ROWS]
        cells = table.cells[rows, block.columns[0]]
        constant = pd.Series(cells).groupby(table.cells[rows, layout.units[0]]).nunique().max() == 1
        numbered = len(rows) > 9 and list(cells) in (
            [str(at + one) for at in range(len(rows))] for one in (0, 1)
        )
    derived, energy = bool(names.DERIVED.search(name)), names.ENERGY.search(name)
    return _Objections(constant, numbered, empty, derived, not energy, not names.is_total(name))


def check_numeric(layout: Layout, name: str, role: str) -> None:
    """Reject a column of text, and one of two that share a name."""
    table = layout.table
    if layout.kind != "long" or (at := table.find(name)) is None or name in layout.measured:
        return
    is_whole_column = len(layout.blocks[name].rows) == len(table.rows)
    if table.kind(at) != "text" or not is_whole_column or any(map(numeral, table.sample(at))):
        return
    keys = [table.header[column] for column in (*layout.units, at)]
    raise table.error(
        f"{quoted(name)} is text ({listing(dict.fromkeys(table.sample(at)), 3)}), so it cannot be in {role}; "
        f"for totals by it, give each unit's group in groups=FILE, or set {setting('unit', keys)}"
    )


def describe_target(layout: Layout, name: str) -> tuple[str, str, list[Note]]:
    """Return the target's label and unit of measure, each "" unless the file states it, and notes."""
    table, block = layout.table, layout.blocks[name]
    caption = table.caption(int(block.columns[0]))
    # A file's name is no evidence: use_btu.csv may be in billions of Btu.
    is_file_name = name == table.label and name in PurePath(table.name.partition(", sheet '")[0]).stem
    label, measure = ("", "") if is_file_name else split_measure(name)
    for at in names.find_headings(table.header, names.DESCRIPTION) if fold(name) in names.VALUE else ():
        if len(described := set(table.cells[block.rows, at])) == 1:
            label, measure = split_measure(words := described.pop())
            label = label or words
    alone = len(layout.measured) == 1 or len(block.rows) < len(table.rows)
    for at in names.find_headings(table.header, names.MEASURE_COLUMN) if alone else ():
        stated = list(dict.fromkeys(filter(None, table.cells[block.rows, at])))
        if at in layout.extra_columns and stated and (len(stated) > 1) <= roles.holds_measures(table, at):
            if len(stated) > 1:
                text = (
                    f"{name} is in several units of measure ({listing(stated)}), so its total means nothing"
                )
                return label, "", [Note.warning("mixed_measures", text, "keep one with dataset.where")]
            if measure_in(stated[0]) or names.MEASURE.fullmatch(stated[0]):
                return label, measure_in(stated[0]) or stated[0], []
    if not measure and SECTION in table.header:
        sections = set(table.cells[block.rows, table.header.index(SECTION)])
        measure = split_measure(sections.pop())[1] if len(sections) == 1 else ""
    if not measure and caption:
        words, measure = split_measure(caption)
        label = words or (caption if table.form == "Stata" else "")
    return (label, measure, []) if measure else _from_titles(layout, name, label)


def _from_titles(layout: Layout, name: str, label: str) -> tuple[str, str, list[Note]]:
    """Take the unit of measure from the lines above the header, for a table's only variable or its "Total".

    For any other variable it may not apply, so it is only mentioned in a note.
    """
    table = layout.table
    corner = measure_in(table.header[0]) if layout.kind == "years_across" else ""
    found = {fold(unit): unit for unit in (corner, *map(stated_measure, table.titles)) if unit}
    if len(found) != 1:
        return label, "", []
    [measure] = found.values()
    if fold(name) == "total":
        words = next(filter(None, (split_measure(title)[0] for title in table.titles)), "")
        return label or _YEARS.sub("", words), measure, []
    if len(layout.measured) == 1:
        return label, measure, []
    fix = f"if {name} is in that, set {setting('measure', measure)}"
    return label, "", [Note("measure_in_title", f"The title says {measure}", fix)]
