"""Write tables as text, CSV, Markdown, LaTeX and HTML, escaping the user's text in each format."""

import html
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd

from psqrnn.utils.errors import format_number
from psqrnn.utils.files import write_file

TEXT_COLUMNS = ["unit", "path", "term", "key", "group"]  # read back as text, so that 06 stays 06
LATEX_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "*": "{*}",
}
LATEX_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"} | {
    c: "\\" + c for c in "&%$#_{}"
}


@dataclass(frozen=True)
class DisplayTable:
    """Formatted cells under a caption, for a page or a terminal. The first column names the rows."""

    caption: str
    columns: Mapping[str, Sequence[str]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def text(self, max_rows: int | None = None) -> str:
        """Lay the table out for a terminal."""
        text = f"{self.caption}\n{to_text(pd.DataFrame(self.columns)[:max_rows])}"
        if max_rows is not None and len(self) > max_rows:
            text += f"\nand {len(self) - max_rows:,} more"
        return text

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
    """Format a cell: a number to `digits` significant figures or as a whole number, and NaN as blank."""
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return ""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    return format_number(float(value), digits)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 at full precision. Text that a spreadsheet would run as a formula gets an apostrophe.

    Text beyond ASCII brings a byte-order mark, without which Excel misreads it.
    """
    table = table.rename(columns=_escape_formula)
    texts = table.select_dtypes(exclude=["number", "bool"])
    text = table.assign(**{name: texts[name].map(_escape_formula) for name in texts}).to_csv(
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
    """Lay a table out in aligned columns, for a terminal."""
    with pd.option_context("display.unicode.east_asian_width", True, "display.max_colwidth", None):
        header, *rows = _formatted_rows(table, digits)
        return pd.DataFrame(rows, columns=header).to_string(index=False)


def to_markdown(table: pd.DataFrame, digits: int = 4) -> str:
    rows = [
        [re.sub(r"([\\`*_|<>\[\]$&~])", r"\\\1", cell) for cell in row]
        for row in _formatted_rows(table, digits)
    ]
    rows.insert(1, ["---:" if right else "---" for right in _numeric(table)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def to_latex(table: pd.DataFrame, digits: int = 4) -> str:
    """Write a LaTeX tabular that needs no package."""
    header, *rows = (
        " & ".join(cell.translate(str.maketrans(LATEX_ESCAPES)) for cell in row) + r" \\"
        for row in _formatted_rows(table, digits)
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
    """Write an HTML table that scrolls sideways on a narrow screen."""
    sides = [' class="n"' if right else "" for right in _numeric(table)]
    lines = []
    for index, row in enumerate(_formatted_rows(table, digits)):
        tag = "td" if index else "th"
        cells = (f"<{tag}{side}>{html.escape(cell)}</{tag}>" for cell, side in zip(row, sides, strict=True))
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def _escape_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _formatted_rows(table: pd.DataFrame, digits: int) -> list[list[str]]:
    rows = [table.columns, *table.itertuples(index=False)]
    return [[" ".join(show(value, digits).split()) for value in row] for row in rows]


def _numeric(table: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]
