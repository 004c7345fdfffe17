"""Measure the gain from outside knowledge, by backtesting the same model with and without it."""

import pandas as pd
from accuracy_data import data_file

import psqrnn
from psqrnn.report.tables import to_markdown


def trials() -> dict[str, tuple[psqrnn.Panel, range, dict, str, str]]:
    """Return the backtests to run, by label.

    Each is a panel, its origins, the backtest's settings, and the suffixes that the backtest adds to a
    model's name in the rows with and without the knowledge.
    """
    brazil, states = (
        psqrnn.read_panel(data_file(f"monthly/{name}_states.csv"), monthly="year_to_date")
        for name in ("brazil", "us")
    )
    columns = {"unit": "state", "time": "year", "target": "electricity_gwh"}
    weather = psqrnn.read_panel(data_file("external/us_states.csv"), weather=["hdd", "cdd"], **columns)
    countries = psqrnn.read_panel(
        data_file("external/countries.csv"),
        unit="iso3",
        time="year",
        target="electricity_twh",
        drivers=["population"],
    )
    china, truth = psqrnn.load_dataset("china_provinces"), " given the true total (upper bound)"
    return {
        "six months, Brazil's states": (brazil, range(2012, 2019), {"months": 6}, "", " without months"),
        "six months, US states": (states, range(2014, 2020), {"months": 6}, "", " without months"),
        "degree days, US states": (weather, range(2005, 2018), {}, "", " without weather"),
        "the true total, China": (china, range(2013, 2019), {"given": "total"}, truth, ""),
        "population ahead, countries": (
            countries,
            range(2012, 2018),
            {"drivers_ahead": True, "end": 2017},
            "",
            " without drivers ahead",
        ),
    }


def report(models: list[str], seed: int) -> None:
    rows, trainer = [], psqrnn.Trainer(seed=seed, progress=False)
    for label, (panel, origins, settings, informed, plain) in trials().items():
        result = psqrnn.backtest(panel, models, origins=list(origins), trainer=trainer, **settings)
        whole = result.scores().set_index("model")
        first = result.scores("horizon").query("horizon == 1").set_index("model")
        for model in models:
            row = {"knowledge": label, "model": model, "origins": f"{origins[0]}-{origins[-1]}"}
            for name, scores in {"first year": first, "five years": whole}.items():
                row[name] = scores["mape"][model + informed] / scores["mape"][model + plain]
            for name, scores in {"coverage": whole, "in the first year": first}.items():
                row[name] = 100 * scores["coverage_80"][model + informed]
            rows.append(row | {"without": 100 * whole["coverage_80"][model + plain]})
    print("MAPE relative to the model without the knowledge, and coverage of the 80% band in percent\n")
    print(to_markdown(pd.DataFrame(rows), 3))
