"""`psqrnn inspect`: what the reader makes of a user's files, and the command that trains on them."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from psqrnn.data.panel import Panel
from psqrnn.data.split import better_end
from psqrnn.errors import PsqrnnError, listing, unknown
from psqrnn.reading.assemble import assemble
from psqrnn.reading.layout import Layout, filter_rows, find_layouts
from psqrnn.reading.roles import year_columns
from psqrnn.reading.settings import Settings
from psqrnn.reading.sources import open_tables
from psqrnn.reading.table import Table
from psqrnn.reading.text import setting

REFUSED = "Refused: "
_MOST = 20  # columns or variables listed


def inspect_files(paths: list[str], options: dict[str, Any]) -> str:
    """Describe the files as read with `options`, which are keywords of `read_panel`.

    The last line is the train command or, if the tables are ambiguous, starts with `REFUSED`.
    A file in which no one table can be found raises `PsqrnnError`.
    """
    defaults = {field.name: field.default for field in fields(Settings)}
    for key in (key for key in options if key not in defaults):
        raise unknown("setting", f"dataset.{key}", (f"dataset.{name}" for name in defaults))
    settings = Settings(**options)
    tables = open_tables(paths, settings)
    lines: list[str] = []
    try:
        try:
            tables = filter_rows(tables, settings)
        finally:
            lines += [line for table in tables for line in _table_lines(table)]
        layouts = find_layouts(tables, settings)
        lines += ["Understood", *(_line("layout", layout.describe()) for layout in layouts)]
        panel = assemble(layouts, settings)
    except PsqrnnError as error:
        return "\n".join([*lines, f"{REFUSED}{error}"])
    chosen = {
        **_roles(layouts, panel),
        **{k: getattr(settings, k) for k in options if options[k] != defaults[k]},
    }
    words = [setting("path", paths[0] if len(paths) == 1 else list(paths))]
    for key, value in ((key, chosen[key]) for key in defaults if key in chosen):
        words.append(setting(key, value[0] if key == "sheet" and len(value) == 1 else value))
    if (end := better_end(panel, panel.end)) is not None:
        words.append(f"dataset.end={end}")
    command = f"psqrnn train dataset=file {' '.join(words)}"
    return "\n".join([*lines, *_panel_lines(panel, layouts), "", "To forecast:", command])


def _line(label: str, text: str) -> str:
    return f"  {label:<9} {text}"


def _table_lines(table: Table) -> Iterator[str]:
    yield table.name
    yield _line("format", table.form)
    yield _line("rows", f"{len(table.rows):,}, from row {table.rows[0]} to row {table.rows[-1]}")
    years = year_columns(table)
    others = sorted(set(range(len(table.header))) - set(years))
    for at in others[:_MOST]:
        values = [cell[:60] for cell in dict.fromkeys(table.cells[:, at]) if cell]
        kind = table.kind(at)
        held = "no values" if kind == "nothing" else f"{kind}: {listing(values, 8 if kind == 'text' else 3)}"
        yield _line("column", f"{table.header[at]} ({held})")
    if others[_MOST:]:
        yield _line("columns", listing((table.header[at] for at in others[_MOST:]), _MOST))
    if years:
        yield _line(
            "columns", f"{table.header[years[0]]} to {table.header[years[-1]]} ({len(years)} periods)"
        )
    yield ""


def _panel_lines(panel: Panel, layouts: list[Layout]) -> Iterator[str]:
    years = panel.times[panel.observed.any(axis=0)]
    yield _line("target", f"{panel.target} ({int(panel.observed.sum()):,} values)")
    yield _line("units", f"{len(panel.units):,}: {listing(panel.units, 8)}")
    ahead = f", drivers to {panel.times[-1]}" if panel.times[-1] > panel.end else ""
    yield _line("years", f"{years[0]}-{years[-1]}{ahead}")
    for label, year in (("start late", years[0]), ("end early", years[-1])):
        if len(short := np.array(panel.units)[~panel.observed[:, year - panel.times[0]]]):
            yield _line("shorter", f"{label}: {listing(short)}")
    gaps = np.isnan(panel.x[panel.observed]).sum(axis=0)
    drivers = [f"{name} ({n} missing)" if n else name for name, n in zip(panel.drivers, gaps, strict=True)]
    yield _line("drivers", listing(drivers, _MOST) or "none")
    used = (panel.target, *panel.drivers)
    spare = dict.fromkeys(name for item in layouts if item.named for name in item.offered if name not in used)
    if spare:
        yield _line("unused", f"{listing(spare, _MOST)} (dataset.drivers=[...] adds them)")
    yield from (_line("note", note) for note in panel.notes if not note.startswith(("Found ", "The target ")))


def _roles(layouts: list[Layout], panel: Panel) -> dict[str, Any]:
    """What was found, as settings, so that the command does not depend on finding it again."""
    roles: dict[str, Any] = {"target": panel.target}
    if panel.drivers:
        roles["drivers"] = list(panel.drivers)
    for key in ("unit", "time"):
        found = {None if (at := getattr(item, key)) is None else item.table.header[at] for item in layouts}
        if len(found) == 1 and None not in found:
            roles[key] = found.pop()
    return roles
