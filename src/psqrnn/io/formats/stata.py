"""Read a Stata file, choosing between each column's numbers and their value labels."""

import io
import re
import warnings
from contextlib import suppress
from typing import Any

import pandas as pd

from psqrnn.io.formats.encodings import decode
from psqrnn.io.parsing import names
from psqrnn.io.parsing.text import matches
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError

_UNICODE_RELEASE = re.compile(rb"<stata_dta><header><release>(11[89]|1[2-9]\d)")  # Stata 14 and later


def read_stata(name: str, data: bytes, settings: Settings) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the data and each variable's description."""
    try:
        with warnings.catch_warnings(action="ignore"):
            with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as file:
                frame, described, has_labels = file.read(), file.variable_labels(), bool(file.value_labels())
            if has_labels:
                frame = _with_value_labels(frame, data, settings)
    except Exception:  # pandas raises nearly every kind of error on a damaged file
        raise PsqrnnError(f"{name}: the Stata file is damaged; export it again, or as CSV") from None
    if _UNICODE_RELEASE.match(data):
        return frame, described
    # Earlier releases store text in the computer's code page, which pandas reads as Latin-1.
    cells = (cell for column in frame.select_dtypes(exclude="number") for cell in frame[column].unique())
    texts = [
        text
        for text in dict.fromkeys([*frame.columns, *described.values(), *cells])
        if isinstance(text, str) and not text.isascii()
    ]
    if not texts:
        return frame, described
    encoding = decode(name, " ".join(texts).encode("latin-1", "replace"), settings.encoding)[1]
    decoded = {text: text.encode("latin-1", "replace").decode(encoding, "replace") for text in texts}

    def recode(cell: Any) -> Any:
        return decoded.get(cell, cell)

    described = {recode(column): recode(text) for column, text in described.items()}
    return frame.map(recode).rename(columns=recode), described


def _with_value_labels(frame: pd.DataFrame, data: bytes, settings: Settings) -> pd.DataFrame:
    """Replace numbers by their labels, except in years and in a requested variable such as a dummy."""
    parts = []
    try:
        parts.append(pd.read_stata(io.BytesIO(data)))
    except ValueError:  # a label is repeated, and the columns that use it keep their numbers
        for column in frame.columns:
            with suppress(ValueError):
                parts.append(pd.read_stata(io.BytesIO(data), columns=[column]))
    for column, labels in (item for part in parts for item in part.select_dtypes("category").items()):
        heading = str(column)
        is_time = names.find_headings([heading], names.TIME) and frame[heading].between(1800, 2200).all()
        # Labels on only some values, such as -9 for "refused", stay, so that they are not read as amounts.
        is_coded = all(isinstance(label, str) for label in labels.cat.categories)
        if not is_time and not (is_coded and matches(heading, settings.wanted)):
            frame[heading] = labels.astype(object)
    return frame
