import pytest

from psqrnn.data.split import make_split
from psqrnn.io.datasets import load_dataset
from psqrnn.models.series.adaptive_trend import AdaptiveTrend


def test_wang_and_zhangs_predictions():
    split = make_split(load_dataset("china_energy"), 3, 3)
    model = AdaptiveTrend().fit(split)
    table = model.tables()["calculation"].set_index("time")
    assert list(table.predicted[[2002, 2006, 2009]]) == pytest.approx([164130, 283001.9, 316651.5], abs=0.05)
    first, _, third = model.predict(split).point[0]
    assert first == pytest.approx(476093.3, abs=0.05)
    assert third - first == pytest.approx(2 * table.b[2018])
    assert list(table.b[1:]) == pytest.approx(list(table.s2.diff()[1:]))


def test_a_flat_start_does_not_stop_it_following_a_rise(series_split):
    split = series_split([4, 4, 4, 6, 8])
    assert AdaptiveTrend().fit(split).predict(split).point[0] == pytest.approx([10, 12, 14])
