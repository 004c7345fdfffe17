"""Choose the target and the drivers among the tables' variables, and say what the target is."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.tidy import MendableError
from psqrnn.io.layout import roles
from psqrnn.io.layout.layout import Layout
from psqrnn.io.parsing import names
from psqrnn.io.parsing.measures import measure_in, split_measure, stated_measure
from psqrnn.io.parsing.numerals import is_missing, numeral
from psqrnn.io.parsing.text import fold, matches, setting, shown
from psqrnn.io.records.series import Unwanted, locate
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, listing, unknown

_YEARS = re.compile(r",? \d{4} ?[-–] ?\d{4}$")  # that end a title


def name_values(layouts: list[Layout], settings: Settings) -> list[Layout]:
    """Name a column "value" that several files have after its file, and a nameless target as asked."""

    def renamed(layout: Layout, name: str) -> Layout:
        return replace(layout, blocks={name: layout.blocks[layout.offered[0]]}, offered=[name])

    counts = Counter(fold(name) for layout in layouts for name in layout.offered)
    generic = {name for name in names.VALUE if counts[name] > 1} - set(map(fold, settings.wanted))
    layouts = [
        renamed(layout, layout.table.label)
        if len(layout.offered) == 1 and fold(layout.offered[0]) in generic
        else layout
        for layout in layouts
    ]
    if settings.target and len(layouts) == 1 and not layouts[0].named:
        return [
            renamed(layouts[0], next(iter(matches(settings.target, layouts[0].offered)), settings.target))
        ]
    # Files may spell one variable in different case.
    spelled: dict[str, str] = {}
    for at, layout in enumerate(layouts):
        own = {name: spelled.get(fold(name), name) for name in layout.blocks}
        blocks = {own[name]: block for name, block in layout.blocks.items()}
        layouts[at] = replace(layout, blocks=blocks, offered=[own[name] for name in layout.offered])
        spelled |= {fold(name): name for name in blocks}
    return layouts


def variable(name: str, key: str, layouts: list[Layout], files: str) -> str:
    known = dict.fromkeys(variable for layout in layouts for variable in layout.blocks)
    if len(found := matches(name, known)) == 1:
        return found[0]
    offered = dict.fromkeys(variable for layout in layouts for variable in layout.offered)
    raise PsqrnnError(f"{files}: {key}: {unknown('column', name, found or offered or known)}")


def choose_target(layouts: list[Layout], unwanted: Unwanted, settings: Settings, files: str) -> str:
    if settings.target is not None:
        return variable(settings.target, "dataset.target", layouts, files)
    first = layouts[0]
    options = [name for name in first.offered if not any(matches(d, [name]) for d in settings.wanted)]
    obvious = [options[at] for at in names.ranked(options, ("y", *names.VALUE))] or options
    if len(obvious) == 1:
        return obvious[0]
    if not options:
        raise first.table.refusal(
            f"no column of numbers found among {listing(first.table.header, 12)}; "
            "name the one to forecast with dataset.target=..."
        )
    against = {name: _unlikeliness(first, name) for name in options}
    options.sort(key=against.__getitem__)
    best, *others = map(against.__getitem__, options)
    clear = not any(best[:4]) and all(
        other.constant or other.numbered or other.derived or other.not_energy > best.not_energy
        for other in others
    )
    if first.kind == "long":  # repeated rows would stand in the way of every choice, so they come first
        locate(first, first.blocks[options[0]], unwanted, settings)
    across = first.kind == "long" and not first.units
    places = across and len(options) > 3 and not any(map(_is_quantity, options))
    raise MendableError(
        f"{first.table.name}: several variables could be the target: {listing(options, 15)}; "
        f"choose one, as in {setting('target', options[0])}"
        + ", or set dataset.layout=units_across if each is a unit" * across
        + ", or dataset.monthly=sum if they are months" * (len(options) == 12),
        {"layout": "units_across"} if places else {"target": options[0]},
        choice=places or not clear,
    )


def _is_quantity(name: str) -> bool:
    return bool("_" in name or split_measure(name)[1] or names.ENERGY.search(name))


class _Against(NamedTuple):
    """What speaks against a variable as the target, the strongest first."""

    constant: bool
    numbered: bool
    empty: bool
    derived: bool
    not_energy: bool
    not_total: bool


def _unlikeliness(layout: Layout, name: str) -> _Against:
    table, block = layout.table, layout.blocks[name]
    spread = table.cells[np.ix_(block.rows[:: len(block.rows) // 200 + 1], block.columns)]
    empty = sum(map(is_missing, spread.ravel())) > 0.2 * spread.size
    cells = table.cells[np.ix_(block.rows[:2000], block.columns[:1])]
    constant = numbered = False
    if layout.kind == "long" and layout.units:
        constant = (
            pd.Series(cells[:, 0]).groupby(table.cells[block.rows[:2000], layout.units[0]]).nunique().max()
            == 1
        )
        numbered = list(cells[:, 0]) in ([str(at + one) for at in range(len(cells))] for one in (0, 1))
    energy, total = names.ENERGY.search(name), names.is_total(name)
    return _Against(
        constant,
        numbered and len(cells) > 9,
        empty,
        bool(names.DERIVED.search(name)),
        not energy,
        not total,
    )


def check_numeric(layout: Layout, name: str, role: str) -> None:
    """Refuse a column of words, and one of two that share a name."""
    table = layout.table
    if layout.kind != "long" or (at := table.find(name)) is None or name in layout.offered:
        return
    if (
        table.kind(at) != "text"
        or len(layout.blocks[name].rows) < len(table.rows)
        or any(map(numeral, table.sample(at)))
    ):
        return
    keys = [table.header[column] for column in (*layout.units, at)]
    raise table.refusal(
        f"{shown(name)} is text ({listing(dict.fromkeys(table.sample(at)), 3)}), so it cannot be in {role}; "
        f"for totals by it, give each unit's group in groups=FILE, or set {setting('unit', keys)}"
    )


def describe_target(layout: Layout, name: str) -> tuple[str, str, list[str]]:
    """The target's words and unit of measure, each empty unless the file states it, and any notes."""
    table, block = layout.table, layout.blocks[name]
    caption = table.caption(int(block.columns[0]))
    label, measure = split_measure(name)
    for at in names.ranked(table.header, names.DESCRIPTION) if fold(name) in names.VALUE else ():
        if len(described := set(table.cells[block.rows, at])) == 1:
            label, measure = split_measure(words := described.pop())
            label = label or words
    alone = len(layout.offered) == 1 or len(block.rows) < len(table.rows)
    for at in names.ranked(table.header, names.MEASURE_COLUMN) if alone else ():
        stated = list(dict.fromkeys(filter(None, table.cells[block.rows, at])))
        if at in layout.keys and stated and (len(stated) > 1) <= roles.holds_measures(table, at):
            if len(stated) > 1:
                return (
                    label,
                    "",
                    [
                        f"Warning: {name} is in several units of measure ({listing(stated)}), so its total "
                        "means nothing; keep one with dataset.where."
                    ],
                )
            if measure_in(stated[0]) or names.MEASURE.fullmatch(stated[0]):
                return label, measure_in(stated[0]) or stated[0], []
    if not measure and caption:
        words, measure = split_measure(caption)
        label = words or (caption if table.form == "Stata" else "")
    return (label, measure, []) if measure else _from_titles(layout, name, label)


def _from_titles(layout: Layout, name: str, label: str) -> tuple[str, str, list[str]]:
    """A title speaks for a lone variable, and for one called "Total"; of any other it is only a hint."""
    table = layout.table
    corner = measure_in(table.header[0]) if layout.kind == "years_across" else ""
    found = {fold(unit): unit for unit in (corner, *map(stated_measure, table.titles)) if unit}
    if len(found) != 1:
        return label, "", []
    [measure] = found.values()
    if fold(name) == "total":
        words = next(filter(None, (split_measure(title)[0] for title in table.titles)), "")
        return label or _YEARS.sub("", words), measure, []
    if len(layout.offered) == 1:
        return label, measure, []
    return label, "", [f"The title says {measure}; if {name} is in that, set {setting('measure', measure)}."]
