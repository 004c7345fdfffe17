"""Merge the spellings of a name that differ only in case, spaces or surrounding punctuation."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from psqrnn.io.layout import roles
from psqrnn.io.layout.table import TextTable
from psqrnn.io.parsing.text import fold, quoted
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

# Punctuation and markup around a name. Asterisks after it alone mark a footnote, which is read elsewhere.
_DECORATION = re.compile(r"""^\*+(.*?)\**$|^[-•·_"'“”‘’`.,;:#>]+(?!\d)|["'“”‘’`_.,;:!?。]+$""")


def merge_spellings(table: TextTable, settings: Settings) -> TextTable:
    """Give each name its most common spelling, with a warning, unless that would make two rows the same."""
    labels = [at for at in range(len(table.header)) if table.kind(at) == "text"]
    for at in labels:
        counts, spellings = Counter(table.cells[:, at].tolist()), dict[str, list[str]]()
        for name, _ in counts.most_common():
            if name not in settings.exclude:
                spellings.setdefault(fold(_DECORATION.sub(r"\1", name)), []).append(name)
        groups = [names for plain, names in spellings.items() if plain and len(names) > 1]
        if not groups:
            continue
        time = table.find(settings.time) if settings.time else roles.named_time(table)
        if time is None and not roles.has_years(table):
            time = roles.time_column(table, settings.wanted)
        named = map(table.find, (*settings.unit, *settings.sum_over))
        keys = [key for key in (*labels, *named, time, table.part) if key is not None and key != at]
        cells, merged = table.cells.copy(), []
        for names in groups:
            rows = [(table.cells[:, at] == name).nonzero()[0] for name in names]
            others = [set(map(tuple, table.cells[own][:, keys])) for own in rows]
            if len(set().union(*others)) == sum(map(len, others)):
                merged.append(names)
                for own in rows:
                    cells[own, at] = names[0]
        shown = listing((f"({', '.join(names)})" for names in merged or groups), 4)
        text = f"names in {quoted(table.header[at])} differ only in case, spaces or punctuation: {shown}"
        if merged:
            text += "; they are read as the first spelling"
        note = Note.warning("unit_spellings", text, "spell each one way")
        rare = np.isin(table.cells[:, at], [name for names in merged or groups for name in names[1:]])
        table = replace(table, cells=cells, cell_notes=(*table.cell_notes, (note, at, table.rows[rare])))
    return table
