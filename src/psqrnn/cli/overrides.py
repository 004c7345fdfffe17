"""Translate the user's key=value arguments into Hydra's override grammar.

That grammar rejects unquoted Chinese, brackets, `=` and `~`, so paths and column names are quoted here.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from psqrnn.cli.typed import AUXILIARY_FILES, NUMBER, QUOTED, enclosed, items
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, shell_quote
from psqrnn.utils.files import exists

# These keys hold the user's own text: paths, lists of names, and single names.
PATH_KEYS = {"dataset.path", "output_dir", "forecasts", *AUXILIARY_FILES}
LIST_KEYS = {"model.monotone"}
LIST_KEYS |= {f"dataset.{key}" for key in ("path", "unit", "drivers", "linear", "weather", "sheet", "where")}
LIST_KEYS |= {f"dataset.{key}" for key in ("exclude", "missing", "sum_over")}
NEVER_NUMBERS = PATH_KEYS | {"model.monotone", "dataset.label", "dataset.measure"}
TEXT_KEYS = (
    LIST_KEYS
    | NEVER_NUMBERS
    | {f"dataset.{key}" for key in ("time", "target", "peak", "encoding", "decimal")}
)
DATA_FILE = re.compile(r"^[^=]*\.(csv|tsv|txt|xlsx?|parquet|dta)$", re.IGNORECASE)
ALIASES = {"hydra.run.dir": "output_dir", "hydra.sweep.dir": "output_dir"}


def quoted(argument: str) -> str:
    """Put an override's value in quotes if its key holds the user's own text."""
    name, equals, value = argument.partition("=")
    name = ALIASES.get(name, name)
    key = name.lstrip("+")
    # dataset.monthly may be a list of rules such as [sum,temp=mean], but a mapping is left unquoted.
    if (key in LIST_KEYS or key == "dataset.monthly") and enclosed(value, "[]"):
        return f"{name}=[{','.join(_quote_text(item, key) for item in items(value[1:-1]))}]"
    if not equals or key not in TEXT_KEYS:
        return argument
    return f"{name}={value if key == 'capacity' and re.fullmatch(NUMBER, value) else _quote_text(value, key)}"


def parse_override(argument: str) -> Override:
    try:
        return OverridesParser.create().parse_override(quoted(argument))
    except HydraException as error:
        raise unreadable(argument) from error


def key_of(argument: str) -> str:
    name = argument.partition("=")[0]
    return ALIASES.get(name, name).lstrip("+")


def expand_sweep(argument: str, options: Callable[[str], list[str]]) -> list[str]:
    """Return one override for each swept value. An interval gives none, as only a sweeper can sample it.

    `options` lists the configs of a group, which `glob(...)` is matched against.
    """
    name, _, value = argument.partition("=")
    values = items(value)
    if key_of(argument) not in TEXT_KEYS:
        override = parse_override(argument)
        sweep: Any = override.value()
        if override.is_range_sweep():  # count the values before listing them
            check_job_count(math.ceil((sweep.stop - sweep.start) / (sweep.step or math.inf)))
        elif not override.is_sweep_override():
            return [argument]
        elif isinstance(sweep, Glob):
            if not (matches := sweep.filter(options(override.key_or_group))):
                raise PsqrnnError(f"{argument} matches no config; see psqrnn --help for the groups' names")
            return [f"{name}={match}" for match in matches]
        elif not override.is_choice_sweep():
            return []
        values = list(override.sweep_string_iterator())
    elif len(values) < 2 or key_of(argument) == "output_dir" or exists(value):
        return [argument]
    return [f"{name}={item}" for item in values]


def check_job_count(count: int) -> None:
    checks.whole("the number of jobs in a sweep", count, 1, limits.MAX_JOBS)


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """Parse key=value overrides into plain data, with the values that a composed config would hold."""
    settings = {}
    for argument in arguments:
        override = parse_override(argument)
        if override.is_sweep_override():
            raise PsqrnnError(f"{override.key_or_group} takes one value here; only `psqrnn train -m` sweeps")
        try:
            resolved: Any = OmegaConf.to_container(OmegaConf.create([override.value()]), resolve=True)
        except OmegaConfBaseException as error:
            raise unreadable(argument) from error
        settings[override.key_or_group] = resolved[0]
    return settings


def command_line(name: str, arguments: Sequence[str]) -> str:
    """Write a psqrnn command, quoted so that it can be typed again."""
    return " ".join(["psqrnn", name, *map(shell_quote, arguments)])


def reject_flags(arguments: Sequence[str]) -> None:
    if flags := [argument for argument in arguments if argument.startswith("--")]:
        raise PsqrnnError(f"unknown option {flags[0]}; settings are written key=value, see psqrnn --help")


def unreadable(argument: str) -> PsqrnnError:
    if DATA_FILE.search(argument):
        fix = f"name a file as dataset=file {shell_quote(f'dataset.path={argument}')}"
    else:
        fix = f"write key=value, or {shell_quote('key=[a,b]')} for a list"
    return PsqrnnError(f"cannot read '{argument}'; {fix}")


def _quote_text(text: str, key: str) -> str:
    """Put text in double quotes. Only a path that does not name an existing file may interpolate ${...}."""
    if text == "null" or (key not in NEVER_NUMBERS and re.fullmatch(r"0|[1-9][0-9]*", text)):
        return text
    literal = key not in PATH_KEYS or text.startswith("{") or exists(text)
    if re.fullmatch(QUOTED, text):
        return re.sub(r"(?<!\\)\$\{", r"\\${", text) if literal else text
    if literal:
        text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: found[1] * 2 + (found[2] and '\\"'), text) + '"'
