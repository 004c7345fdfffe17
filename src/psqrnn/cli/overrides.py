"""From the words a user types to Hydra's grammar, which refuses unquoted Chinese, brackets, `=` and `~`."""

import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from psqrnn.cli.typed import NUMBER, QUOTED, SIDE_FILES, enclosed, items
from psqrnn.utils.errors import PsqrnnError, shell_word
from psqrnn.utils.files import exists

PATHS = {"dataset.path", "output_dir", "forecasts", *SIDE_FILES}
LISTS = {"model.monotone"} | {
    f"dataset.{key}"
    for key in (
        "path",
        "unit",
        "drivers",
        "linear",
        "weather",
        "sheet",
        "where",
        "exclude",
        "missing",
        "sum_over",
    )
}
NEVER_NUMBERS = PATHS | {"model.monotone", "dataset.label", "dataset.measure"}
TEXTS = LISTS | NEVER_NUMBERS | {f"dataset.{key}" for key in ("time", "target", "encoding", "decimal")}
DATA_FILE = re.compile(r"^[^=]*\.(csv|tsv|txt|xlsx?|parquet|dta)$", re.IGNORECASE)
ALIASES = {"hydra.run.dir": "output_dir", "hydra.sweep.dir": "output_dir"}


def quoted(word: str) -> str:
    """One override, with the value of a key that holds users' text put in quotes."""
    name, equals, value = word.partition("=")
    name = ALIASES.get(name, name)
    key = name.lstrip("+")
    if not equals or key not in TEXTS:
        return word
    if key in LISTS and enclosed(value, "[]"):
        return f"{name}=[{','.join(_text(item, key) for item in items(value[1:-1]))}]"
    return f"{name}={value if key == 'capacity' and re.fullmatch(NUMBER, value) else _text(value, key)}"


def parse_override(word: str) -> Override:
    try:
        return OverridesParser.create().parse_override(quoted(word))
    except HydraException as error:
        raise unreadable(word) from error


def parse(words: Sequence[str]) -> dict[str, Any]:
    """key=value words as plain data, with the values that a composed config would hold."""
    settings = {}
    for word in words:
        override = parse_override(word)
        if override.is_sweep_override():
            raise PsqrnnError(f"{override.key_or_group} takes one value here; only `psqrnn train -m` sweeps")
        try:
            resolved: Any = OmegaConf.to_container(OmegaConf.create([override.value()]), resolve=True)
        except OmegaConfBaseException as error:
            raise unreadable(word) from error
        settings[override.key_or_group] = resolved[0]
    return settings


def command_line(name: str, words: Sequence[str]) -> str:
    """As it could be typed again."""
    return " ".join(["psqrnn", name, *map(shell_word, words)])


def refuse_flags(words: Sequence[str]) -> None:
    if flags := [word for word in words if word.startswith("--")]:
        raise PsqrnnError(f"unknown option {flags[0]}; settings are written key=value, see psqrnn --help")


def unreadable(word: str) -> PsqrnnError:
    if DATA_FILE.search(word):
        mend = f"name a file as dataset=file {shell_word(f'dataset.path={word}')}"
    else:
        mend = f"write key=value, or {shell_word('key=[a,b]')} for a list"
    return PsqrnnError(f"cannot read '{word}'; {mend}")


def _text(text: str, key: str) -> str:
    """In double quotes. Only a path that names no file as it stands may interpolate, as in ${now:%Y}."""
    if text == "null" or (key not in NEVER_NUMBERS and re.fullmatch(r"0|[1-9][0-9]*", text)):
        return text
    literal = key not in PATHS or text.startswith("{") or exists(text)
    if re.fullmatch(QUOTED, text):
        return re.sub(r"(?<!\\)\$\{", r"\\${", text) if literal else text
    if literal:
        text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: found[1] * 2 + (found[2] and '\\"'), text) + '"'
