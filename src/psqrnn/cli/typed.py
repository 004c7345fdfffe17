"""Lists and mappings as users type them. A name stays as typed: NO is Norway, and 06 is California."""

import re
from contextlib import suppress
from itertools import pairwise
from typing import Any

from psqrnn.utils.errors import PsqrnnError, shell_word

QUOTED = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
BRACKETS = {"(": ")", "[": "]", "{": "}"}
SIDE_FILES = ("groups", "capacity", "what_if", "given")  # the keys that name a small table
MAPPINGS = {"what_if": "{low:{GDP:0.03},high:{GDP:0.07}}", "capacity": "{total:90000}"}  # with an example
# A quote counts only around a whole name, so that the one in Côte d'Ivoire opens nothing.
MARK = re.compile(rf"(?:^|(?<=[,:\[{{]))\s*{QUOTED}(?=\s*(?:[,:\]}}]|\Z))|[][(){{}},:]")


def items(text: str) -> list[str]:
    """Cut at the commas that stand outside quotes and brackets."""
    cuts = [-1, *_outside(text, ","), len(text)]
    return [item for start, end in pairwise(cuts) if (item := text[start + 1 : end].strip())]


def enclosed(text: str, pair: str) -> bool:
    """Whether one pair of brackets holds all of `text`: true of [a,b], and not of [a] b [c]."""
    if not (text.startswith(pair[0]) and text.endswith(pair[1])):
        return False
    return _spans(text).get(0, len(text) - 1) == len(text) - 1


def unquoted(text: str) -> str:
    return re.sub(rf"\\({text[0]})", r"\1", text[1:-1]) if re.fullmatch(QUOTED, text) else text


def inline(config: dict[str, Any], key: str) -> Any:
    """A setting that may be a mapping, which the command line gives as text."""
    value = config[key]
    return _mapping(value.strip(), key) if isinstance(value, str) and value.startswith("{") else value


def _mapping(text: str, key: str) -> dict[str, Any]:
    unreadable = PsqrnnError(f"cannot read {key}; write it as {shell_word(f'{key}={MAPPINGS[key]}')}")
    if not enclosed(text, "{}"):
        raise unreadable
    mapping: dict[str, Any] = {}
    for item in items(text[1:-1]):
        if not (colons := _outside(item, ":")):
            raise unreadable
        name, value = unquoted(item[: colons[-1]].strip()), item[colons[-1] + 1 :].strip()
        if name in mapping:
            raise PsqrnnError(f"{key} gives {name} twice; keep one")
        mapping[name] = _mapping(value, key) if value.startswith("{") else _number(value)
    return mapping


def _number(text: str) -> float | str | None:
    """Text that is no number is left for the setting's own check to name."""
    with suppress(ValueError):
        return float(text)
    return None if text == "null" else unquoted(text)


def _spans(text: str) -> dict[int, int]:
    """Where each bracket closes. One that never does is a letter like any other."""
    spans: dict[int, int] = {}
    waiting: list[int] = []
    for mark in MARK.finditer(text):
        if mark[0] in BRACKETS:
            waiting.append(mark.start())
        elif starts := [start for start in waiting if BRACKETS[text[start]] == mark[0]]:
            spans[starts[-1]] = mark.start()
            del waiting[waiting.index(starts[-1]) :]
    return spans


def _outside(text: str, separator: str) -> list[int]:
    spans = _spans(text).items()
    places = (mark.start() for mark in MARK.finditer(text) if mark[0] == separator)
    return [place for place in places if not any(start < place < end for start, end in spans)]
