"""Open files and data frames as tables of text. A file's format is detected from its content."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.io.formats import delimited
from psqrnn.io.formats.encodings import decode
from psqrnn.io.formats.sheets import Book, sheet_tables, stack_years
from psqrnn.io.formats.stata import read_stata
from psqrnn.io.formats.workbooks import read_sheets
from psqrnn.io.layout.header import find_table
from psqrnn.io.layout.table import TextTable, check_size, unnamed
from psqrnn.io.parsing.periods import likely_period
from psqrnn.io.parsing.text import as_text
from psqrnn.io.settings import Settings
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError

_ZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_STATA = re.compile(rb"<stata_d|[\x66-\x73][\x01\x02]\x01")
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")


def open_tables(source: Any, settings: Settings) -> list[TextTable]:
    """Return a table for each frame, file or chosen sheet. Those that hold one year each are stacked."""
    return choose_tables(open_files(source, settings), settings)


def as_pandas(source: Any) -> Any:
    """Convert a Polars frame or an Arrow table to a pandas frame, and return anything else unchanged."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return source
    if hasattr(source, "collect"):  # a lazy frame
        source = source.collect()
    return source.to_pandas() if hasattr(source, "to_pandas") else source


def open_files(source: Any, settings: Settings) -> list[TextTable | Book]:
    frames = (pd.DataFrame, pd.Series)
    source = as_pandas(source)
    sources = [source] if isinstance(source, frames) else list(map(as_pandas, checks.several(source)))
    if not sources or not all(isinstance(item, (str, os.PathLike, *frames)) for item in sources):
        raise PsqrnnError(
            "no data named; give a file or a list of files as dataset.path=..., or a data frame"
        )
    return [
        frame_table(pd.DataFrame(item)) if isinstance(item, frames) else _open(item, settings)
        for item in sources
    ]


def choose_tables(files: list[TextTable | Book], settings: Settings) -> list[TextTable]:
    chosen = (sheet_tables(file, settings.sheet) if isinstance(file, Book) else [file] for file in files)
    return stack_years([table for tables in chosen for table in tables])


def _open(given: str | os.PathLike[str], settings: Settings) -> TextTable | Book:
    name = as_text(os.fspath(given))
    try:
        path = Path(given).expanduser()
        if not path.is_file():
            problem = "a folder or a device, not a file" if path.exists() else "no such file"
            raise PsqrnnError(f"{name}: {problem}; check dataset.path")
        if path.stat().st_size > limits.MAX_FILE_BYTES:
            raise PsqrnnError(
                f"{name}: over {limits.MAX_FILE_BYTES // 2**20} MB; keep only the part you need"
            )
        with path.open("rb") as file:
            start = file.read(8)
            data = b"" if start.startswith((_ZIP, _XLS, _PARQUET)) else start + file.read()
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise PsqrnnError(f"{name}: cannot be opened ({reason}); check dataset.path") from None
    label = as_text(path.stem) or "value"
    if start.startswith((_ZIP, _XLS)):
        return Book(name, label, read_sheets(name, path, start.startswith(_ZIP), settings.sheet))
    if start.startswith(_PARQUET):
        return frame_table(_read_parquet(name, path), name, label, "Parquet")
    if _STATA.match(start):
        frame, described = read_stata(name, data, settings)
        table = frame_table(frame, name, label, "Stata")
        return replace(table, captions=[as_text(described.get(heading, "")) for heading in table.header])
    if start.startswith(_COMPRESSED):
        raise PsqrnnError(f"{name}: a compressed file; unpack it and name the table inside")
    text, encoding = decode(name, data, settings.encoding)
    rows, separator = delimited.split(name, text)
    form = f"{encoding} text separated by {delimited.SEPARATORS[separator]}"
    table = find_table(name, rows, label, form, separator == ";")
    if settings.encoding is None and not encoding.startswith("UTF"):
        return table.with_note(
            "encoding_guessed", f"Read as {encoding}", "if names look wrong, set dataset.encoding"
        )
    return table


def _read_parquet(name: str, path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            about = file.metadata
            check_size(name, about.num_rows, about.num_columns)
            groups = [about.row_group(at) for at in range(about.num_row_groups)]
            if sum(group.total_byte_size for group in groups) > limits.MAX_FILE_BYTES:
                raise PsqrnnError(
                    f"{name}: unpacks to more than {limits.MAX_FILE_BYTES // 2**20} MB; "
                    "keep only the part you need"
                )
            return file.read().to_pandas()
    except PsqrnnError:
        raise
    except Exception:  # pyarrow, and pandas on damaged metadata, raise nearly every kind
        raise PsqrnnError(f"{name}: the Parquet file is damaged; export it again") from None


def frame_table(
    frame: pd.DataFrame, name: str = "the data frame", label: str = "value", form: str = "data frame"
) -> TextTable:
    """Convert a data frame to text, including the levels of its index that are more than row numbers."""
    check_size(name, *frame.shape)
    if frame.empty:
        raise PsqrnnError(f"{name}: empty; it needs a row for each year")
    labels = frame.columns
    while labels.nlevels > 1 and labels.get_level_values(0).nunique() == 1:  # as left by unstack
        label, labels = as_text(labels[0][0]), labels.droplevel(0)
    header = [str(as_text(" ".join(map(str, item)) if isinstance(item, tuple) else item)) for item in labels]
    columns = [frame.iloc[:, at] for at in range(len(header))]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        title = as_text(index.name)
        counts = not title and frame.index.nlevels == 1 and pd.api.types.is_integer_dtype(index)
        if not (title and title in header) and not (counts and not all(map(likely_period, map(str, index)))):
            header, columns = [title, *header], [index, *columns]
    cells = np.empty((len(frame), len(header)), dtype=object)
    for at, column in enumerate(columns):
        cells[:, at] = np.fromiter(map(as_text, column.tolist()), dtype=object, count=len(frame))
    header = [title or unnamed(at) for at, title in enumerate(header)]
    return TextTable(name, header, cells, np.arange(1, len(frame) + 1), label, form)
