import numpy as np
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
