"""Compare settings of `model=psqrnn` with drift in scenario 1, on China, the US states and the countries.

    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/annual_networks.py choose
    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/annual_networks.py report

`choose` scores every candidate on early origins, whose forecast years end before those of `report` begin.
`report` scores the chosen one beside logs. Both forecast five years, with the true drivers, uncalibrated.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import psqrnn
from psqrnn.report.tables import to_markdown

HORIZON = 5
EXTERNAL = {  # each panel's file, and its columns of series names and of the target
    "US states": ("us_states.csv", "state", "electricity_gwh"),
    "countries": ("countries.csv", "iso3", "electricity_twh"),
}
ORIGINS = {
    "choose": {"China": [2006, 2008], "US states": [2002, 2007], "countries": [2002, 2007]},
    "report": {"China": range(2013, 2019), "US states": range(2012, 2018), "countries": range(2012, 2018)},
}
CANDIDATES = [
    {"transform": transform, "anchor": True, "lambda1": lambda1, "lambda2": lambda2, "early_stopping": False}
    for transform, lambda1 in (("log", 0.005), ("growth", 0.005), ("growth", 0.2))
    for lambda2 in (0.01, 1.0, 100.0)
]
CANDIDATES += [{"transform": name, "anchor": True, "early_stopping": True} for name in ("log", "growth")]
CANDIDATES += [{"transform": "growth", "anchor": True, "lambda1": 0.2, "early_stopping": True}]
REPORTED = [
    {"transform": "growth", "anchor": True},  # the best candidate; growth stops early by default
    {"transform": "log", "anchor": True},
]


def panels() -> Iterator[tuple[str, psqrnn.Panel]]:
    """Yield each panel with its name. All its other numeric columns are drivers."""
    yield "China", psqrnn.load_dataset("china_provinces")
    for name, (file, unit, target) in EXTERNAL.items():
        path = Path(os.environ["PSQRNN_EXTERNAL_DATA"]) / "external" / file
        drivers = list(pd.read_csv(path).select_dtypes("number").columns.drop(["year", target]))
        yield name, psqrnn.read_panel(path, unit=unit, time="year", target=target, drivers=drivers)


def mean_mape(panel: psqrnn.Panel, origins: Any, model: str, settings: dict[str, Any]) -> float:
    """Return the MAPE in percent, averaged over the origins."""
    settings = dict(settings)
    settings["trainer"] = psqrnn.Trainer(early_stopping=settings.pop("early_stopping", None))
    runs = (
        psqrnn.fit(panel, model, scenario=1, horizon=HORIZON, end=year + HORIZON, calibrate=False, **settings)
        for year in origins
    )
    return 100 * pd.Series([run.scores()["mape"] for run in runs]).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("step", choices=ORIGINS)
    step = parser.parse_args().step
    if "PSQRNN_EXTERNAL_DATA" not in os.environ:
        parser.error("set PSQRNN_EXTERNAL_DATA to the folder that holds external/")
    warnings.simplefilter("ignore", psqrnn.PsqrnnWarning)
    models = [("drift", {}), ("panel_qr", {"transform": "log", "anchor": True})]
    models += [("psqrnn", settings) for settings in (CANDIDATES if step == "choose" else REPORTED)]
    labels = [" ".join([model, *(f"{k}={v}" for k, v in settings.items())]) for model, settings in models]
    columns = {
        name: [mean_mape(panel, ORIGINS[step][name], *model) for model in models] for name, panel in panels()
    }
    table = pd.DataFrame(columns, labels)
    table["mean ratio to drift"] = (table / table.loc["drift"]).mean(axis=1)
    print(to_markdown(table.round(3).rename_axis("model").reset_index()))


if __name__ == "__main__":
    main()
