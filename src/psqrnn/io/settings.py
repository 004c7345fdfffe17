"""Validate and normalise the keywords of `read_panel`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psqrnn.io.parsing.text import as_text, matches, quoted
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError

LAYOUTS = ("auto", "long", "years_across", "units_across")
MONTHLY_RULES = ("sum", "mean", "max", "last")  # how a column's months or quarters become a year
_DECIMALS = {".": "point", ",": "comma"}


@dataclass
class Settings:
    """The keywords of `read_panel`, which documents them. Names are converted to text and to lists.

    Only `drivers` and `linear` keep None, which means their default.
    """

    end: int | None = None
    unit: Any = None
    time: Any = None
    target: Any = None
    drivers: Any = None
    linear: Any = None
    sheet: Any = None
    where: Any = None
    exclude: Any = None
    sum_over: Any = None
    start: int | None = None
    gaps: str = "refuse"
    layout: str = "auto"
    # One rule, or a list of "column=rule" with at most one rule for the other columns.
    monthly: Any = "refuse"
    missing: Any = None
    decimal: str | None = None
    encoding: str | None = None
    weather: Any = None
    normal: Any = None
    label: Any = None
    measure: Any = None
    abnormal: Any = None
    peak: Any = None

    def __post_init__(self) -> None:
        for key in ("time", "target", "encoding", "label", "measure", "peak"):
            if (value := getattr(self, key)) is not None:
                names = _as_names(key, value)
                if len(names) != 1:
                    raise PsqrnnError(f"dataset.{key} takes one name, not {len(names)}")
                setattr(self, key, names[0])
        for key in ("drivers", "linear"):
            if (value := getattr(self, key)) is not None:
                setattr(self, key, _as_names(key, value))
        for key in ("unit", "sum_over", "sheet", "where", "exclude", "missing", "weather"):
            setattr(self, key, [] if (value := getattr(self, key)) is None else _as_names(key, value))
        for condition in self.where:
            if "=" not in condition:
                raise PsqrnnError(f"each of dataset.where must be column=value, not {quoted(condition)}")
        for key in ("start", "end"):
            if (value := getattr(self, key)) is not None:
                setattr(self, key, checks.whole(f"dataset.{key}", value, 0, 9999))
        self.normal = _validate_normal(self.normal, self.weather)
        if self.decimal is not None:
            mark = _DECIMALS.get(str(self.decimal), self.decimal)
            self.decimal = checks.choice("dataset.decimal", mark, _DECIMALS.values())
        checks.choice("dataset.gaps", self.gaps, ("refuse", "trim", "fill"))
        checks.choice("dataset.layout", self.layout, LAYOUTS)
        self.monthly = _validate_monthly(self.monthly)

    @property
    def last_known_year(self) -> int:
        return self.end or 9999

    @property
    def wanted(self) -> list[str]:
        """The variables asked for by name."""
        names = [self.target, *(self.drivers or []), *self.weather, self.peak]
        return [name for name in names if name is not None]

    @property
    def monthly_rules(self) -> dict[str, str]:
        """The rule of each column that `monthly` names, and under "" the rule of the other columns."""
        items = (item.rpartition("=") for item in checks.several(self.monthly))
        return {"": "sum"} | {column.strip(): rule for column, _, rule in items}

    def monthly_rule(self, column: str) -> str:
        """Return the rule by which a column's months become years."""
        rules = self.monthly_rules
        return rules[next(iter(matches(column, rules)), "")]


def _validate_monthly(value: Any) -> str | list[str]:
    if isinstance(value, Mapping):
        value = [f"{column}={rule}" for column, rule in value.items()]
    items = _as_names("monthly", value) or ["refuse"]
    if items == ["refuse"]:
        return "refuse"
    for item in items:
        checks.choice("dataset.monthly", item.rpartition("=")[2], (*MONTHLY_RULES, "year_to_date"))
    if sum("=" not in item for item in items) > 1:
        raise PsqrnnError("dataset.monthly takes one general rule; name the columns, as in [sum,temp=mean]")
    return items[0] if len(items) == 1 and "=" not in items[0] else items


def _validate_normal(value: Any, weather: list[str]) -> list[Any]:
    years = [] if value is None else checks.several(value)
    if years and not weather:
        raise PsqrnnError(
            "dataset.normal is the window of normal weather; name the drivers in dataset.weather"
        )
    if years == ["trend"]:
        return years
    years = [checks.whole("dataset.normal", year, 1, 9999) for year in years]
    if len(years) > 2 or years != sorted(years) or (len(years) == 1 and years[0] > limits.MAX_YEARS):
        raise PsqrnnError(
            f"dataset.normal must be a count of the latest years, [first,last] or trend, not {value!r}"
        )
    return years


def _as_names(key: str, value: Any) -> list[str]:
    items = checks.several(value)
    if any(item is None or isinstance(item, dict | list) for item in items):
        raise PsqrnnError(f"dataset.{key} takes text or a list of texts, not {value!r}")
    return list(dict.fromkeys(str(as_text(item)) for item in items))
