"""Save one model of each kind in the current format, with its forecast: python tests/make_saved_models.py

Run it once, when a format version is released. tests/test_saving.py then checks that every later release
opens these files and gives the same forecasts. It never replaces a folder.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from panels import walks

from psqrnn import PSQRNNRegressor, Trainer, fit
from psqrnn.io.checkpoint import VERSION
from psqrnn.models.catalogue import MODELS, PEERS

QUICK = {"horizon": 2, "trainer": Trainer(restarts=2, steps=10, epsilons=[0.1])}


def with_weather_and_months(panel):
    """Add cooling degree days that move the target, and months that end halfway through the last year."""
    random = np.random.default_rng(1)
    cdd = random.normal(1000, 100, panel.y.shape)
    y = panel.y * np.exp(2e-4 * (cdd - 1000))
    months = y[..., None] * random.dirichlet(np.full(12, 500), y.shape)
    y[:, -1], months[:, -1, 6:] = np.nan, np.nan
    return replace(panel, y=y, x=cdd[..., None], drivers=("cdd",), weather=("cdd",), months=months)


def runs():
    """Fit every built-in model, and then each feature that adds to what is saved."""
    driven, longer, awkward = walks(0, 2, 12, elasticity=0.5), walks(0, 3, 20), walks(0, 3, 12)
    awkward.y[1, :-2] = np.nan
    given = pd.DataFrame({"unit": ["total"], "time": [2011], "value": [1.1 * longer.y[:, -1].sum()]})
    names = [*(name for name in MODELS if name not in PEERS), "auto_ets"]
    marked = np.tile(longer.times == 2005, (3, 1))
    peaks = {"peak": longer.y / 5, "system_peak": longer.y.sum(axis=0) / 5.5, "peak_name": "peak_mw"}
    return {name: fit(driven, name, **QUICK) for name in names} | {
        "drivers_ahead": fit(driven, end=1999, drivers_ahead=True, **QUICK),
        "fallback": fit(awkward, **QUICK),
        "given": fit(longer, given=given, **QUICK),
        "peaks_and_abnormal": fit(replace(longer, abnormal=marked, measure="GWh", **peaks), **QUICK),
        "transformed": fit(driven, "psqrnn", transform="log", anchor=True, lags=2, **QUICK),
        "long_horizon": fit(walks(0, 3, 25, elasticity=0.5), horizon=12, elasticities={"d0": [0.2, 0.4]}),
        "per_level": fit(driven, "psqrnn", head="network", transform="growth", taus=3, **QUICK),
        "monotone": fit(driven, "psqrnn", monotone=["d0"], **QUICK),
        "combined_quantiles": fit(driven, "combination", models=["psqrnn_growth", "drift"], **QUICK),
        "weather_and_months": fit(with_weather_and_months(longer), end=2008, months=6, **QUICK),
    }


def save_regressor(folder):
    """Save a regressor, whose file has a format of its own, with later rows and their quantiles."""
    rows = walks(0, 3, 40, elasticity=0.5).to_frame().reset_index()
    rows["kind"] = np.where(rows["time"] % 2, "odd", "even")
    y, later = np.log(rows.pop("y")), rows["time"] > 2026
    model = PSQRNNRegressor(unit="unit", time="time", linear=["time"], random_state=0)
    model.fit(rows[~later], y[~later])
    folder.mkdir()
    model.save(folder / "model.safetensors")
    rows[later].to_csv(folder / "rows.csv", index=False)
    np.savetxt(folder / "quantiles.csv", model.predict_quantiles(rows[later]), delimiter=",")


def main(folder):
    if folder.exists():
        sys.exit(f"{folder} exists, and saved models are never made again; raise checkpoint.VERSION first")
    made = runs()
    folder.mkdir()
    for name, run in made.items():
        run.save(folder / f"{name}.safetensors")
    forecasts = pd.concat({name: run.forecast.to_frame() for name, run in made.items()}, names=["model"])
    forecasts.droplevel(1).to_csv(folder / "forecasts.csv")
    save_regressor(folder / "regressor")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "saved" / f"v{VERSION}")
