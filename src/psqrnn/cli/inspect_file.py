"""`psqrnn inspect`: describe how a user's files are read, and print the command that trains on them.

A unit is one series, and a driver is an exogenous variable. A `Survey` is the result of reading the files
with each suggested fix applied: their tables, the panel, and the problems met.
"""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from psqrnn.data.panel import Mask, Panel
from psqrnn.data.quality import findings
from psqrnn.data.split import MAX_DELAY, last_year, make_split, suggested_end
from psqrnn.io.advice import Survey, survey
from psqrnn.io.layout.layout import Layout
from psqrnn.io.layout.roles import year_columns
from psqrnn.io.layout.table import TextTable
from psqrnn.io.parsing.text import setting
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, listing, unknown
from psqrnn.utils.notes import Note

_MAX_LISTED = 20  # the most columns or variables that are listed
_MIN_YEARS = 5  # the fewest years that the default model can be fitted to
_SHOWN_ELSEWHERE = ("layout_found", "target_found")  # codes of the notes that other lines repeat
_DEFAULTS = {field.name: field.default for field in fields(Settings)}


class Inspection(NamedTuple):
    """The result of `psqrnn inspect`."""

    text: str  # the description of the files, ending with the train command if they could be read
    error: str | None  # why that command is missing or must be checked; None if it can be run as it is


def describe_files(paths: list[str], options: dict[str, Any]) -> Inspection:
    """Describe the files and all their problems. `options` are keywords of `read_panel`.

    Raises `PsqrnnError` if a file cannot be opened.
    """
    for key in (key for key in options if key not in _DEFAULTS):
        raise unknown("setting", f"dataset.{key}", (f"dataset.{name}" for name in _DEFAULTS))
    found = survey(paths, options)
    lines = [line for table in found.tables for line in _table_lines(table)]
    if found.layouts:
        lines += ["Understood", *(_line("layout", layout.describe()) for layout in found.layouts)]
    if found.panel is not None:
        lines += _panel_lines(found.panel, found.layouts)
    lines += _problem_lines(found)
    if found.panel is not None:
        lines += ["", "To forecast:", _command(paths, found, found.panel)]
    error = None
    if found.error:
        error = str(found.error)
    elif found.guess:
        error = f"a setting was guessed, so check it before you run the command above: {found.guess}"
    return Inspection("\n".join(lines), error)


def _problem_lines(found: Survey) -> Iterator[str]:
    if found.problems:
        yield ""
        yield "Problems, and the settings taken for them"
    for number, problem in enumerate(found.problems, 1):
        text = problem.text
        for table in found.tables if len(found.tables) == 1 else ():
            text = text.removeprefix(f"{table.name}: ")
        yield f"  {number}. {text}"
        yield f"     -> {' '.join(setting(key, value) for key, value in problem.settings.items())}"


def _command(paths: list[str], found: Survey, panel: Panel) -> str:
    settings = Settings(**found.options)
    chosen = _role_settings(found.layouts, panel)
    chosen |= {key: getattr(settings, key) for key, value in found.options.items() if value != _DEFAULTS[key]}
    end = chosen.pop("end", None) or suggested_end(panel, panel.end)
    arguments = [setting("path", paths[0] if len(paths) == 1 else list(paths))]
    for key, value in ((key, chosen[key]) for key in _DEFAULTS if key in chosen):
        arguments.append(
            setting(key, value[0] if key in ("sheet", "unit", "normal") and len(value) == 1 else value)
        )
    arguments += [] if end is None else [setting("end", end)]
    arguments += [f"model={model}"] if (model := _simpler_model(panel)) else []
    return f"psqrnn train dataset=file {' '.join(arguments)}"


def _line(label: str, text: str) -> str:
    return f"  {label:<9} {text}"


def _table_lines(table: TextTable) -> Iterator[str]:
    yield table.name
    yield _line("format", table.form)
    yield _line("rows", f"{len(table.rows):,}, from row {table.rows[0]} to row {table.rows[-1]}")
    years = year_columns(table)
    others = sorted(set(range(len(table.header))) - set(years))
    for at in others[:_MAX_LISTED]:
        values = [cell[:60] for cell in dict.fromkeys(table.cells[:, at]) if cell]
        kind = table.kind(at)
        held = "no values" if kind == "nothing" else f"{kind}: {listing(values, 8 if kind == 'text' else 3)}"
        yield _line("column", f"{table.header[at]} ({held})")
    if others[_MAX_LISTED:]:
        yield _line("columns", listing((table.header[at] for at in others[_MAX_LISTED:]), _MAX_LISTED))
    if years:
        yield _line(
            "columns", f"{table.header[years[0]]} to {table.header[years[-1]]} ({len(years)} periods)"
        )
    yield ""


def _panel_lines(panel: Panel, layouts: list[Layout]) -> Iterator[str]:
    years = panel.times[panel.observed.any(axis=0)]
    measure = f", in {panel.measure}" if panel.measure else ""
    yield _line("target", f"{panel.target} ({int(panel.observed.sum()):,} values{measure})")
    yield _line("units", f"{len(panel.units):,}: {listing(panel.units, 8)}")
    ahead = f", drivers to {panel.times[-1]}" if panel.times[-1] > panel.end else ""
    yield _line("years", f"{years[0]}-{years[-1]}{ahead}")
    for label, year in (("start late", years[0]), ("end early", years[-1])):
        if len(short := np.array(panel.units)[~panel.observed[:, year - panel.times[0]]]):
            yield _line("shorter", f"{label}: {listing(short)}")
    yield from _unsuitable_lines(panel)
    gaps = np.isnan(panel.x[panel.observed]).sum(axis=0)
    drivers = [f"{name} ({n} missing)" if n else name for name, n in zip(panel.drivers, gaps, strict=True)]
    yield _line("drivers", listing(drivers, _MAX_LISTED) or "none")
    used = (panel.target, *panel.drivers)
    spare = dict.fromkeys(
        name for item in layouts if item.named for name in item.measured if name not in used
    )
    if spare:
        yield _line("unused", f"{listing(spare, _MAX_LISTED)} (dataset.drivers=[...] adds them)")
    yield from (_line("note", note) for note in _all_notes(panel) if note.code not in _SHOWN_ELSEWHERE)


def _all_notes(panel: Panel) -> list[Note]:
    """Return the reader's notes and every data-quality finding, also on months and future driver values."""
    later = panel.times > last_year(panel)
    try:
        split = make_split(panel, 3, max(int(later.sum()), 1), None, not np.isnan(panel.x[:, later]).all())
    except PsqrnnError:  # `train` will say why these data give no forecast
        return list(panel.notes)
    return findings(panel, split, most=None)


def _known_years(panel: Panel) -> Panel:
    return panel.between(int(panel.times[0]), max(panel.cutoff or panel.end, int(panel.times[0])))


def _unsuitable_units(panel: Panel) -> dict[str, Mask]:
    """Find the units that the default model, which forecasts growth, cannot fit."""
    known = _known_years(panel)
    return {
        f"fewer than {_MIN_YEARS} years": known.observed.sum(axis=1) < _MIN_YEARS,
        "zero or negative values": (known.y <= 0).any(axis=1),
    }


def _simpler_model(panel: Panel) -> str | None:
    """Name a simpler model if the default suits none of the units that reach the last years."""
    known = _known_years(panel)
    current = known.observed[:, -1 - MAX_DELAY :].any(axis=1)
    if not np.logical_or(*_unsuitable_units(panel).values())[current].all():
        return None
    return "drift" if (known.observed[current].sum(axis=1) > 1).any() else "naive"


def _unsuitable_lines(panel: Panel) -> Iterator[str]:
    found = {
        kind: np.array(panel.units)[mask] for kind, mask in _unsuitable_units(panel).items() if mask.any()
    }
    yield from (_line("fallback", f"{kind}: {listing(units, _MAX_LISTED)}") for kind, units in found.items())
    if model := _simpler_model(panel):
        yield _line("", f"no unit suits the default model, so the command takes model={model}")
    elif found:
        yield _line(
            "", "these are forecast by drift, and marked; fallback=omit leaves them out, of totals too"
        )


def _role_settings(layouts: list[Layout], panel: Panel) -> dict[str, Any]:
    """Return the roles that were found as settings, so that the command need not find them again."""
    roles: dict[str, Any] = {"target": panel.target}
    if panel.drivers:
        roles["drivers"] = list(panel.drivers)
    units = {tuple(item.table.header[at] for at in item.units) for item in layouts}
    if len(units) == 1 and () not in units:
        roles["unit"] = list(units.pop())
    times = {None if item.time is None else item.table.header[item.time] for item in layouts}
    if len(times) == 1 and None not in times:
        roles["time"] = times.pop()
    return roles
