"""Score a plan's peak forecasts on ERCOT's eight weather zones, one to five years ahead.

    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/peaks.py [--origins 2013 2020]

Each origin reads the monthly energy and peaks up to its own year, fits the default model to the energy, and
takes the peaks of an empty plan. The benchmark is the last known peak.
"""

import argparse
import warnings

import pandas as pd
from external_data import data_file

import psqrnn

HORIZON = 5


def forecasts(zones: pd.DataFrame, system: pd.DataFrame, origin: int) -> pd.DataFrame:
    """Forecast the peaks from one origin, with and without the system's own history."""
    settings = {"unit": "unit", "target": "energy_mwh", "peak": "peak_mw", "monthly": "sum"}
    tables = {}
    for name, frame in {"with the system's peaks": pd.concat([zones, system]), "zones only": zones}.items():
        exclude = ["aggregates"] if frame is not zones else []
        panel = psqrnn.read_panel(frame[frame["year"] <= origin], exclude=exclude, **settings)
        tables[name] = psqrnn.fit(panel, horizon=HORIZON).plan({}).tables()["peak"]
    return pd.concat(tables, names=["data"]).reset_index(0).assign(origin=origin)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--origins", nargs=2, type=int, default=[2013, 2020], help="the first and the last")
    first, last = parser.parse_args().origins
    zones, system = (pd.read_csv(data_file(f"load/ercot_{name}_monthly.csv")) for name in ("zones", "system"))
    actual = pd.concat([zones, system.assign(unit="total")]).groupby(["unit", "year"])["peak_mw"].max()
    with warnings.catch_warnings(action="ignore", category=psqrnn.PsqrnnWarning):
        table = pd.concat([forecasts(zones, system, origin) for origin in range(first, last + 1)])
    outcome, latest = (
        actual[pd.MultiIndex.from_frame(table[["unit", year]])].to_numpy() for year in ("time", "origin")
    )
    scores = {
        "MAPE": (table["forecast"] / outcome - 1).abs(),
        "bias": table["forecast"] / outcome - 1,
        "last peak's MAPE": abs(latest / outcome - 1),
        "above 50/50": outcome > table["forecast"],
        "above 90/10": outcome > table["q0.9"],
        "below 10%": outcome < table["q0.1"],
    }
    table = table.assign(peak=table["unit"].eq("total").map({True: "system", False: "zones"}), **scores)
    for title, rows in {
        "Years 1-5": table,
        "Year 5": table[table["time"] - table["origin"] == HORIZON],
    }.items():
        groups = rows.groupby(["peak", "data"])
        means = (100 * groups[list(scores)].mean()).round(2).assign(cells=groups.size())
        print(f"{title}, in percent\n{means.to_string()}\n")


if __name__ == "__main__":
    main()
