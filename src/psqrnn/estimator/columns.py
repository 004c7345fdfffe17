"""Validate the columns of X, and encode them as numbers: one-hot for categories, and years for dates.

A unit is a group of rows, such as one region of a panel. Linear columns enter the model's linear part, and
the other inputs feed its network.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from psqrnn.estimator.outliers import gross_outliers
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, counted, listing, unknown
from psqrnn.utils.notes import Note

MAX_CATEGORIES = 200  # in one column; rarer ones are pooled
MAX_NUMERIC_CATEGORIES = 20  # text with more distinct numbers than this was probably meant as numbers
MAX_SD_INFLATION = 3  # outliers that multiply a column's standard deviation by more than this get a warning
DAYS_PER_YEAR = 365.25


class Rows(NamedTuple):
    """Encoded rows, in the original units of measure."""

    features: np.ndarray  # (rows, features): those of the network's columns, then those of the linear ones
    unit: np.ndarray  # (rows,): the unit's number, or -1 for a new unit
    time: np.ndarray  # (rows,): zeros if there is no time column

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(*(column[index] for column in self))


@dataclass
class Encoding:
    """What each column of X is for, and the categories seen in training. Columns are given by position."""

    names: list[str]
    network: list[int]
    linear: list[int]
    unit: int | None
    time: int | None
    signs: list[int]  # for each column: 1 if the quantiles must rise with it, -1 if they must fall, else 0
    dates: list[int]  # the columns that hold dates
    categories: list[list[str] | None]  # for each column, its commonest categories first; None for numbers
    frequencies: list[list[float]]  # for each column, the fraction of the rows in each of those categories
    units: list[str]
    ranges: dict[str, list[float]] = field(default_factory=dict)  # of numeric inputs other than time, by name

    @classmethod
    def learn(
        cls, frame: pd.DataFrame, unit: Any, time: Any, linear: Any, monotone: Any, notes: list[Note]
    ) -> "Encoding":
        """Find the columns that the settings name, and list the categories."""
        unit = None if unit is None else position(frame, "unit", unit)
        time = None if time is None else position(frame, "time", time)
        named = [] if linear is None else checks.several(linear)
        linear = list(dict.fromkeys(position(frame, "linear", name) for name in named))
        if unit is not None and (unit == time or unit in linear):
            raise PsqrnnError(f"the unit column '{frame.columns[unit]}' cannot also be time or linear")
        network = [k for k in range(frame.shape[1]) if k not in (unit, time, *linear)]
        names = [name if isinstance(name, str) else f"x{k}" for k, name in enumerate(frame.columns)]
        encoding = cls(names, network, linear, unit, time, [0] * len(names), [], [], [], [])
        for k, (_, column) in enumerate(frame.items()):
            counts, kind = pd.Series(dtype=float), _kind(column)
            if k == unit:
                encoding.units = _labels(column, names[k]).categories.tolist()
            elif kind == "dates" or (kind == "categories" and k == time):
                encoding.dates.append(k)
            elif kind == "categories":
                counts = _category_frequencies(column, names[k], notes)
            elif k != time:
                encoding.ranges[names[k]] = _training_range(column, names[k], notes)
            encoding.categories.append(counts.index.tolist() or None)
            encoding.frequencies.append(counts.tolist())
        encoding._set_signs(frame, monotone)
        return encoding

    def features(self) -> list[tuple[int, str]]:
        """List each feature's column and name. A linear column's commonest category is its baseline."""
        found = []
        for k in self.network + self.linear:
            if (categories := self.categories[k]) is None:
                found.append((k, self.names[k]))
            else:
                found += [(k, f"{self.names[k]}={label}") for label in categories[self._baselines(k) :]]
        return found

    def encode(self, frame: pd.DataFrame, notes: list[Note]) -> Rows:
        """Encode rows, and add a warning to `notes` for new units and categories, and for far-off values."""
        blocks = [self._encode_column(frame, k, notes) for k in self.network + self.linear]
        features = np.column_stack([np.empty((len(frame), 0)), *blocks])
        time = np.zeros(len(frame)) if self.time is None else self._encode_column(frame, self.time, notes)
        if self.unit is None:
            return Rows(features, np.zeros(len(frame), np.int64), time)
        labels = _labels(frame.iloc[:, self.unit], self.names[self.unit])
        if new := sorted(set(labels.categories) - set(self.units)):
            message = (
                f"the training rows have no {self.names[self.unit]} {listing(new)}; such a unit is predicted "
                "as an average one, with a band widened by the training units' differences"
            )
            notes.append(Note.warning("unseen_unit", message, "check the spelling, or fit with its rows"))
        return Rows(features, labels.set_categories(self.units).codes.astype(np.int64), time)

    def _encode_column(self, frame: pd.DataFrame, k: int, notes: list[Note]) -> np.ndarray:
        column, name, categories = frame.iloc[:, k], self.names[k], self.categories[k]
        if categories is None:
            if (k in self.dates) != (_kind(column) == "dates") and _kind(column) != "categories":
                held = "dates" if k in self.dates else "numbers"
                raise PsqrnnError(f"column '{name}' held {held} in training; give it {held} here too")
            values = finite_numbers(_years(column, name) if k in self.dates else column, f"column '{name}'")
            if name in self.ranges:
                _warn_of_extrapolation(values, name, self.ranges[name], notes)
            return values
        labels = _labels(column, name)
        if new := sorted(set(labels.categories) - set(categories)):
            message = f"{name} {listing(new)} was absent or rare in training, and gets the average category"
            notes.append(Note.warning("unseen_category", message, "check the spelling, or fit with its rows"))
        indicators = np.vstack([np.eye(len(categories)), self.frequencies[k]])  # the last row is for code -1
        return indicators[labels.set_categories(categories).codes, self._baselines(k) :]

    def _baselines(self, k: int) -> int:
        """Count the categories of a column that get no feature of their own."""
        return 1 if k in self.linear else 0

    def _set_signs(self, frame: pd.DataFrame, monotone: Any) -> None:
        if not isinstance(monotone, Mapping):
            monotone = {} if monotone is None else dict.fromkeys(checks.several(monotone), 1)
        for name, sign in monotone.items():
            k = position(frame, "monotone", name)
            if k not in self.network + self.linear or self.categories[k] is not None:
                raise PsqrnnError(f"monotone names '{name}', which is not a numeric input; leave it out")
            self.signs[k] = checks.whole(f"the direction of monotone column '{name}'", sign, -1, 1)


def as_frame(table: Any) -> pd.DataFrame:
    """Return X as a pandas frame. The columns of an array are named by their positions."""
    if not isinstance(table, pd.DataFrame) and hasattr(table, "to_pandas") and hasattr(table, "columns"):
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        array = np.array(table, object) if isinstance(table, list) else table  # keeps numbers beside text
        return pd.DataFrame(check_array(array, dtype=None, ensure_all_finite=False)).infer_objects()
    if table.empty:
        raise PsqrnnError(f"X needs at least one row and one column, but its shape is {table.shape}")
    if table.columns.has_duplicates:
        raise PsqrnnError(f"X has two columns named {listing(table.columns[table.columns.duplicated()])}")
    return table


def position(frame: pd.DataFrame, setting: str, name: Any) -> int:
    """Find a column by its name or its position."""
    if pd.api.types.is_list_like(name) and not isinstance(name, tuple):
        raise PsqrnnError(f"{setting} must name one column, not {name}; join several keys into one column")
    if name in list(frame.columns):
        return list(frame.columns).index(name)
    if isinstance(name, Integral) and 0 <= int(name) < frame.shape[1]:
        return int(name)
    if name in frame.index.names:
        raise PsqrnnError(f"{setting} names '{name}', which is in the index of X; pass X.reset_index()")
    if isinstance(name, str) and isinstance(frame.columns, pd.RangeIndex):
        raise PsqrnnError(
            f"{setting} names '{name}', but X has no column names; give a position or a frame (in a "
            "Pipeline, call set_output(transform='pandas'))"
        )
    raise unknown(f"{setting} column", name, frame.columns)


def finite_numbers(column: pd.Series, name: str) -> np.ndarray:
    """Convert a column to floats, and reject text and missing or infinite values."""
    if column.dtype.kind == "c":
        raise PsqrnnError(f"Complex data not supported, but {name} holds some")
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=DAYS_PER_YEAR)
    try:
        values = column.to_numpy(float, na_value=np.nan)
    except ValueError as error:
        raise PsqrnnError(f"{name} must hold numbers, but: {error}") from None
    _reject_rows(column, ~np.isfinite(values), name, "a missing (NaN) or infinite value")
    return values


def _training_range(column: pd.Series, name: str, notes: list[Note]) -> list[float]:
    """Return a numeric input's minimum and maximum, and warn if a few values would decide its scaling."""
    values = finite_numbers(column, f"column '{name}'")
    far = gross_outliers(values)
    if values.std() > MAX_SD_INFLATION * values[~far].std():
        message = (
            f"column '{name}' has {counted(int(far.sum()), 'value')} very far from the rest, such as "
            f"{values[far][0]:g} at index {column.index[far][0]}, so the model may miss the column's effect"
        )
        fix = "correct or drop those rows, or take the logarithm of a skewed column"
        notes.append(Note.warning("outlying_input", message, fix))
    return [float(values.min()), float(values.max())]


def _warn_of_extrapolation(values: np.ndarray, name: str, limits: list[float], notes: list[Note]) -> None:
    """Warn of values that lie outside the training range by more than its width."""
    low, high = limits
    if (far := (values < low - (high - low)) | (values > high + (high - low))).any():
        message = (
            f"column '{name}' ran from {low:g} to {high:g} in training, but is far outside that in "
            f"{counted(int(far.sum()), 'row')} (such as {values[far][0]:g}), where the fit is unreliable"
        )
        notes.append(Note.warning("far_outside_training", message, "check its unit of measure"))


def _reject_rows(column: pd.Series, bad: np.ndarray, name: str, problem: str) -> None:
    if bad.any():
        raise PsqrnnError(
            f"{name} has {problem} in {counted(int(bad.sum()), 'row')} (index {listing(column.index[bad], 3)}"
            "); drop those rows or fill them in"
        )


def _kind(column: pd.Series) -> str:
    """Tell whether a column holds "numbers", "dates" or "categories"."""
    inferred = pd.api.types.infer_dtype(column)
    if inferred in ("datetime64", "datetime", "date", "period"):
        return "dates"
    text = inferred.startswith("mixed") and any(isinstance(value, str) for value in column)
    return "categories" if text or inferred in ("string", "categorical") else "numbers"


def _labels(column: pd.Series, name: str) -> pd.Categorical:
    """Convert a column to text labels, under which 1 and 1.0 are the same."""
    codes, values = pd.factorize(column)
    _reject_rows(column, codes < 0, f"column '{name}'", "a missing value (NaN)")
    texts = [str(int(v)) if isinstance(v, float) and v.is_integer() else str(v) for v in values.tolist()]
    return pd.Categorical(texts).take(codes)


def _category_frequencies(column: pd.Series, name: str, notes: list[Note]) -> pd.Series:
    counts = pd.Series(_labels(column, name)).value_counts(normalize=True, sort=False)
    numeric = pd.to_numeric(counts.index.astype(str).str.replace(",", ""), errors="coerce").notna().sum()
    if numeric > MAX_NUMERIC_CATEGORIES and not isinstance(column.dtype, pd.CategoricalDtype):
        message = f"column '{name}' holds numbers as text, and is treated as {len(counts)} categories"
        fix = "convert it with pandas.to_numeric, or confirm it with astype('category')"
        notes.append(Note.warning("numbers_as_text", message, fix))
    return counts.sort_values(ascending=False, kind="stable").iloc[:MAX_CATEGORIES]


def _years(column: pd.Series, name: str) -> pd.Series:
    """Convert dates, periods or ISO date strings to years, such as 2020.5."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    try:
        dates = pd.to_datetime(column if column.dtype.kind == "M" else column.astype(str), format="ISO8601")
    except (ValueError, TypeError):
        raise PsqrnnError(
            f"column '{name}' must hold numbers or dates; convert it with pandas.to_datetime or to_numeric"
        ) from None
    since_1970 = pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC")
    return 1970 + since_1970 / pd.Timedelta(days=DAYS_PER_YEAR)
