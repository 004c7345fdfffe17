"""The effect of the year-to-date months on distant years."""

import numpy as np
import pandas as pd
import pytest
from panels import walks

from psqrnn import fit, read_panel
from psqrnn.planning.nowcast import PART


def test_the_months_move_every_year_after_the_fifth_by_the_same_share():
    months = walks(units=4, years=24).y[..., None] * np.random.default_rng(0).normal(1, 0.02, (4, 24, 12))
    months[:, -1, 4:] = np.nan
    index = pd.MultiIndex.from_product([list("ABCD"), range(2000, 2024), range(1, 13)])
    frame = pd.Series(months.ravel(), index, name="y").rename_axis(["unit", "year", "month"])
    panel = read_panel(frame.dropna().reset_index(), monthly="year_to_date")
    forecast = fit(panel, "drift", horizon=12, calibrate=False).forecast
    shares = forecast.parts[PART] / forecast.point
    assert np.abs(shares).min() > 0
    assert shares[:, 5:] == pytest.approx(shares[:, [4]].repeat(7, axis=1))
