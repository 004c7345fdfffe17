"""From the words a user types to Hydra's grammar, which refuses unquoted Chinese, brackets, `=` and `~`."""

import re
import shlex
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from psqrnn.errors import PsqrnnError

LISTS = ("path", "drivers", "linear", "sheet", "where", "exclude", "missing")
TEXTS = {f"dataset.{key}" for key in (*LISTS, "unit", "time", "target", "encoding", "decimal")}
TEXTS |= {"output_dir", "groups", "capacity", "what_if"}
DATA_FILE = re.compile(r"^[^=]*\.(csv|tsv|txt|xlsx?|parquet)$", re.IGNORECASE)
ALIASES = {"hydra.run.dir": "output_dir", "hydra.sweep.dir": "output_dir"}
QUOTED = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
ITEM = re.compile(
    rf"\s*({QUOTED}(?=\s*(?:,|$))|(?:\[(?:{QUOTED}|\[[^\]]*\]|[^\]])*\]|\{{.*?\}}\s*\}}|\([^)]*\)|[^,])*)\s*(?:,|$)"
)


def quoted(word: str, sweep: bool = False) -> str:
    """One override, with the values of keys that hold users' text put in quotes."""
    name, equals, value = word.partition("=")
    name = ALIASES.get(name, name)
    key = name.lstrip("+")
    if not equals or key not in TEXTS:
        return word
    values = _items(value) if sweep and key != "output_dir" else [value]
    return f"{name}={','.join(_value(item, key) for item in values)}"


def parse(words: list[str]) -> dict[str, Any]:
    """key=value words as plain data."""
    try:
        overrides = OverridesParser.create().parse_overrides([quoted(word) for word in words])
    except HydraException as error:
        raise unreadable(getattr(error, "override", " ".join(words))) from error
    if swept := [override.key_or_group for override in overrides if override.is_sweep_override()]:
        raise PsqrnnError(f"{swept[0]} takes one value here; only `psqrnn train -m` sweeps")
    return {override.key_or_group: override.value() for override in overrides}


def command_line(name: str, words: list[str]) -> str:
    """As it could be typed again. Letters of any script need no quotes."""
    typed = (
        word if all(c.isalnum() or c in "_-+=:,./@" for c in word) else shlex.quote(word) for word in words
    )
    return " ".join(["psqrnn", name, *typed])


def refuse_flags(words: list[str], allowed: tuple[str, ...] = ()) -> None:
    """`allowed` are the beginnings of the flags that may stand."""
    if flags := [word for word in words if word.startswith("--") and not word.startswith(allowed)]:
        raise PsqrnnError(f"unknown option {flags[0]}; settings are written key=value, see psqrnn --help")


def unreadable(word: str) -> PsqrnnError:
    if DATA_FILE.search(word):
        return PsqrnnError(f"cannot read '{word}'; name a file as dataset=file dataset.path={word}")
    return PsqrnnError(f"cannot read '{word}'; write key=value, or 'key=[a,b]' for a list")


def _items(text: str) -> list[str]:
    """Cut at the commas that stand outside quotes and brackets."""
    return [item.strip() for item in ITEM.findall(text) if item.strip()]


def _value(text: str, key: str) -> str:
    if key.removeprefix("dataset.") in LISTS and text.startswith("[") and text.endswith("]"):
        return f"[{','.join(map(_word, _items(text[1:-1])))}]"
    number = key == "capacity" and re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", text)
    return text if number else _word(text)


def _word(text: str) -> str:
    if re.fullmatch(rf"null|0|[1-9]\d*|{QUOTED}", text):
        return text
    return '"' + re.sub(r'(\\*)("|$)', lambda found: found[1] * 2 + (found[2] and '\\"'), text) + '"'
