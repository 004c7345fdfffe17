"""A unit whose name gains a footnote's marker in some years, as Lazio (a) does, is still that unit."""

import re

import pandas as pd

from psqrnn.io.parsing.text import matches
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import listing

_MARKED = re.compile(r"(.{2,}?) ?(?:\(?[a-z\d]\)|\[[a-z\d]\]|\[note \d+\]|[*†‡]+|⁽?[¹²³⁴⁵⁶⁷⁸⁹]+⁾?)")


def join_footnoted(
    cells: pd.DataFrame, keys: list[str], settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """Give it the plain name, if the two never share a year up to `end` and neither is to be excluded."""
    joined = {}
    for key in keys:
        labels = cells[key].unique()
        known = set(labels)
        for name in labels:
            if not (match := _MARKED.fullmatch(name)) or (plain := match[1]) not in known:
                continue
            seen = cells[cells["year"] <= (settings.end or 9999)]
            years, others = (set(seen["year"][seen[key] == label]) for label in (plain, name))
            asked = any(matches(unit, [plain, name]) for unit in settings.exclude)
            if years and not years & others and not asked:
                cells, joined[name] = cells.replace({key: {name: plain}}), plain
    remarks = [f"{listing(f'{name} read as {plain}' for name, plain in joined.items())}"]
    return cells, remarks[: len(joined)]
