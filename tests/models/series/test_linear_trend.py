import numpy as np
import pytest

from psqrnn.data.split import make_split
from psqrnn.io.datasets import load_dataset
from psqrnn.models.series.linear_trend import LinearTrend


def test_it_is_numpys_line():
    split = make_split(load_dataset("china_energy"), 3, 2)
    model, line = LinearTrend().fit(split), np.polyfit(split.history.times, split.history.y[0], 1)
    assert model.predict(split).point[0] == pytest.approx(np.polyval(line, [2019, 2020]))
    assert model.tables()["trend"].slope[0] == pytest.approx(line[0])
