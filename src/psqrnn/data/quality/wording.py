"""Turn suspect values into warnings, the largest deviation first.

A unit is one series. If most units are suspect in the same period, they share one warning.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from psqrnn.data.panel import Panel
from psqrnn.utils.errors import listing, shell_quote
from psqrnn.utils.notes import Note

MAX_SHOWN = 8  # the most warnings of one kind and variable that are written in full
MIN_ALIKE = 3  # the fewest series that can share one warning


class Suspect(NamedTuple):
    """A value that is far from what was expected."""

    row: int
    period: int  # a column of the array that was tested
    value: float
    expected: float
    lasting: bool = False  # whether the series stays at the new level


def as_warnings(
    code: str,
    suspects: Iterable[Suspect],
    panel: Panel,
    variable: str,
    describe: Callable[[Suspect, str | None], tuple[str, str, str]],
    most: int | None,
) -> list[Note]:
    """Word each suspect as a warning.

    `describe` takes a suspect and its unit, which is None if the finding concerns most units. It returns the
    period in words, the likely cause and the fix.
    """
    units, alike = panel.units, defaultdict(list)
    for suspect in sorted(suspects, key=lambda each: -abs(each.value - each.expected)):
        alike[suspect.period, suspect.lasting].append(suspect)
    shared, single = [], []
    for group in alike.values():
        if len(group) >= max(MIN_ALIKE, len(units) / 2):
            shared.append((group[0], len(group)))
        else:
            single += [(suspect, 1) for suspect in group]
    ordered = shared + sorted(single, key=lambda each: -abs(each[0].value - each[0].expected))
    notes = []
    for suspect, count in ordered[:most]:
        unit = units[suspect.row]
        period, cause, fix = describe(suspect, unit if count == 1 and len(units) > 1 else None)
        owner = variable if unit == panel.target else f"{variable} of {unit}"
        message = f"{owner} is {number(suspect.value)} in {period}"
        if suspect.expected == suspect.expected:
            message += f", where about {number(suspect.expected, 3)} was expected"
        if count > 1:
            message += f", and likewise for {count - 1} other series"
        notes.append(Note.warning(code, f"{message}: {cause}", fix))
    if rest := [units[suspect.row] for suspect, _ in ordered[len(notes) :]]:
        message = f"{variable} has {len(rest)} more such values, for {listing(dict.fromkeys(rest), 12)}"
        notes.append(Note.warning(code, message, "psqrnn inspect lists them all"))
    return notes


def number(value: float, digits: int = 6) -> str:
    """Write a number to about `digits` significant digits, with thousands separators and no exponent."""
    return f"{value:,.0f}" if 10**digits <= abs(value) + 1 < 1e15 else f"{value:,.{digits}g}"


def mark_abnormal(unit: str | None, year: int) -> str:
    """Write the setting that marks a year of one unit, or of all, as it is typed in a shell."""
    if unit is None:
        return shell_quote(f"dataset.abnormal=[{year}]")
    if re.fullmatch(r"(?!(null|true|false|nan|inf)$)[a-z][\w ./-]*", unit, re.ASCII | re.IGNORECASE):
        return shell_quote(f"dataset.abnormal={{{unit}:[{year}]}}")
    # Hydra takes no other name as the key of a mapping.
    return shell_quote(f"dataset.abnormal=[{json.dumps(f'{unit}={year}', ensure_ascii=False)}]")
