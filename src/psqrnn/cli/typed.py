"""Parse lists and mappings typed on the command line. Unlike in YAML, names such as NO and 06 stay text."""

import re
from contextlib import suppress
from itertools import pairwise
from typing import Any

from psqrnn.utils.errors import PsqrnnError, shell_quote

QUOTED = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
BRACKETS = {"(": ")", "[": "]", "{": "}"}
AUXILIARY_FILES = ("groups", "capacity", "what_if", "given", "plan")  # settings that may name a file
MAPPINGS = {"what_if": "{low:{GDP:0.03},high:{GDP:0.07}}", "capacity": "{total:90000}"}  # an example of each
# Quoted names, brackets and separators. A quote counts only around a whole name, so the apostrophe in Côte
# d'Ivoire is plain text.
TOKEN = re.compile(rf"(?:^|(?<=[,:\[{{]))\s*{QUOTED}(?=\s*(?:[,:\]}}]|\Z))|[][(){{}},:]")


def items(text: str) -> list[str]:
    """Split text at the commas that are outside quotes and brackets."""
    cuts = [-1, *_separators_outside_brackets(text, ","), len(text)]
    return [item for start, end in pairwise(cuts) if (item := text[start + 1 : end].strip())]


def enclosed(text: str, pair: str) -> bool:
    """Whether one pair of brackets holds all of `text`: true of [a,b], and not of [a] b [c]."""
    if not (text.startswith(pair[0]) and text.endswith(pair[1])):
        return False
    return _bracket_spans(text).get(0, len(text) - 1) == len(text) - 1


def unquoted(text: str) -> str:
    return re.sub(rf"\\({text[0]})", r"\1", text[1:-1]) if re.fullmatch(QUOTED, text) else text


def parse_inline_mapping(config: dict[str, Any], key: str) -> Any:
    """Return a setting's value, parsing it first if it is a mapping that was typed as text."""
    value = config[key]
    return _parse_mapping(value.strip(), key) if isinstance(value, str) and value.startswith("{") else value


def _parse_mapping(text: str, key: str) -> dict[str, Any]:
    unreadable = PsqrnnError(f"cannot read {key}; write it as {shell_quote(f'{key}={MAPPINGS[key]}')}")
    if not enclosed(text, "{}"):
        raise unreadable
    mapping: dict[str, Any] = {}
    for item in items(text[1:-1]):
        if not (colons := _separators_outside_brackets(item, ":")):
            raise unreadable
        name, value = unquoted(item[: colons[-1]].strip()), item[colons[-1] + 1 :].strip()
        if name in mapping:
            raise PsqrnnError(f"{key} gives {name} twice; keep one")
        mapping[name] = _parse_mapping(value, key) if value.startswith("{") else _parse_value(value)
    return mapping


def _parse_value(text: str) -> float | str | None:
    """Convert text to a number if it is one. Other text is left for the setting's validation to report."""
    with suppress(ValueError):
        return float(text)
    return None if text == "null" else unquoted(text)


def _bracket_spans(text: str) -> dict[int, int]:
    """Map the position of each opening bracket to that of its closing one. Unmatched ones are ignored."""
    spans: dict[int, int] = {}
    waiting: list[int] = []
    for token in TOKEN.finditer(text):
        if token[0] in BRACKETS:
            waiting.append(token.start())
        elif starts := [start for start in waiting if BRACKETS[text[start]] == token[0]]:
            spans[starts[-1]] = token.start()
            del waiting[waiting.index(starts[-1]) :]
    return spans


def _separators_outside_brackets(text: str, separator: str) -> list[int]:
    spans = _bracket_spans(text).items()
    places = (token.start() for token in TOKEN.finditer(text) if token[0] == separator)
    return [place for place in places if not any(start < place < end for start, end in spans)]
