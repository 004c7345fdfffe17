"""The values that He et al. print for Guangdong and California.

MRPE is the paper's name for MAPE, and APFE is one year's absolute percentage error.
"""

from dataclasses import dataclass

import pandas as pd

ALONE, ALL, LASSO = "QRNN, no drivers", "QRNN, all drivers", "LASSO-QRNN"
BASELINES = ("RBF", "BP", "QR", "NLQR")
MRPE, RMSE = "MRPE (%)", "RMSE (%)"


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    per_twh: float  # one TWh, in the bundled table's unit of measure
    first_table: int  # the number of the first of four tables: inputs, settings, forecasts, baselines
    first_figure: (
        int  # the number of the first of four figures: series, path, densities without and with drivers
    )
    candidates: int  # the number of inputs that the LASSO chooses from
    training_rows: int
    selected: dict[str, tuple[int, ...]]  # lags, by our column's name
    penalty: float
    steps: int  # the printed number of training steps
    point: str  # the point forecast in the headline result: median or mode
    errors: dict[tuple[str, str], tuple[float, float]]  # MRPE and RMSE, by model and point
    years: dict[int, tuple[float, float, float]]  # actual, forecast, and APFE (%)
    misprint: str  # how the printed actual values differ from the official ones

    @property
    def experiment(self) -> str:
        return f"he_{self.name.lower()}"

    @property
    def inputs(self) -> set[tuple[str, int]]:
        """The inputs that the paper selects, as pairs of variable and lag."""
        return {(variable, lag) for variable, lags in self.selected.items() for lag in lags}

    def error_table(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_tuples(self.errors, names=["model", "point"])
        return pd.DataFrame(list(self.errors.values()), index, [MRPE, RMSE])

    def year_table(self) -> pd.DataFrame:
        index = pd.Index(list(self.years), name="year")
        return pd.DataFrame(list(self.years.values()), index, ["actual", "forecast", "APFE"])


GUANGDONG = Region(
    name="Guangdong",
    per_twh=10,
    first_table=1,
    first_figure=2,
    candidates=60,
    training_rows=12,
    selected={"electricity_100m_kwh": (1, 3), "secondary_share_pct": (3, 4), "population_10k": (4,)},
    penalty=2,
    steps=100,
    point="mode",
    errors={
        (ALONE, "median"): (15.41, 3.22),
        (ALONE, "mode"): (21.21, 5.63),
        (ALL, "median"): (8.60, 1.10),
        (ALL, "mode"): (5.25, 0.50),
        (LASSO, "median"): (1.83, 0.05),
        (LASSO, "mode"): (1.21, 0.02),
        ("RBF", ""): (14.00, 2.83),
        ("BP", ""): (30.06, 9.44),
        ("QR", "median"): (36.51, 13.41),
        ("QR", "mode"): (8.91, 0.99),
        ("NLQR", "median"): (19.89, 5.24),
        ("NLQR", "mode"): (23.99, 7.09),
    },
    years={
        2011: (419.90, 431.41, 2.74),
        2012: (441.94, 445.06, 0.71),
        2013: (483.01, 483.60, 0.12),
        2014: (523.52, 516.89, 1.27),
        2015: (531.07, 530.25, 0.15),
        2016: (561.01, 548.32, 2.26),
    },
    misprint="2011 and 2012 are printed 20 TWh below the official figures",
)
CALIFORNIA = Region(
    name="California",
    per_twh=1,
    first_table=5,
    first_figure=6,
    candidates=36,
    training_rows=16,
    selected={"total_energy_bbtu": (1, 2, 4), "price_usd_mmbtu": (1, 4), "customers": (2, 3)},
    penalty=5,
    steps=10,
    point="median",
    errors={
        (ALONE, "median"): (7.44, 0.56),
        (ALONE, "mode"): (3.12, 0.10),
        (ALL, "median"): (2.09, 0.05),
        (ALL, "mode"): (3.89, 0.16),
        (LASSO, "median"): (1.29, 0.02),
        (LASSO, "mode"): (2.04, 0.05),
        ("RBF", ""): (6.28, 0.40),
        ("BP", ""): (7.05, 0.50),
        ("QR", "median"): (7.06, 0.50),
        ("QR", "mode"): (3.87, 0.16),
        ("NLQR", "median"): (2.02, 0.04),
        ("NLQR", "mode"): (2.08, 0.05),
    },
    years={
        2010: (258.33, 259.76, 0.48),
        2011: (261.94, 258.45, 1.33),
        2012: (259.54, 257.31, 0.86),
        2013: (261.33, 256.72, 1.77),
        2014: (262.59, 257.07, 2.10),
        2015: (261.17, 258.07, 1.19),
    },
    misprint="2010 is printed as 258.33, but the paper's own error for that year follows from 258.53",
)
REGIONS = (GUANGDONG, CALIFORNIA)
