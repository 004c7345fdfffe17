import numpy as np
import pytest
from panels import walks

from psqrnn import Forecaster, Trainer
from psqrnn.data.split import make_split
from psqrnn.models import refits
from psqrnn.models.registry import as_model


class Flat(Forecaster):
    def __init__(self, level=1):
        self.level, self.shift = level, 0

    def forward(self, split):
        return np.full((len(split.units), split.horizon), float(self.level + self.shift))


def test_a_users_models_share_a_refit_only_if_all_their_attributes_agree():
    split, shifted = make_split(walks(units=2)), Flat()
    shifted.shift = 5
    models = Flat(), as_model({"name": Flat, "level": 1}).fit(split), shifted
    with refits.shared():
        plain, twin, other = (refits.forecast_from(model, split, Trainer()) for model in models)
    assert twin is plain
    assert (plain.point[0, 0], other.point[0, 0]) == (1, 6)


def test_a_refit_sees_nothing_after_its_origin_and_drops_units_that_were_too_short():
    panel = walks(units=3, years=10)
    panel.y[0, :7] = np.nan
    split, drift = make_split(panel, horizon=3), as_model("drift")
    refit = refits.refit_at(drift, split, 1997, Trainer())
    assert refit.forecast.point[:, 0] == pytest.approx(panel.y[1:, 7] + (panel.y[1:, 7] - panel.y[1:, 0]) / 7)
    expected = np.column_stack([panel.y[:, 8:], np.full(3, np.nan)]) * [[np.nan], [1], [1]]
    assert np.array_equal(refit.for_all_units(refit.actual, split), expected, equal_nan=True)
    assert refits.refit_at(drift, split, 1990, Trainer()) is None


@pytest.mark.parametrize("name", ["psqrnn_growth", "combination"])
def test_copies_of_a_built_in_model_share_a_refit(name):
    split, model, trainer = make_split(walks(units=2)), as_model(name), Trainer(restarts=1, steps=2)
    with refits.shared():
        assert refits.forecast_from(model, split, trainer) is refits.forecast_from(
            model.clone(), split, trainer
        )
