import numpy as np
import pytest
from scipy.special import expit

from psqrnn.data.panel import Panel
from psqrnn.data.split import make_split
from psqrnn.models.lagged.nlqr import NLQR
from psqrnn.models.lagged.qr import QR


def test_it_finds_a_logistic_curve_that_a_line_misses():
    driver = np.random.default_rng(0).uniform(-4, 4, 40)
    driver[-2] = 2
    y = 10 + 20 * expit(1.5 * np.roll(driver, 1) - 0.5)
    split = make_split(Panel(("a",), np.arange(40), y[None], driver[None, :, None], "y", ("gdp",)), 2, 1)
    curve, line = (cls(lags=1, taus=1).fit(split).predict(split).point.item() for cls in (NLQR, QR))
    assert curve == pytest.approx(y[-1], abs=0.05)
    assert abs(line - y[-1]) > 1
