"""Tables as CSV, Markdown, LaTeX and HTML. In each of them, users' text stays text."""

import html
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd

from psqrnn.utils.files import write_file

TEXT_COLUMNS = ["unit", "path", "term", "key", "group"]
LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "*": "{*}",
}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"} | {c: "\\" + c for c in "&%$#_{}"}


@dataclass(frozen=True)
class DisplayTable:
    """Finished cells under a caption, for a page or a terminal. The first column names the rows."""

    caption: str
    columns: Mapping[str, Sequence[str]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def text(self, most: int | None = None) -> str:
        more = f"\nand {len(self) - most:,} more" if most is not None and len(self) > most else ""
        return f"{self.caption}\n{to_text(pd.DataFrame(self.columns)[:most])}{more}"

    def __html__(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head = row("th", list(self.columns))
        body = "".join(row("td", cells) for cells in zip(*self.columns.values(), strict=True))
        return (
            f'<figure><figcaption>{html.escape(self.caption)}</figcaption><div class="scroll">'
            f'<table class="numbers"><thead>{head}</thead><tbody>{body}</tbody></table></div></figure>'
        )


def show(value: Any, digits: int = 4) -> str:
    """A cell for reading: numbers to `digits` significant figures or to the unit, and nothing for NaN."""
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return ""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    return (
        f"{float(value):,.0f}"
        if 10 ** (digits - 1) <= abs(float(value)) < 1e15
        else f"{float(value):.{digits}g}"
    )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8, full precision, no index. Text that a spreadsheet would run gets a leading apostrophe.

    Text beyond ASCII brings a byte-order mark, without which Excel misreads it.
    """
    table = table.rename(columns=_inert)
    words = table.select_dtypes(exclude=["number", "bool"])
    text = table.assign(**{name: words[name].map(_inert) for name in words}).to_csv(
        index=False, lineterminator="\n"
    )
    write_file(path, text if text.isascii() else "\ufeff" + text)


def read_csv(path: Path) -> pd.DataFrame:
    """Undo `write_csv`, for a table whose text is in the columns of `TEXT_COLUMNS`."""
    table = pd.read_csv(
        path,
        encoding="utf-8-sig",
        dtype=dict.fromkeys(TEXT_COLUMNS, str),
        keep_default_na=False,  # NA is Namibia
        na_values=[""],
    )
    for name in table.columns.intersection(TEXT_COLUMNS):
        table[name] = table[name].fillna("").str.replace(r"^'([-=+@\t\r])", r"\1", regex=True)
    return table


def to_text(table: pd.DataFrame, digits: int = 4) -> str:
    """Aligned columns, for a terminal."""
    with pd.option_context("display.unicode.east_asian_width", True, "display.max_colwidth", None):
        header, *rows = _cells(table, digits)
        return pd.DataFrame(rows, columns=header).to_string(index=False)


def to_markdown(table: pd.DataFrame, digits: int = 4) -> str:
    rows = [[re.sub(r"([\\`*_|<>\[\]$&~])", r"\\\1", cell) for cell in row] for row in _cells(table, digits)]
    rows.insert(1, ["---:" if right else "---" for right in _numeric(table)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def to_latex(table: pd.DataFrame, digits: int = 4) -> str:
    """A tabular that needs no package."""
    header, *rows = (
        " & ".join(cell.translate(str.maketrans(LATEX)) for cell in row) + r" \\"
        for row in _cells(table, digits)
    )
    columns = "".join("r" if right else "l" for right in _numeric(table))
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def to_html(table: pd.DataFrame, digits: int = 4) -> str:
    """A table that scrolls sideways on a narrow screen."""
    sides = [' class="n"' if right else "" for right in _numeric(table)]
    lines = []
    for index, row in enumerate(_cells(table, digits)):
        tag = "td" if index else "th"
        cells = (f"<{tag}{side}>{html.escape(cell)}</{tag}>" for cell, side in zip(row, sides, strict=True))
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _cells(table: pd.DataFrame, digits: int) -> list[list[str]]:
    rows = [table.columns, *table.itertuples(index=False)]
    return [[" ".join(show(value, digits).split()) for value in row] for row in rows]


def _numeric(table: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]
