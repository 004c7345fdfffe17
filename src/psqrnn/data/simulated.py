"""Simulate a panel whose true quantiles, linear coefficients (beta) and fixed effects are known.

The data follow the PSQRNN model (panel semiparametric quantile regression neural network). A unit is one
series, and a design is a choice of error distribution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from psqrnn.data.panel import Array, Panel
from psqrnn.utils import checks, limits

BETA = np.array([3.0, -1.5])  # the true median slopes of z1 and z2
FIRST_YEAR = 1990
DECILES = tuple(k / 10 for k in range(1, 10))
# Each design's error, as a rising function of a standard normal draw. Every error has a median of zero.
DESIGNS: dict[str, Callable[[Array], Array]] = {
    "normal": lambda draw: draw,
    "skewed": lambda draw: np.expm1(0.75 * draw) / 0.75,  # log-normal
    "heavy_tailed": lambda draw: stdtrit(3, ndtr(draw)),  # Student's t with three degrees of freedom
    "heteroscedastic": lambda draw: draw,  # its spread also depends on x
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel and the truth behind it, as `simulate` returns them.

    Attributes:
        panel: The data, for `psqrnn.fit`.
        effects: Each unit's true alpha_i, centred on their median.
        median: The true median, (units, years).
        spread: The factor on each error, (units, years).
    """

    panel: Panel
    effects: Array
    median: Array
    spread: Array
    noise: float
    design: str

    def beta(self, tau: float = 0.5) -> Array:
        """Return the true coefficients of z1 and z2 at one quantile level."""
        return BETA + np.array([self.noise / 10 * self._errors([tau])[0], 0])

    def quantiles(self, taus: Sequence[float] = DECILES) -> Array:
        """Return the true quantiles given the drivers, (units, years, levels)."""
        return self.median[..., None] + self.spread[..., None] * self._errors(taus)

    def frame(self) -> pd.DataFrame:
        """Return the data as rows, with the columns unit, time, z1, z2, x and y."""
        index = pd.MultiIndex.from_product([self.panel.units, self.panel.times], names=["unit", "time"])
        rows = pd.DataFrame(self.panel.x.reshape(len(index), -1), index, ["z1", "z2", "x"])
        return rows.assign(y=self.panel.y.ravel()).reset_index()

    def tables(self, taus: Sequence[float] = DECILES) -> dict[str, pd.DataFrame]:
        """Return the truth as the frames `true_quantiles`, `true_beta` and `true_effects`."""
        quantiles = self.frame()[["unit", "time"]].copy()
        quantiles[[f"q{tau:g}" for tau in taus]] = self.quantiles(taus).reshape(len(quantiles), -1)
        beta = [(name, tau, self.beta(tau)[k]) for k, name in enumerate(("z1", "z2")) for tau in taus]
        return {
            "true_quantiles": quantiles,
            "true_beta": pd.DataFrame(beta, columns=["variable", "tau", "beta"]),
            "true_effects": pd.DataFrame({"unit": self.panel.units, "effect": self.effects}),
        }

    def _errors(self, taus: Sequence[float]) -> Array:
        checks.levels("taus", taus)
        return DESIGNS[self.design](ndtri(np.asarray(taus)))


def simulate(
    units: int = 30, years: int = 30, noise: float = 1.0, seed: int = 0, design: str = "normal"
) -> Simulation:
    """Draw a panel from y = 50 + 3 z1 - 1.5 z2 + 4 sin(x) + alpha_i + noise (1 + z1 / 10) e.

    z1 trends upward, z2 is stationary, and only the network sees x. The spread grows with z1, so the true
    beta of z1 depends on the quantile level.

    Args:
        units: How many units there are.
        years: How many years each has, from 1990.
        noise: The size of the errors.
        seed: The seed. Designs with one seed share their drivers and effects.
        design: The error e is `normal`, `skewed` (log-normal) or `heavy_tailed` (Student's t with three
            degrees of freedom). With `heteroscedastic` it is normal, and x^2 / 2 is added to its factor.

    Example:
        >>> import psqrnn
        >>> truth = psqrnn.simulate(units=4, years=12, design="skewed")
        >>> truth.beta(0.9).round(2).tolist(), truth.quantiles([0.1, 0.9]).shape
        ([3.22, -1.5], (4, 12, 2))
    """
    years = checks.whole("dataset.years", years, 2, limits.MAX_YEARS)
    units = checks.whole("dataset.units", units, 1, limits.MAX_CELLS // (4 * years))
    noise, design = checks.number("dataset.noise", noise), checks.choice("dataset.design", design, DESIGNS)
    random = np.random.default_rng(checks.whole("dataset.seed", seed, 0))
    shape = (units, years)
    z1 = random.uniform(2, 8, (units, 1)) + np.cumsum(random.normal(0.15, 0.1, shape), axis=1)
    z1 += random.uniform(-1, 1, shape)
    z2, x = random.normal(5, 1, shape), random.uniform(-2.5, 2.5, shape)
    effects = random.normal(0, 4, units)
    effects -= np.median(effects)
    median = 50 + BETA[0] * z1 + BETA[1] * z2 + 4 * np.sin(x) + effects[:, None]
    spread = noise * (1 + z1 / 10)
    if design == "heteroscedastic":
        spread += noise * x**2 / 2
    y = median + spread * DESIGNS[design](random.standard_normal(shape))
    names = tuple(f"unit{index + 1:0{len(str(units))}}" for index in range(units))
    drivers = np.stack([z1, z2, x], axis=-1)
    panel = Panel(names, FIRST_YEAR + np.arange(years), y, drivers, "y", ("z1", "z2", "x"), ("z1", "z2"))
    return Simulation(panel, effects, median, spread, noise, design)
