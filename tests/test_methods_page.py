"""The formulas of docs/methods.md, written out again from that page, against the models."""

import numpy as np
import pandas as pd
import pytest

import psqrnn

STEPS = np.arange(1, 6)
CHANGES = {  # within 1.9 median absolute deviations, so that none is cut back
    "a": [0.03, 0.06, 0.02, 0.055, 0.04, 0.015, 0.065],
    "b": [0.07, 0.035, 0.03, 0.05, 0.075, 0.068, 0.028],
    "c": [0.01, 0.045, 0.005, 0.05, 0.03, 0.048, 0.012],
}


def panel_of(changes):
    levels = {unit: 100 * np.exp(np.cumsum([0, *values])) for unit, values in changes.items()}
    return psqrnn.read_panel(
        pd.DataFrame(levels).add_prefix("unit ").rename(lambda t: t + 2000).T.reset_index()
    )


def mean(values, half_life):
    return np.average(values, axis=-1, weights=0.5 ** (np.arange(values.shape[-1])[::-1] / half_life))


def variance(changes):
    return mean((changes - mean(changes, 10)[..., None]) ** 2, 10)


@pytest.mark.parametrize("units", ["a", "abc"])
def test_the_growth_models_baseline(units):
    panel = panel_of({unit: CHANGES[unit] for unit in units})
    d, n = np.diff(np.log(panel.y)), 7
    g, m, s2 = d.mean(axis=1)[:, None], mean(d, 5)[:, None], variance(d)[:, None] * n / (n - 1)
    line = np.log1p(STEPS * (mean(np.diff(panel.y), 2) / panel.y[:, -1])[:, None]) / STEPS
    centred = d - mean(d, 10)[:, None]
    r = (mean(centred[:, 1:] * centred[:, :-1], 10) / variance(d))[:, None] * n / (n + 7)

    own = (0.5 * line + 0.35 * g) * m**2 / (m**2 + 0.2 * s2)
    shrunk = m.mean() ** 2 / (m.mean() ** 2 + variance(d.mean(axis=0)) * n / (n - 1))
    shared = (0.6 * line + 0.2 * g).mean(axis=0) * shrunk
    p = (1 - 1 / len(units)) * s2.mean() / (s2.mean() + m.var()) * s2 / (s2 + 1.5 * m.var())
    r = r + p / 2 * (r.mean() - r)
    momentum = (d[:, -1:] - m) * np.cumsum(r**STEPS, axis=1) / STEPS

    growth = np.log(psqrnn.fit(panel, calibrate=False).forecast.point / panel.y[:, -1:]) / STEPS
    # So short a record leaves next to no bias term.
    assert growth == pytest.approx((1 - p) * own + p * shared + momentum, abs=2e-5)


def test_the_scores():
    panel = psqrnn.load_dataset("china_provinces", drivers=["GDP"])
    result = psqrnn.backtest(panel, "drift", origins=[2015])
    run = psqrnn.fit(panel, "drift", end=2015)
    y, point, levels = run.actual, run.forecast.point, np.arange(1, 10) / 10
    q = run.forecast.at(levels)
    u = (y[..., None] - q) / y[..., None]
    expected = {
        "mape": np.mean(abs(y - point) / y),
        "rrmse": np.sqrt(np.sum((y - point) ** 2) / np.sum(y**2)),
        "mase": np.mean(abs(y - point) / abs(np.diff(run.split.history.y)).mean(axis=1, keepdims=True)),
        "pinball": np.mean(np.where(u >= 0, levels, 1 - levels) * abs(u)),
        "coverage_80": np.mean((q[..., 0] <= y) & (y <= q[..., -1])),
        "width_80": np.mean((q[..., -1] - q[..., 0]) / y),
    }
    assert result.scores().set_index("model").loc["drift"].to_dict() == pytest.approx(expected)
