"""`read_panel`, which reads a user's files or data frames into a `Panel` of annual series."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.io.formats.sources import open_tables
from psqrnn.io.layout.layout import find_layouts
from psqrnn.io.layout.rows import prepare_rows
from psqrnn.io.records.assemble import assemble
from psqrnn.io.settings import Settings

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Name = str | int
Names = Name | Sequence[Name]


def read_panel(
    source: Source | Sequence[Source],
    *,
    end: int | None = None,
    unit: Names | None = None,
    time: Name | None = None,
    target: Name | None = None,
    drivers: Names | None = None,
    linear: Names | None = None,
    sheet: Names | None = None,
    where: str | Sequence[str] | None = None,
    exclude: Names | None = None,
    sum_over: Names | None = None,
    start: int | None = None,
    gaps: str = "refuse",
    layout: str = "auto",
    monthly: str | Sequence[str] | Mapping[str, str] = "refuse",
    missing: Names | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    weather: Names | None = None,
    normal: int | str | Sequence[int | str] | None = None,
    label: str | None = None,
    measure: str | None = None,
    abnormal: Any = None,
    peak: Name | None = None,
) -> Panel:
    """Read a CSV, TSV, xlsx, xls, Parquet or Stata file, several joined on unit and year, or a data frame.

    A unit is one series, such as a region, and a key column helps to identify it. A driver is an exogenous
    variable. An indicator is a variable whose name is in the rows, not in the header.

    Whatever is detected is recorded in `Panel.notes`. An ambiguous file raises `PsqrnnError`.

    Args:
        source: A path or a data frame, or a list of them.
        end: The last year treated as known. Later years are used only to score a forecast.
        unit: The column of units, or several key columns. A table without one is a single series.
        time: The column of years.
        target: The column or indicator to forecast.
        drivers: Columns or indicators that explain it. By default none, or those of the other files.
        linear: The drivers that also enter a model's linear part. By default all.
        sheet: A workbook's sheet, or several to join.
        where: Keep the rows that meet each "column=value".
        exclude: Units to leave out; "aggregates" stands for totals, subtotals and groups of countries.
        sum_over: Key columns whose rows are added up within each unit and period.
        start: The first year to read.
        gaps: "refuse" a gap in a unit's target, "trim" the unit to its latest consecutive years, or "fill"
            the gap by treating its years as abnormal.
        layout: "auto", "long", "years_across" or "units_across".
        monthly: How months or quarters become years: "sum", "mean", "max" or "last". "year_to_date" sums
            them, and keeps the months of the unfinished year for the forecast. {column: rule}, or a list
            such as ["sum", "temp=mean"], gives columns their own rules. By default they raise an error.
        missing: More cell values that mean missing, such as 0 or -999.
        decimal: "point" or "comma", where the numbers do not show which.
        encoding: A text file's encoding, where it is not found.
        weather: Drivers whose effect is temporary, such as degree days.
        normal: The years of normal weather: a count of the latest, or the first and the last. With
            "trend", normal weather follows a linear trend.
        label: The target in words. By default as the file gives it.
        measure: The target's unit of measure, such as "GWh". By default as the file states it.
        abnormal: Years, or {unit: years}, to leave out when estimating trends and prediction intervals.
        peak: A column of peak demand beside the target. A year's peak is that of its highest month.

    Example:
        >>> frame = pd.DataFrame({"region": ["A", "B"], "2021": [5.0, 7.0], "2022": [6.0, 8.0]})
        >>> read_panel(frame, target="gwh")
        Panel(gwh: 2 units, 2021-2022, drivers [])
    """
    settings = Settings(
        end, unit, time, target, drivers, linear, sheet, where, exclude, sum_over, start, gaps,
        layout, monthly, missing, decimal, encoding, weather, normal, label, measure, abnormal, peak,
    )  # fmt: skip
    return read_source(source, settings)


def read_source(source: Source | Sequence[Source], settings: Settings, find_totals: bool = True) -> Panel:
    """Read a panel with validated settings. `find_totals=False` suits a table known to hold no aggregates."""
    tables = prepare_rows(open_tables(source, settings), settings)
    return assemble(find_layouts(tables, settings), settings, find_totals)
