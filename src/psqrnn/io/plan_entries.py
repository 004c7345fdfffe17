"""Parse a plan's YAML file or mapping into a tree of entries that record their line numbers.

A plan describes named planning scenarios; see docs/plans.md. Every YAML scalar stays text until a number is
asked for, so `NO` and `06` remain names.
"""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from psqrnn.io.formats.encodings import decode
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.text import as_text, quoted
from psqrnn.io.side_tables import SideTable
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, reason, unknown

MAX_BYTES = 2**22  # the largest plan file; large tables belong in files of their own
MAX_ENTRIES = 500_000  # the most entries, after YAML's aliases are expanded
MAX_DEPTH = 12  # the deepest nesting of mappings and lists


class PlanError(PsqrnnError):
    """A mistake in a plan, whose message already says where it is."""


@dataclass(eq=False)
class Entry:
    """One value of a plan. Reading it as a number or a table replaces its text with the result."""

    value: Any  # a dict or a list of entries, a scalar, a frame, or None
    key: str  # its dotted name, such as "scenarios.high.drivers"
    file: Path | None = None
    line: int = 1

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, list)

    def error(self, problem: object) -> PlanError:
        place = "plan" if self.file is None else f"{self.file}, line {self.line}"
        return PlanError(f"{place}, {self.key}: {problem}" if self.key else f"{place}: {problem}")

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add this entry's file and line to any error about the input."""
        try:
            yield
        except PlanError:
            raise
        except PsqrnnError as error:
            raise self.error(error) from None

    def items(self, kind: str = "key", known: Iterable[str] | None = None) -> dict[str, "Entry"]:
        """The entries of a mapping, whose keys must be among `known`, if that is given."""
        if self.value is None:
            return {}
        if not self.is_mapping:
            raise self.error(f"write each {kind} on an indented line of its own, as `{kind}: value`")
        for name, entry in self.value.items():
            if known is not None and name not in known:
                raise entry.error(unknown(kind, name, known))
        return self.value

    def text(self) -> str:
        if self.value is None or isinstance(self.value, dict | list | pd.DataFrame):
            raise self.error("write one name here")
        return as_text(self.value)

    def number(self, low: float, high: float, hint: str = "", percent: bool = True) -> float:
        """Read a number from `low` to `high`. With `percent`, 6% is 0.06."""
        if self.value is None or isinstance(self.value, dict | list | pd.DataFrame):
            raise self.error("write one number here")
        value = self.value
        if isinstance(value, str):
            if (parsed := numeral(value.strip())) is None or parsed.point is None or parsed.flagged:
                raise self.error(
                    f"{quoted(value)} is not a number; write one such as 0.06, with a decimal point"
                )
            if parsed.symbol and not (percent and parsed.symbol == "%"):
                raise self.error(f"write {quoted(value)} as a plain number, without {parsed.symbol}")
            value = parsed.point / 100 if parsed.symbol else parsed.point
        try:
            self.value = checks.number("the value", value, low, high)
        except PsqrnnError as error:
            raise self.error(f"{error}; {hint}" if hint else error) from None
        return self.value

    def by_name(self, names: Collection[str], read: Callable[["Entry"], Any]) -> Any:
        """Read one value for all series, or a mapping from the names of series and sums to values."""
        if not self.is_mapping:
            return read(self)
        if self._is_by_year(names):
            raise self.error("this cannot change by year; give one value, or one for each name")
        return {name: read(each) for name, each in self.items("name", names).items()}

    def by_name_and_year(self, names: Collection[str], read: Callable[["Entry"], Any]) -> Any:
        """Read one value or a mapping from years to values, either for all series or for each name."""

        def by_year(entry: Entry) -> Any:
            if not entry.is_mapping:
                return read(entry)
            for year, each in entry.value.items():
                if not is_year(year):
                    raise each.error(f"{year} is not a year; write one such as 2030")
            return {int(year): read(each) for year, each in sorted(entry.value.items())}

        return by_year(self) if self._is_by_year(names) else self.by_name(names, by_year)

    def sources(self) -> list["Entry"]:
        """Return one entry for each data source. A list of row mappings counts as one source."""
        if self.value is None:
            return []
        return self.value if self.is_list and not self._is_rows() else [self]

    def table(self, name: str) -> SideTable:
        """Read a table from a frame, a list of rows, or a file whose path is relative to the plan's."""
        source = self.value
        if self._is_rows():
            source = pd.DataFrame(self.plain(), dtype=object)
        elif isinstance(source, str | os.PathLike):
            source = (self.file.parent if self.file else Path()) / Path(source).expanduser()
        elif not isinstance(source, pd.DataFrame) and not hasattr(source, "to_pandas"):
            raise self.error(f"name a file, as in `{name}: {name}.csv`")
        with self.located():
            table = SideTable(name, source)
        self.value = table.frame
        if not isinstance(source, Path):
            table.name = "the table"
        return table

    def plain(self) -> Any:
        """Convert the entry to dicts, lists, scalars and frames."""
        if self.is_mapping:
            return {name: entry.plain() for name, entry in self.value.items()}
        return [entry.plain() for entry in self.value] if self.is_list else self.value

    def _is_by_year(self, names: Collection[str]) -> bool:
        """Whether this is a mapping whose keys are all years, and not the names of series."""
        keys = self.value if self.is_mapping else ()
        return bool(keys) and all(is_year(key) and key not in names for key in keys)

    def _is_rows(self) -> bool:
        """Whether this is a list of mappings that each have a year or a group, and so the rows of a table."""
        if not self.is_list or not self.value:
            return False
        return all(row.is_mapping and row.value.keys() & {"time", "year", "group"} for row in self.value)


def is_set(entries: Mapping[str, Entry], key: str) -> bool:
    return key in entries and entries[key].value is not None


def is_year(text: str) -> bool:
    return len(text) == 4 and text.isdecimal()


def load_entries(source: Any) -> Entry:
    """Load a plan from a mapping, or from the path of a YAML file."""
    if isinstance(source, Mapping):
        return _from_python(source, "", 0)
    if not isinstance(source, str | os.PathLike):
        raise PsqrnnError(f"plan must be a YAML file or a mapping, not {type(source).__name__}")
    path = Path(source).expanduser()
    if not path.is_file():
        raise PsqrnnError(f"{path}: no such file; give the path of a plan, such as plan.yaml")
    if path.suffix.lower() in (".csv", ".xlsx", ".xls") or path.stat().st_size > MAX_BYTES:
        raise PsqrnnError(f"{path}: a plan is a short YAML file; name tables inside it, as `blocks: FILE`")
    try:
        text = decode(str(path), path.read_bytes(), None)[0]
        node = yaml.compose(text, yaml.SafeLoader)
    except OSError as error:
        raise PsqrnnError(reason(error)) from None
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, path, text) from None
    except (yaml.YAMLError, RecursionError):
        raise PsqrnnError(f"{path} is not YAML text; save the plan as a plain text file") from None
    root = Entry(None, "", path)
    return root if node is None else _from_yaml(node, root, 0, iter(range(MAX_ENTRIES)))


def _syntax_error(error: yaml.MarkedYAMLError, path: Path, text: str) -> PlanError:
    unclosed = error.context_mark and any(word in str(error.context) for word in ("flow", "quoted", "simple"))
    mark = error.context_mark if unclosed else error.problem_mark
    line = 0 if mark is None else mark.line
    fix = "check the indentation, close each bracket and quote, and put a space after each colon"
    if "\t" in "".join(text.splitlines()[line : line + 1]):
        fix = "indent with spaces, not tabs"
    return Entry(None, "", path, line + 1).error(f"this is not valid YAML ({error.problem}); {fix}")


def _from_yaml(node: yaml.Node, entry: Entry, depth: int, budget: Iterator[int]) -> Entry:
    """Fill `entry` with a node's content."""
    if depth > MAX_DEPTH or next(budget, None) is None:
        raise Entry(None, "", entry.file, entry.line).error(
            "the plan is nested too deeply; remove its aliases"
        )

    def child(value: yaml.Node, key: str, start: yaml.Node) -> Entry:
        return _from_yaml(value, Entry(None, key, entry.file, start.start_mark.line + 1), depth + 1, budget)

    if isinstance(node, yaml.SequenceNode):
        entry.value = [child(item, entry.key, item) for item in node.value]
    elif isinstance(node, yaml.MappingNode):
        entry.value, merged = {}, dict[str, Entry]()
        for key, value in node.value:
            name = child(key, entry.key, key).text() if not isinstance(key.value, str) else as_text(key.value)
            item = child(value, f"{entry.key}.{name}".lstrip("."), key)
            if key.tag.endswith(":merge"):
                for part in item.value if item.is_list else [item]:
                    merged = part.items() | merged
            elif name in entry.value:
                raise item.error(f"{name} is already given on line {entry.value[name].line}; keep one")
            elif item.value is None and ":" in name:
                raise item.error("put a space after the colon")
            else:
                entry.value[name] = item
        entry.value = merged | entry.value
    elif not node.tag.endswith(":null"):
        entry.value = node.value
    return entry


def _from_python(value: Any, key: str, depth: int) -> Entry:
    if depth > MAX_DEPTH:
        raise PsqrnnError("the plan is nested too deeply; check that it does not contain itself")
    if isinstance(value, Mapping | pd.Series):
        names = {str(as_text(name)): item for name, item in value.items()}
        value = {
            name: _from_python(item, f"{key}.{name}".lstrip("."), depth + 1) for name, item in names.items()
        }
    elif isinstance(value, list | tuple) or getattr(value, "ndim", None) == 1:
        value = [_from_python(item, key, depth + 1) for item in value]
    return Entry(value, key)
