"""Compute the summary tables of a plan (named scenarios), which the report and the workbook each format.

A load block is a named addition to demand, such as electric vehicles, and a driver is an exogenous variable.
"""

import pandas as pd

from psqrnn.planning.plan import BASE, LOSSES, NET
from psqrnn.report.numbers import BAND_HEADINGS
from psqrnn.results.plan import PlanResults
from psqrnn.results.tables import Results

NET_ENERGY = (
    "Net energy is the base forecast plus the load blocks plus losses. Low and high are the ends of the 80% "
    "prediction interval, which takes the scenario's assumptions as certain."
)
PEAKS = (
    "The 50/50 peak is as likely to be exceeded as not. The 90/10 peak has a 10% chance of being exceeded."
)
MARGINS = (
    "A margin is the capacity less the peak; at the 50/50 peak, also less any reserve that the plan sets."
)
ELASTICITIES = "Elasticities: the percent change in energy for a 1% rise in the driver"


def last_year_table(plan: PlanResults) -> pd.DataFrame:
    """Tabulate each scenario's net energy and system peak in the last year."""
    results, net, past = Results(plan.run), plan.totals("scenarios", "forecast"), plan.past_net_energy
    columns = {"net energy": net.iloc[-1]}
    columns |= {name: plan.totals("scenarios", level).iloc[-1] for level, name in BAND_HEADINGS.items()}
    if len(past):
        rates = results.growth(past.to_numpy()[-1], net.to_numpy()[-1], results.last_year - past.index[-1])
        columns[f"growth from {past.index[-1]}"] = pd.Series(rates, net.columns)
    if plan.peaks is not None:
        peaks = {name: system_peak_table(plan, name).iloc[-1] for name in plan.scenarios}
        table = pd.DataFrame(peaks).T.filter(["50/50 peak", "90/10 peak", "margin at 90/10"])
        columns |= {f"{name}, MW": table[name] for name in table}
    return pd.DataFrame(columns).dropna(axis=1, how="all").rename_axis("scenario")


def system_peak_table(plan: PlanResults, scenario: str) -> pd.DataFrame:
    """Tabulate the system's peaks by year and, if it has a capacity, its margins."""
    sources = {"50/50 peak": ("peak", "forecast"), "90/10 peak": ("peak", "q0.9")}
    if "margin" in plan.tables():
        names = {"capacity": "capacity", "margin at 50/50": "margin", "margin at 90/10": "margin_90_10"}
        names["probability of a shortfall"] = "probability"
        sources |= {heading: ("margin", column) for heading, column in names.items()}
    table = pd.DataFrame({name: plan.totals(*source)[scenario] for name, source in sources.items()})
    return table.dropna(axis=1, how="all").rename_axis("year")


def growth_table(plan: PlanResults) -> pd.DataFrame:
    """Tabulate the steps from the last actual total to each scenario's net energy in the last year."""
    table = plan.tables()["scenario_growth"]
    last_year = table[table["time"] == plan.run.split.times[-1]].drop(columns=["unit", "time"])
    modelled = last_year.groupby("scenario", sort=False).sum().drop(columns=BASE).T
    parts = pd.DataFrame({name: plan.components(name).iloc[-1] for name in plan.scenarios}).fillna(0.0)
    blocks = parts.drop([BASE, LOSSES, NET]).add_prefix("block: ", axis=0)
    steps = pd.concat([modelled, blocks, parts.loc[[LOSSES, NET]]])
    return steps.rename({"last": "last actual", NET: "net energy"}).rename_axis("part")


def driver_growth_table(assumed: pd.DataFrame) -> pd.DataFrame:
    """Lay `assumed_growth` out with a row for each growing driver: its past rate, then each scenario's."""
    assumed = assumed.dropna(subset="assumed_growth")
    table = assumed.pivot(index="driver", columns="scenario", values="assumed_growth")
    table = table.reindex(index=assumed["driver"].unique(), columns=assumed["scenario"].unique())
    table.insert(0, "past ten years", assumed.groupby("driver")["past_growth"].first(), allow_duplicates=True)
    return table.rename_axis("driver")


def elasticity_table(plan: PlanResults) -> pd.DataFrame | None:
    """Return the elasticities that the scenarios use, by driver and perhaps class; None without any."""
    table = next(iter(plan.scenarios.values())).run.model.tables().get("elasticities")
    if table is None or not {"driver", "elasticity"} <= {*table}:
        return None
    return table.set_index("driver").dropna(subset="elasticity")
