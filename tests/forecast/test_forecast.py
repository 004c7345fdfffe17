import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from psqrnn import Forecast, PsqrnnError, PsqrnnWarning
from psqrnn.forecast.forecast import LEVELS

UNITS, TIMES = ("NA", "01", "c", "d"), np.array([2020, 2021])


def normal_forecast(correlation=0.0):
    """Four units, each normal with mean 100 and deviation 10."""
    random = np.random.default_rng(0)
    changes = np.sqrt(correlation) * random.normal(size=400) + np.sqrt(1 - correlation) * random.normal(
        size=(4, 400)
    )
    quantiles = np.broadcast_to(norm.ppf(LEVELS, 100, 10), (4, 2, len(LEVELS)))
    return Forecast(UNITS, TIMES, np.full((4, 2), 100.0), LEVELS, quantiles, changes=changes)


def test_other_levels_of_a_normal_are_exact():
    with pytest.warns(PsqrnnWarning, match="extrapolated"):
        assert normal_forecast().at([0.999, 0.25])[0, 0] == pytest.approx(norm.ppf([0.999, 0.25], 100, 10))
    with pytest.raises(PsqrnnError, match="from 0 to 1"):
        normal_forecast().at(90)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_the_totals_band_is_that_of_a_sum_of_correlated_normals(correlation):
    total = normal_forecast(correlation).totals()
    assert total.point.tolist() == [[400, 400]]
    expected = 10 * np.sqrt(4 + 12 * correlation) * norm.ppf([0.1, 0.9])
    assert total.at([0.1, 0.9])[0, 0] - 400 == pytest.approx(expected, rel=0.06)


def test_groups_come_from_a_mapping_or_a_file(tmp_path):
    (tmp_path / "g.csv").write_text("Unit,Group\nNA,north\n01,south\nc,north\n")
    forecast = normal_forecast()
    for groups in ({"NA": "north", "01": "south", "c": "north"}, str(tmp_path / "g.csv")):
        totals = forecast.totals(groups)
        assert totals.units == ("north", "south")
        assert totals.point[:, 0].tolist() == [200, 100]
        assert np.array_equal(totals.quantiles[1], forecast.quantiles[1])


def test_exceedance_is_the_upper_tail():
    forecast = normal_forecast()
    assert forecast.exceedance(125)["probability"].tolist() == pytest.approx([norm.sf(2.5)] * 8)
    table = pd.DataFrame({"unit": ["c", "c", "d"], "year": [2021, 2030, 2020], "capacity": [100, 5, 87]})
    found = forecast.exceedance(table)
    assert found[["unit", "time"]].to_numpy().tolist() == [["c", 2021], ["d", 2020]]
    assert found["probability"].tolist() == pytest.approx([0.5, norm.sf(-1.3)])


def test_a_forecast_without_spread_exceeds_surely_or_never():
    sure = Forecast(("a",), TIMES, np.full((1, 2), 5.0), (0.1, 0.9), np.full((1, 2, 2), 5.0))
    assert [sure.exceedance(value)["probability"][0] for value in (4, 5, 6)] == [1, 0, 0]


def test_the_density_peaks_at_the_centre():
    assert normal_forecast().density().mode == pytest.approx(np.full((4, 2), 100), abs=1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"unit": ["e"], "capacity": [1]}, "unknown unit 'e'"),
        ({"unit": ["c", "c"], "capacity": [1, 2]}, "gives c twice"),
        ({"unit": ["c"], "capacity": ["big"]}, "big"),
        ({"unit": ["c"], "limit": [1]}, "capacity"),
        ({"unit": ["c"], "time": [1999], "capacity": [1]}, "give 2020-2021"),
    ],
)
def test_a_faulty_table_is_refused(table, message):
    with pytest.raises(PsqrnnError, match=message):
        normal_forecast().exceedance(pd.DataFrame(table))


def test_a_bloc_that_moves_together_gets_the_band_of_its_own_correlation():
    random = np.random.default_rng(0)
    changes = np.sqrt(0.8) * random.normal(size=(2, 100)).repeat(10, axis=0) + np.sqrt(0.2) * random.normal(
        size=(20, 100)
    )
    units, quantiles = (
        tuple(f"{n:02}" for n in range(20)),
        np.broadcast_to(norm.ppf(LEVELS), (20, 1, len(LEVELS))),
    )
    forecast = Forecast(units, TIMES[:1], np.zeros((20, 1)), LEVELS, quantiles, changes=changes)
    blocs = forecast.totals({unit: unit[0] for unit in units})
    assert blocs.at(0.9).ravel() == pytest.approx(np.sqrt(10 + 90 * 0.8) * norm.ppf(0.9), rel=0.1)
