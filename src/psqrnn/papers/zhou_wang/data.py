"""Reproduce Zhou and Wang's description of the data: missing values, and tests of normality by year.

The variables have the paper's abbreviations. EC is electricity consumption, the rest of `ECONOMIC` are its
economic covariates, and the others describe the weather.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from psqrnn.data.panel import Panel
from psqrnn.papers.comparison import Table, Tolerance, cells, compare, labelled

ECONOMIC = ("EC", "GDP", "VASI", "TRSCG", "TIE")
PRINTED_MISSING = dict.fromkeys(ECONOMIC, 0.0) | {"AAT": 0.33, "AARH": 0.33, "DP": 3.0, "SH": 4.67}
PRINTED_CELLS = 600


def describe(panel: Panel) -> pd.DataFrame:
    """Compute the missing share, skewness, kurtosis and Jarque-Bera test of each variable in each year.

    The kurtosis is 3 for a normal distribution.
    """
    values = np.dstack([panel.y, panel.x])
    count = (~np.isnan(values)).sum(axis=0)
    with np.errstate(invalid="ignore"):  # a variable that is empty or constant in a year has no shape
        centred = values - np.nansum(values, axis=0) / count
        second, third, fourth = (np.nansum(centred**power, axis=0) / count for power in (2, 3, 4))
        skewness, kurtosis = third / second**1.5, fourth / second**2
    statistic = count / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
    columns = {"missing": 1 - count / len(panel.units), "skewness": skewness, "kurtosis": kurtosis}
    columns |= {"jarque_bera": statistic, "p_value": chdtrc(2, statistic)}
    index = pd.MultiIndex.from_product(
        [[panel.target, *panel.drivers], panel.times], names=["variable", "year"]
    )
    return pd.DataFrame({name: column.T.ravel() for name, column in columns.items()}, index).reset_index()


def signs(shape: pd.DataFrame) -> pd.DataFrame:
    """Check the paper's three signs of non-normality, for each row of the table from `describe`."""
    return pd.DataFrame(
        {
            "skewness > 0": shape["skewness"] > 0,
            "kurtosis > 3": shape["kurtosis"] > 3,
            "p < 0.05": shape["p_value"] < 0.05,
        }
    )


def tables(panel: Panel) -> list[Table]:
    shape = describe(panel)
    missing = 100 * shape.groupby("variable", sort=False)["missing"].mean()
    paper = pd.DataFrame(
        {"missing in percent": labelled("variable", PRINTED_MISSING), "cells": PRINTED_CELLS}
    )
    ours = pd.DataFrame({"missing in percent": missing, "cells": panel.y.size}, missing.index)
    lacking = {
        (quantity, variable): "the bundled data lack this variable"
        if variable not in missing
        else (
            "the bundled data start a year later" if quantity == "cells" else "it comes from another source"
        )
        for quantity in paper
        for variable in paper.index
        if quantity == "cells" or variable not in ECONOMIC
    }
    table1 = compare(cells(paper, "quantity"), cells(ours, "quantity"), Tolerance(0.005), lacking=lacking)
    counts = signs(shape).groupby(shape["variable"], sort=False).sum().reset_index()
    return [
        Table(
            "table1", "Table 1: the variables", table1, "The bundled data add PRCP, a precipitation index."
        ),
        Table(
            "normality",
            f"Years out of {len(panel.times)} in which the provinces look other than normal",
            counts,
            "The paper finds all three signs in EC and the economic drivers, and normality in the weather.",
        ),
        Table("description", "Skewness, kurtosis and the Jarque-Bera test by year", shape, digits=3),
    ]
