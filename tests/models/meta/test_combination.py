import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import ndtri

from psqrnn import Forecaster
from psqrnn.models.meta.combination import Combination, variable_weights
from psqrnn.utils.errors import PsqrnnError


def test_weights_are_inverse_to_squared_errors_and_survive_zeros():
    squares = torch.tensor(
        [[1, 4, 4], [0, 9, 1], [0, 0, 2], [np.nan] * 3, [1e-320, 1, 1]], dtype=torch.float64
    )
    expected = [[4 / 6, 1 / 6, 1 / 6], [1, 0, 0], [0.5, 0.5, 0], [1 / 3] * 3, [1, 0, 0]]
    assert variable_weights(squares).numpy() == pytest.approx(np.array(expected))


def test_weights_come_from_forecasts_out_of_sample(series_split):
    split = series_split([10, 12, 17, 18])
    model = Combination(models=["naive", "drift"], origins=2).fit(split)
    naive, drift = np.array([1, 5, 6]), np.array([2.5, 3, 2])  # errors from 2002, then from 2001
    weight = (drift**2).sum() / ((naive**2).sum() + (drift**2).sum())
    assert model.tables()["weights"].weight.to_numpy() == pytest.approx([weight, 1 - weight])
    assert model.predict(split).point[0] == pytest.approx(18 + (1 - weight) * 8 / 3 * np.array([1, 2, 3]))


def test_without_earlier_errors_the_weights_are_equal_and_it_says_so(series_split):
    split = series_split([10, 12])
    forecast = Combination(models=["naive", "drift"]).fit(split).predict(split)
    assert forecast.point[0] == pytest.approx([13, 14, 15])
    assert forecast.notes[0].code == "equal_weights"


class Normal(Forecaster):
    def __init__(self, mean, deviation, taus):
        self.mean, self.deviation, self.taus = mean, deviation, taus

    def forward(self, split):
        point = np.full(split.steps.shape, float(self.mean))
        return point, self.taus, point[..., None] + self.deviation * ndtri(self.taus)


def test_quantiles_are_averaged_with_the_weights_of_the_points(series_split):
    split, levels = series_split([100] * 6), [0.1, 0.2, 0.8, 0.9]
    members = [Normal(101, 2, [0.1, 0.9]), Normal(98, 7, [0.2, 0.8])]  # weights 0.8 and 0.2
    forecast = Combination(models=members).fit(split).predict(split)
    assert forecast.taus == tuple(levels)
    assert forecast.quantiles[0, 0] == pytest.approx(100.4 + 3 * ndtri(levels))
    # Naive is exact here and takes all the weight, but has no spread of its own.
    forecast = Combination(models=[*members, "naive"]).fit(split).predict(split)
    assert forecast.quantiles[0, 0] == pytest.approx(100 + 3 * ndtri(levels))


def test_a_combination_from_an_earlier_format_stays_a_point_forecast(series_split):
    split = series_split([100] * 6)
    model = Combination(models=[Normal(101, 2, [0.1, 0.9]), "naive"]).fit(split)
    record = {key: value for key, value in model.record.as_dict().items() if key != "combines_quantiles"}
    model.record = type(model.record)(**record)
    assert model.predict(split).quantiles is None


def test_the_members_can_be_changed_after_it_is_made(series_split):
    split, model = series_split([10, 12, 14, 16]), Combination()
    model.models = ["naive", "naive"]
    assert model.clone().fit(split).predict(split).point.tolist() == [[16] * 3]


def test_an_unseen_unit_gets_equal_weights(series_split):
    split = series_split([10, 12, 14, 16])
    model = Combination(models=["naive", "drift"]).fit(split)
    other = replace(split, history=replace(split.history, units=("new",)))
    assert (model.predict(split).point[0, 0], model.predict(other).point[0, 0]) == pytest.approx((18, 17))


def test_one_model_may_join_twice_and_the_settings_are_plain_data(series_split):
    model = Combination(models=["triple_smoothing", {"name": "triple_smoothing", "alpha": 0.5}])
    twin = Combination(**json.loads(json.dumps(model.settings()))).fit(series_split([1, 2, 3, 4, 5]))
    assert [member.alpha for member in twin.members] == [0.15, 0.5]
    assert set(twin.tables()) == {
        "weights",
        "triple_smoothing_1_calculation",
        "triple_smoothing_2_calculation",
    }
    assert not twin.uses_drivers
    assert Combination().uses_drivers


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (["gm11"], "number of model.models"),
        (["gm11", "gm12"], "unknown model 'gm12'"),
        (["gm11", {"alpha": 0.3}], "each of model.models"),
        (["gm11", {"name": "drift", "alpha": 0.3}], "unknown drift setting"),
    ],
)
def test_bad_members_are_refused(models, message):
    with pytest.raises(PsqrnnError, match=message):
        Combination(models=models)
