"""The values that Chen and Chen print, and the tolerances for comparing ours with them.

The regression's terms are GDP growth (G), the investment indicator of four years before (I(-4)), and the
change in the secondary sector's share of GDP (D). Growth rates are in percent.
"""

import pandas as pd

from psqrnn.papers.comparison import Tolerance

TERMS, ENDS = ["G", "I(-4)", "D"], ["low", "high"]


def ranges(rows: dict[int, tuple[float, float]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index", columns=ENDS).rename_axis("year")


# The equations are named by their numbers.
COEFFICIENTS = {"(5)": (1.11904, 0.17232, 2.53056), "(8)": (1.06443, 0.22177, 2.51926)}
P_VALUES = {"(5)": (5.84e-9, 0.0473, 0.0039), "(8)": (4.16e-9, 0.0101, 0.0003)}
ADJUSTED_R2 = {"(5)": 0.975, "(8)": 0.977}
DIAGNOSTICS = {"breusch_pagan_p": 0.80, "shapiro_wilk_p": 0.56}
MAPE = 1.210
INDICATOR = {2014: -0.103, 2015: 0.062, 2016: -0.035}  # I(n - 4), as a fraction
SHARE_CHANGE = ranges({2014: (-1.83, -1.41), 2015: (-2.92, -1.52), 2016: (-2.73, -2.10)})
GROWTH = ranges({2014: (1.979, 3.050), 2015: (1.523, 5.056), 2016: (-0.7, 0.8), 2017: (-1.4, 2.2)})
ERRORS = ranges({2014: (-1.731, -0.700), 2015: (1.034, 4.549)})
LEVEL_2016 = {"low": 5.511, "high": 5.594}  # trillion kWh
COUNCIL_ERRORS = {2014: 3.106, 2015: 3.997}

# Inputs that the paper quotes from others.
EXPECTED_GDP = ranges({2014: (7.5, 7.5), 2015: (7.0, 7.0), 2016: (6.5, 7.0), 2017: (6.5, 6.5)})
COUNCIL = {2014: 7.0, 2015: 4.5}  # the China Electricity Council's forecasts
LEVEL_2015 = 5.550

POINTS = Tolerance(5e-4, 0, 0.5)  # for growth and errors, in percentage points
R2 = Tolerance(5e-4, 0, 0.01)
