"""Merge the spellings of a name that differ only in case, spaces or markup, and warn of likely typos."""

import re
from collections import Counter
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from psqrnn.io.layout import roles
from psqrnn.io.layout.table import TextTable
from psqrnn.io.parsing.names import FOOTNOTED
from psqrnn.io.parsing.text import fold, quoted
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

# HTML, terminal colours, and punctuation around a name. Asterisks only after it mark a footnote.
_DECORATION = re.compile(
    r"""</?[a-z][^<>]*>|&nbsp;|\[[\d;]*m|^\*+(.*?)\**$|^[-•·_"'“”‘’`.,;:#>]+(?!\d)|["'“”‘’`_.,;:!?。]+$"""
)
_MAX_LONE_NAMES = 10  # typos are not sought if more names than this occur in only one row
_MAX_GROUPS = 50  # names with several spellings that are merged; more get only a warning
_MIN_SIMILARITY = 0.75  # the least similarity (by difflib) between a typo and the intended name


def merge_spellings(table: TextTable, settings: Settings) -> TextTable:
    """Give each name its most common spelling, with a warning, unless that would make two rows the same."""
    labels = [at for at in range(len(table.header)) if table.kind(at) == "text"]
    for at in labels:
        counts = Counter(table.cells[:, at].tolist())
        spellings: dict[str, list[str]] = {}
        for name, _ in counts.most_common():
            if name not in settings.exclude and (plain := fold(_DECORATION.sub(r"\1", name))):
                spellings.setdefault(plain, []).append(name)
        groups = [names for names in spellings.values() if len(names) > 1]
        if len(groups) > _MAX_GROUPS:
            problem = f"and {len(groups) - 1:,} more sets differ only in case, spaces or punctuation"
            table = _with_warning(table, at, groups[0], problem)
            continue
        for names in groups:
            problem = "differ only in case, spaces or punctuation"
            if _share_no_row(table, at, names, labels, settings):
                table = _with_warning(table, at, names, f"{problem}, and are read as {quoted(names[0])}")
                cells = table.cells.copy()
                cells[np.isin(cells[:, at], names), at] = names[0]
                table = replace(table, cells=cells)
            else:
                table = _with_warning(table, at, names, problem)
        for names in _likely_typos([names[0] for names in spellings.values()], counts):
            if _share_no_row(table, at, names, labels, settings):
                problem = "are read as different, but the second is in only one row, which the first lacks"
                table = _with_warning(table, at, names, problem)
    return table


def _likely_typos(names: list[str], counts: Counter[str]) -> list[list[str]]:
    """Pair each name that is in only one row with the common names that it resembles or contains."""
    lone = [name for name in names if counts[name] == 1 and not FOOTNOTED.fullmatch(name)]
    common = [name for name in names if counts[name] > 2]
    pairs = []
    for name in lone if len(lone) <= _MAX_LONE_NAMES else ():
        contained = [other for other in common if other in name]
        similar = get_close_matches(name, common, cutoff=_MIN_SIMILARITY)
        pairs += [[other, name] for other in dict.fromkeys(contained + similar)]
    return pairs


def _share_no_row(
    table: TextTable, column: int, names: list[str], labels: list[int], settings: Settings
) -> bool:
    """Whether the names never occur with the same period and the same other labels."""
    time = table.find(settings.time) if settings.time else roles.time_column(table, settings.wanted)
    named = map(table.find, (*settings.unit, *settings.sum_over))
    keys = [key for key in (*labels, *named, time, table.part) if key is not None and key != column]
    others = [set(map(tuple, table.cells[table.cells[:, column] == name][:, keys])) for name in names]
    return len(set().union(*others)) == sum(map(len, others))


def _with_warning(table: TextTable, column: int, names: list[str], problem: str) -> TextTable:
    text = f"names in {quoted(table.header[column])} ({listing(names)}) {problem}"
    note = Note.warning("unit_spellings", text, "spell each name one way")
    rows = table.rows[np.isin(table.cells[:, column], names[1:])]
    return replace(table, cell_notes=(*table.cell_notes, (note, column, rows)))
