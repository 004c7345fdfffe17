"""Backtest our models and statsforecast's on three panels that have drivers."""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pandas as pd
from accuracy_data import HORIZON, data_file

import psqrnn
from psqrnn.evaluation import metrics
from psqrnn.report.tables import to_markdown

BANDS = [20, 40, 60, 80]
DECILE_KEYS = [*(f"lo-{band}" for band in BANDS[::-1]), "mean", *(f"hi-{band}" for band in BANDS)]
MEASURES = ["mape", "pinball", "coverage_80"]
EXTERNAL = {
    "US states": ("us_states.csv", "state", "electricity_gwh"),
    "countries": ("countries.csv", "iso3", "electricity_twh"),
}


def panels() -> Iterator[tuple[str, psqrnn.Panel, list[int]]]:
    """Yield each panel with its name and origins. All its other numeric columns are drivers."""
    yield "China", psqrnn.load_dataset("china_provinces"), list(range(2013, 2019))
    if not os.environ.get("PSQRNN_EXTERNAL_DATA"):
        print("PSQRNN_EXTERNAL_DATA is not set, so the US and country panels are skipped.", file=sys.stderr)
        return
    for name, (file, unit, target) in EXTERNAL.items():
        path = data_file(f"external/{file}")
        drivers = list(pd.read_csv(path).select_dtypes("number").columns.drop(["year", target]))
        yield (
            name,
            psqrnn.read_panel(path, unit=unit, time="year", target=target, drivers=drivers),
            list(range(2012, 2018)),
        )


def peer_scores(panel: psqrnn.Panel, origins: list[int]) -> dict[str, list[float]]:
    from statsforecast.models import AutoARIMA, AutoETS, AutoTheta, Naive, RandomWalkWithDrift

    actual = np.concatenate([panel.between(origin + 1, origin + HORIZON).y for origin in origins])
    histories = [y for origin in origins for y in panel.y[:, panel.times <= origin]]
    scores = {}
    for peer in (Naive, RandomWalkWithDrift, AutoETS, AutoARIMA, AutoTheta):
        made = [peer().forecast(y=y.copy(), h=HORIZON, level=BANDS) for y in histories]
        deciles = np.array([np.column_stack([one[key] for key in DECILE_KEYS]) for one in made])
        scores[peer.__name__] = [
            metrics.mape(actual, deciles[..., 4]),
            metrics.pinball_cells(actual, deciles).mean(),
            metrics.covered(actual, deciles[..., 0], deciles[..., -1]).mean(),
        ]
    return scores


def our_scores(
    panel: psqrnn.Panel, origins: list[int], models: list[str], seed: int
) -> dict[str, list[float]]:
    alone = replace(panel, x=panel.x[..., :0], drivers=(), linear=())
    scores = {}
    for model in models:
        for label, data in {model: panel, f"{model}, no drivers": alone}.items():
            result = psqrnn.backtest(
                data, model, origins=origins, horizon=HORIZON, trainer=psqrnn.Trainer(seed=seed)
            )
            scores[label] = list(result.scores().set_index("model").loc[model, MEASURES])
    return scores


def report(models: list[str], seed: int) -> None:
    if not find_spec("statsforecast"):
        sys.exit("statsforecast is not installed; run: pip install -e '.[benchmark]'")

    cells, ratios = {}, {}
    for name, panel, origins in panels():
        peers, ours = (
            peer_scores(panel, origins),
            our_scores(panel, origins, models, seed),
        )
        cells[name] = {
            model: "{:.2f} / {:.2f} / {:.0f}".format(*np.multiply(row, 100))
            for model, row in (peers | ours).items()
        }
        for index, measure in enumerate(["MAPE", "pinball"]):
            best = min(row[index] for row in peers.values())
            ratios[f"{name} {measure}"] = {model: row[index] / best for model, row in ours.items()}
    print("MAPE / pinball / coverage of the 80% band, in percent\n")
    print(to_markdown(pd.DataFrame(cells).rename_axis("model").reset_index()))
    table = pd.DataFrame(ratios)
    print("As a ratio to the best peer on each panel and measure\n")
    table["geometric mean"] = np.exp(np.log(table).mean(axis=1))
    print(to_markdown(table.rename_axis("model").reset_index(), 3))

    for model in models:
        run = psqrnn.fit(
            psqrnn.load_dataset(),
            model,
            scenario=1,
            end=2018,
            calibrate=False,
            trainer=psqrnn.Trainer(seed=seed),
        )
        print(f"{model} with known drivers, China 2014-18: MAPE {run.scores()['mape']:.4f}")
