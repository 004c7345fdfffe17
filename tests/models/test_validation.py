"""Mistakes in a user's `Forecaster` raise an error or a warning, and never give a silent wrong number."""

import numpy as np
import pandas as pd
import pytest
from panels import walks

from psqrnn import Forecaster, PsqrnnError, Trainer, check_forecaster, fit, read_panel

PANEL = walks(units=3, years=14)
LAST = PANEL.y[:, -1:]
QUICK = {"horizon": 3, "calibrate": False}


def naive(self, split):
    return split.history.y[np.arange(len(split.units)), split.last, None] + 0.0 * split.steps


def mine(forward=naive, **more):
    return type("Mine", (Forecaster,), {"forward": forward, **more})()


def setting(name, value):
    return {"learn": lambda self, split, trainer: setattr(self, name, value)}


def warned(model, panel=PANEL):
    return [note for note in fit(panel, model, **QUICK).forecast.notes if note.is_warning]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"forward": Forecaster.forward}, r"needs a method forward\(self, split\)"),
        ({"forward": lambda self, split: None}, r"\(3, 3\), not NoneType"),
        ({"forward": lambda self, split: np.ones((2, 3))}, r"\(3, 3\), not the shape \(2, 3\)"),
        ({"forward": lambda self, split: (split.steps, [10, 90], split.steps)}, "levels of Mine.forward"),
        ({"forward": lambda self, split: (split.steps, split.steps, [0.1, 0.9])}, "list of levels second"),
        ({"forward": lambda self, split: (split.steps, 9, split.steps)}, "list of levels second"),
        ({"forward": lambda self, split: split.steps * np.nan}, "may hold NaN"),
        ({"forward": lambda self, split: pd.DataFrame(split.steps, [*"xyz"])}, "index it by split.units"),
        ({"forward": lambda self, split, horizon: None}, r"def forward\(self, split\)"),
        ({"learn": lambda self, split: None}, r"def learn\(self, split, trainer\)"),
        ({"min_history": 4}, r"def min_history\(self, split\)"),
        ({"tables": {}}, r"def tables\(self\)"),
        ({"fit": lambda self, split, trainer: self}, "write learn"),
        ({"predict": naive}, "write forward"),
        ({"check": lambda self, y: None}, "choose another name"),
        (setting("fitted", True), "sets self.fitted"),
        (setting("train", LAST), "sets self.train,"),
        (setting("training", LAST), "sets self.training"),
        ({"__init__": lambda self: setattr(self, "eval", 3)}, "sets self.eval"),
    ],
)
def test_mistakes_are_named(methods, message):
    with pytest.raises(PsqrnnError, match=message):
        fit(PANEL, mine(**methods), **QUICK)


def test_data_passed_to_the_models_own_fit_is_sent_to_the_function():
    with pytest.raises(PsqrnnError, match=r"psqrnn.fit\(panel, model\)"):
        mine().fit(PANEL)


def test_unusual_but_sound_methods_and_names_are_taken():
    class Unusual(Forecaster):
        forward = naive
        min_history = staticmethod(lambda split: 3)

        def learn(self, *args, verbose=False):
            self.type, self.parameters = "additive", {"alpha": 0.5}

        def fit(self, split, trainer=None):
            return super().fit(split, trainer)

    assert np.array_equal(fit(PANEL, Unusual(), **QUICK).forecast.point, LAST.repeat(3, axis=1))


@pytest.mark.parametrize(
    "arrange",
    [
        lambda frame: frame.iloc[::-1, ::-1],
        lambda frame: frame.iloc[::-1].T,
        lambda frame: frame.reset_index(drop=True),
        lambda frame: frame.set_axis(["h1", "h2", "h3"], axis=1).iloc[[1, 2, 0]],
    ],
)
def test_a_frame_is_read_by_its_labels(arrange):
    model = mine(
        lambda self, split: arrange(pd.DataFrame(LAST + split.steps, split.units, split.times)),
        in_sample=lambda self, split: pd.DataFrame(split.history.y, split.units).iloc[::-1],
    )
    run = fit(PANEL, model, **QUICK)
    assert np.array_equal(run.forecast.point, LAST + np.array([1, 2, 3]))
    assert run.fitted()["fitted"].equals(run.fitted()["actual"])


@pytest.mark.parametrize(
    "left", [np.log, lambda y: (y - y.mean()) / y.std(), lambda y: 0.03 + 0 * y, np.square]
)
def test_a_forecast_in_other_units_is_warned_of(left):
    model = mine(lambda self, split: left(naive(self, split)))
    assert warned(model)[0].code == "forecast_off_scale"
    with pytest.raises(AssertionError, match="forecasts: Mine forecasts far from"):
        check_forecaster(model)


def test_quantiles_of_the_error_are_warned_of():
    def spread(levels, factors):
        return mine(lambda self, split: (y := naive(self, split), levels, y[..., None] * np.array(factors)))

    assert warned(spread([0.1, 0.9], [-0.1, 0.1]))[0].code == "quantiles_off_scale"
    assert not warned(spread([0.1, 0.9], [0.9, 1.1])) + warned(spread([0.9, 0.95], [1.2, 1.21]))


@pytest.mark.parametrize("y", [np.linspace(100, 3, 12), 5.0 ** np.arange(12), np.arange(12) - 6.0])
def test_a_steep_or_signed_series_is_no_cause_for_a_warning(y):
    def onward(self, split):
        before, last = split.history.y[0, -2:]
        return last * (last / before) ** split.steps if y[1] == 5 else last + (last - before) * split.steps

    panel = read_panel(pd.DataFrame({"year": range(2000, 2012), "y": y}), time="year", target="y")
    assert not [note for note in warned(mine(onward), panel) if "Mine" in note]


def test_drivers_known_ahead_move_only_a_model_that_says_that_it_uses_them():
    def forward(self, split):
        return naive(self, split) + (0 if split.future is None else split.future[..., 0])

    panel = walks(units=2, years=12, elasticity=0.5)
    task = {"end": int(panel.times[-4]), "drivers_ahead": True, **QUICK}
    silent, declared = (
        fit(panel, mine(forward, uses_drivers=uses), **task).forecast for uses in (False, True)
    )
    assert np.array_equal(silent.point, panel.y[:, [-4] * 3]) and silent.notes[-1].is_warning
    assert declared.point == pytest.approx(silent.point + panel.x[:, -3:, 0])


@pytest.mark.parametrize("name", ["gm11", "panel_qr", "psqrnn_growth"])
def test_a_built_in_class_is_subclassed_by_name_and_calibrated_on_its_own_errors(name):
    class Doubled(Forecaster.class_of(name)):
        def forward(self, split):
            return 2 * super().forward(split).point

    task = {"horizon": 2, "trainer": Trainer(restarts=1, steps=5, epsilons=[0.1])}
    plain, doubled = (fit(PANEL, model, **task).forecast for model in (name, Doubled()))
    assert doubled.point == pytest.approx(2 * plain.point, rel=1e-4)
    assert (doubled.at([0.05])[..., 0] < 0.7 * doubled.point).all()
    with pytest.raises(PsqrnnError, match="did you mean"):
        Forecaster.class_of(f"{name}x")
