import numpy as np
import pytest

from psqrnn.data.split import make_split
from psqrnn.io.datasets import load_dataset
from psqrnn.models.series.triple_smoothing import TripleSmoothing
from psqrnn.utils.errors import PsqrnnError


def test_zhou_and_pengs_column_is_the_forecast_of_the_next_year():
    split = make_split(load_dataset("china_energy_drivers"), 3, 1)
    model = TripleSmoothing().fit(split)
    column = model.tables()["calculation"].next_year.to_numpy()
    assert column[[0, 1, 2, -1]] == pytest.approx([213456, 223599.45, 240905.4, 347836.2], abs=0.05)
    assert model.fitted(split)[0] == pytest.approx([np.nan, *column[:-1]], nan_ok=True)
    assert model.predict(split).point[0, 0] == pytest.approx(column[-1])


def test_it_continues_a_parabola(series_split):
    values = 5 + 2 * np.arange(83) + 0.3 * np.arange(83) ** 2
    split = series_split(values[:-3])
    assert TripleSmoothing(alpha=0.4).fit(split).predict(split).point[0] == pytest.approx(values[-3:])


def test_an_alpha_of_one_is_refused():
    with pytest.raises(PsqrnnError, match=r"model\.alpha"):
        TripleSmoothing(alpha=1)
