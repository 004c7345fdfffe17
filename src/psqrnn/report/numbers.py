"""Format numbers for reading, so that those which are compared have the same decimals."""

import math
from collections.abc import Iterable

import pandas as pd

from psqrnn.report.tables import DisplayTable, show

BAND_HEADINGS = {"q0.1": "low (10%)", "q0.9": "high (90%)"}  # the ends of the 80% prediction interval


def rounded(value: float, size: float, sign: str = "") -> str:
    """Round to the decimals that give `size` four significant figures. NaN is blank."""
    if math.isnan(value) or not 1e-6 < abs(size) < 1e15:
        return show(value)
    decimals = max(0, 3 - math.floor(math.log10(abs(size))))
    return f"{value:{sign if round(value, decimals) else ''}z,.{decimals}f}"


def all_rounded(values: Iterable[float], sizes: Iterable[float], sign: str = "") -> list[str]:
    return [rounded(value, size, sign) for value, size in zip(values, sizes, strict=True)]


def percent(share: float, decimals: int = 1, sign: str = "") -> str:
    return "" if math.isnan(share) else f"{share:{sign}z,.{decimals}%}"


def forecast_columns(table: pd.DataFrame, sizes: Iterable[float]) -> dict[str, list[str]]:
    """Format the point forecast, the 80% band and any actual value, rounding each row to suit its size."""
    names = {"forecast": "forecast", **BAND_HEADINGS, "actual": "actual"}
    return {
        heading: all_rounded(table[name], sizes)
        for name, heading in names.items()
        if name in table and table[name].notna().any()
    }


def display_table(caption: str, table: pd.DataFrame, amounts_only: bool = False) -> DisplayTable:
    """Format a frame of numbers, with its index as the first column.

    A column headed "growth ..." or "probability ..." is shown in percent, unless the headings are the user's
    names for `amounts_only`, which then all have the same decimals.
    """
    columns = {str(table.index.name): list(map(str, table.index))}
    for name, values in table.items():
        if not amounts_only and str(name).startswith("growth"):
            cells = [percent(value, sign="+") for value in values]
        elif not amounts_only and str(name).startswith("probability"):
            cells = [percent(value, 0) for value in values]
        else:
            size = (table if amounts_only else comparable(table, str(name))).abs().max().max()
            cells = all_rounded(values, [size] * len(values))
        columns[f"{name} " if name in columns else str(name)] = cells
    return DisplayTable(caption, columns)


def comparable(table: pd.DataFrame, heading: str) -> pd.DataFrame:
    """Select the columns in the same unit of measure as `heading`: those that end in "MW", or the others."""
    return table[[name for name in table if str(name).endswith("MW") == heading.endswith("MW")]]
