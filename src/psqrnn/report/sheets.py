"""Lay out a formatted worksheet: a title, native charts, and captioned tables one below another."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psqrnn.report.svg import BLUE, GREY, INK, PALETTE
from psqrnn.report.workbook import write_cell

GROWTH = "+0.0%;-0.0%;0.0%"  # the number format of a growth rate
SHARE = "0.0%"  # the number format of a share or a probability
FIRST_WIDTH, WIDTH = 26, 13  # column widths in characters: the first, and the others
CHART_SIZE, CHART_ROWS = (520, 330), 18  # in pixels, and the rows that are kept free for charts
TEXT_COLUMNS = 9  # the columns that a paragraph spans
PAGE_COLUMNS, PAGE_ROWS = 14, 84  # the columns and rows that fit on a printed page
STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15, "font_color": BLUE},
    "caption": {"bold": True, "font_size": 12},
    "text": {"text_wrap": True, "valign": "top"},
    "heading": {"bold": True, "font_color": "white", "bg_color": BLUE, "text_wrap": True, "valign": "bottom"},
    "actual": {"bg_color": "#eef1f5"},
    "footer": {"italic": True, "top": 1},
    "plain": {},
}


class Range(NamedTuple):
    """Where a table stands on its sheet, so that a chart can refer to its cells."""

    sheet: str
    heading_row: int  # the caption is in the row above
    rows: int
    size: float  # its largest absolute value


class Book:
    """An XlsxWriter workbook that makes each cell format once."""

    def __init__(self, workbook: Any) -> None:
        self.workbook, self._formats = workbook, dict[tuple[str, str, str], Any]()

    def format(self, style: str, number: str = "General", align: str = "left") -> Any:
        if (key := (style, number, align)) not in self._formats:
            self._formats[key] = self.workbook.add_format(
                STYLES[style] | {"num_format": number, "align": align}
            )
        return self._formats[key]


class Sheet:
    """A worksheet that is filled from the top. The user's text is only ever written as text."""

    def __init__(self, book: Book, name: str, title: str) -> None:
        self.book, self.name, self.row = book, name, 1
        self.cells = book.workbook.add_worksheet(name)
        self.cells.hide_gridlines(2)
        self.cells.set_paper(9)  # A4
        self.cells.set_footer("&L&A&RPage &P of &N")
        self.cells.fit_to_pages(1, 0)
        self.cells.set_column(0, 0, FIRST_WIDTH)
        self.cells.set_column(1, TEXT_COLUMNS + 2, WIDTH)
        self._chart_row = self._charts = self._columns = 0
        self._page_tops = [0]  # the first row of each printed page
        write_cell(self.cells, 0, 0, title, book.format("title"))

    def caption(self, text: str) -> None:
        write_cell(self.cells, self.row + 1, 0, text, self.book.format("caption"))
        self.row += 2

    def paragraphs(self, texts: Iterable[str]) -> None:
        for text in filter(None, texts):
            self._wrapped(text, 0)
            self.row += 1

    def definitions(self, caption: str, terms: Iterable[tuple[str, str]]) -> None:
        """Write terms in the first column, each with a text that wraps beside it."""
        self.caption(caption)
        for term, text in terms:
            write_cell(self.cells, self.row, 0, term, self.book.format("text"))
            self._wrapped(text, 1, len(term) // FIRST_WIDTH + 1)
            self.row += 1

    def leave_room_for_charts(self) -> None:
        self._chart_row = self.row + 1
        self.row += CHART_ROWS

    def table(
        self,
        caption: str,
        frame: pd.DataFrame,
        formats: Sequence[str],
        actual_rows: int = 0,
        growth: Mapping[str, Sequence[float]] | None = None,
    ) -> Range:
        """Write a frame, with its index as the first column and one number format for each other column.

        The first `actual_rows` are shaded. `growth` holds labelled rows of growth rates to go underneath.
        """
        if self.row + len(frame) + 5 - self._page_tops[-1] > PAGE_ROWS:
            self._page_tops.append(self.row)
            self.cells.set_h_pagebreaks(self._page_tops[1:])
        self.caption(caption)
        size = float(frame.select_dtypes("number").abs().max().max())
        found = Range(self.name, self.row, len(frame), size)
        headings = list(map(str, [frame.index.name, *frame.columns]))
        self._widen(len(headings))
        self.cells.set_row(self.row, 15 * max(len(text) // WIDTH + 1 for text in headings[1:]) + 3)
        self._write_row(headings, "heading", ["General"] * len(formats))
        for number, values in enumerate(frame.itertuples(name=None)):
            self._write_row(values, "actual" if number < actual_rows else "plain", formats)
        for label, rates in (growth or {}).items():
            self._write_row([label, *rates], "footer", [GROWTH] * len(rates))
        return found

    def chart(
        self, table: Range, columns: Iterable[int], axis: str, stacked: bool = False, actual: bool = False
    ) -> None:
        """Draw columns of a table against its first, in the room that was left. Its caption is the title.

        With `actual`, the first of the columns is the history, and is drawn in black.
        """
        kind = {"type": "column", "subtype": "stacked"} if stacked else {"type": "line"}
        chart = self.book.workbook.add_chart(kind)
        first, last = table.heading_row + 1, table.heading_row + table.rows
        for column, colour in zip(columns, chain([INK] if actual else [], cycle(PALETTE)), strict=False):
            style: dict[str, Any] = {"line": {"color": colour, "width": 2}}
            if stacked:
                style = {"fill": {"color": colour}, "gap": 40}
            elif table.rows == 1:
                style["marker"] = {"type": "circle", "fill": {"color": colour}}
            cells = {
                "name": [table.sheet, table.heading_row, column],
                "categories": [table.sheet, first, 0, last, 0],
                "values": [table.sheet, first, column, last, column],
            }
            chart.add_series(cells | style)
        font = {"size": 9, "bold": False, "color": GREY}
        chart.set_title(
            {"name": [table.sheet, table.heading_row - 1, 0], "name_font": {"size": 11, "color": INK}}
        )
        chart.set_x_axis({"num_font": font, "label_position": "low", "interval_unit": table.rows // 10 + 1})
        gridlines = {"visible": True, "line": {"color": "#e4e8ee"}}
        axis = axis.replace("!", "").lstrip("=")  # XlsxWriter would take these for a reference to a cell
        numbers = {"num_font": font, "num_format": "#,##0" if table.size >= 100 else "General"}
        chart.set_y_axis({"name": axis, "name_font": font, "major_gridlines": gridlines} | numbers)
        chart.set_legend({"position": "bottom", "font": font})
        chart.set_size(dict(zip(("width", "height"), CHART_SIZE, strict=True)))
        self.cells.insert_chart(self._chart_row, 0, chart, {"x_offset": self._charts * (CHART_SIZE[0] + 10)})
        self._charts += 1

    def _write_row(self, values: Sequence[Any], style: str, formats: Sequence[str]) -> None:
        write_cell(self.cells, self.row, 0, values[0], self.book.format(style))
        for column, (value, number) in enumerate(zip(values[1:], formats, strict=True), 1):
            write_cell(self.cells, self.row, column, value, self.book.format(style, number, "right"))
        self.row += 1

    def _wrapped(self, text: str, column: int, min_lines: int = 1) -> None:
        style, width = self.book.format("text"), TEXT_COLUMNS * WIDTH + (0 if column else FIRST_WIDTH)
        self.cells.merge_range(self.row, column, self.row, TEXT_COLUMNS, "", style)
        self.cells.set_row(self.row, 15 * max(len(text) // width + 1, min_lines))
        write_cell(self.cells, self.row, column, text, style)

    def _widen(self, columns: int) -> None:
        self._columns = max(self._columns, columns)
        self.cells.set_column(1, max(self._columns, TEXT_COLUMNS + 2), WIDTH)
        if self._columns > PAGE_COLUMNS:
            self.cells.fit_to_pages(-(-self._columns // PAGE_COLUMNS), 0)
            self.cells.repeat_columns(0)
            self.cells.freeze_panes(0, 1)


def amount_format(values: Any) -> str:
    """Choose the number format that shows the largest of `values` to at least four significant figures."""
    size = np.abs(np.nan_to_num(np.asarray(values, dtype=float))).max(initial=0)
    decimals = int(np.clip(3 - np.floor(np.log10(size)), 0, 8)) if size else 0
    return f"#,##0.{'0' * decimals}".rstrip(".")
