"""What a run says to people: a few lines for the terminal, and report.html."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from psqrnn.display.optional import optional_figure
from psqrnn.display.page import render_page
from psqrnn.display.tables import show, to_text
from psqrnn.errors import counted, shell_word
from psqrnn.evaluation.metrics import mape
from psqrnn.evaluation.summary import Summary
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.series.drift import Drift
from psqrnn.reading.side_tables import TOTAL
from psqrnn.report import fans
from psqrnn.report.influence import influence_sheet

if TYPE_CHECKING:
    from psqrnn.run import Run

EXTRAS = ("groups", "key_totals", "exceedance", "what_if_totals")  # the tables that a report shows
MOST_CHARTS = 400  # the largest units are drawn; forecast.csv has all
MOST_ROWS, MOST_LINES = 400, 10  # of a table in the page, and on the terminal
MOST_PATHS = 5  # units whose LASSO path is drawn; lasso_path.csv has all
RARE = 0.01  # no history of this length can tell one chance in a thousand from one in a hundred
RATIO = re.compile(r"per.?(capita|head)|%|percent|pct|share|price|intensity|人均|比重|率|价格", re.IGNORECASE)
WIDE = 520
BAND = {"q0.1": "low (10%)", "q0.9": "high (90%)"}
SET_UPS = {1: "with the drivers of those years known", 2: "as a test on held-out years", 3: ""}


@dataclass(frozen=True, eq=False)
class RunReport:
    """`extras` holds any of the tables named in `EXTRAS`."""

    run: "Run"
    summary: Summary
    extras: Mapping[str, pd.DataFrame]
    command: str

    @cached_property
    def total(self) -> Forecast:
        return self.run.forecast.totals()

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The total by year, with its actual where every unit's is known."""
        return with_actual(self.total, self.run.actual.sum(axis=0, keepdims=True))

    @cached_property
    def drift_mape(self) -> float | None:
        """On the same cells; None without actuals, or where a unit is too short for a line."""
        split = self.run.split
        if self.run.scores()["mape"] is None or split.lengths.min() < Drift().min_history(split):
            return None
        return mape(self.run.actual, Drift().fit(split, self.run.trainer).predict(split).point)

    @property
    def title(self) -> str:
        times = self.run.forecast.times
        return f"{self.run.panel.target}: forecast for {times[0]}" + (
            f"-{times[-1]}" if len(times) > 1 else ""
        )

    @property
    def set_up(self) -> str:
        split = self.run.split
        units = f"{len(split.units)} units" if len(split.units) > 1 else "one series"
        if len(split.units) == 1 and split.units[0] != split.history.target:
            units = split.units[0]
        how = f"{self.run.model.name} on {units}, from data for {split.start}-{split.origin}"
        return ", ".join(filter(None, [how, SET_UPS[split.scenario]])) + "."

    @property
    def verdict(self) -> str:
        """The error beside drift's, in plain words."""
        scores = self.run.scores()
        if (ours := scores["mape"]) is None:
            return (
                "These years have no actual values yet; `psqrnn backtest` measures the error on earlier ones."
            )
        known, cells = int((~np.isnan(self.run.actual)).sum()), self.run.actual.size
        text = f"MAPE {ours:.1%} on {counted(known, 'cell')}"
        text += "" if known == cells else f", all that have actual values among {cells:,}"
        if self.drift_mape is not None and self.run.model.name != Drift.name:
            outcome = (
                "beats" if ours < self.drift_mape else "loses to" if ours > self.drift_mape else "equals"
            )
            text += f"; drift, a straight line, has {self.drift_mape:.1%}. The model {outcome} drift here"
        coverage = scores["coverage_80"]
        return (
            text + "." + ("" if coverage is None else f" The 80% band held {coverage:.0%} of the outcomes.")
        )

    @property
    def capacity_note(self) -> str:
        if len(self.run.split.units) == 1 or (self.extras["exceedance"]["unit"] == TOTAL).any():
            return ""
        return f"Each is judged on its own. For the sum of all, give {shell_word('capacity={total:NUMBER}')}."

    @property
    def total_note(self) -> str:
        split = self.run.split
        whole = int(split.history.times[split.first.max()])
        return "" if whole == split.start else f"The total is drawn from {whole}, when the last unit begins."

    @property
    def notes(self) -> list[str]:
        notes = list(self.run.forecast.notes)
        if len(self.run.split.units) > 1 and RATIO.search(self.run.panel.target):
            notes.append("Warning: the target's name suggests a ratio, whose sum over units means little.")
        return sorted(notes, key=lambda note: note.startswith("Warning"))  # last, where a terminal shows them

    @property
    def groupings(self) -> list[tuple[str, str, pd.DataFrame]]:
        """The totals by group and by each of the panel's keys: by what, their file, and the table."""
        found = []
        if "groups" in self.extras:
            found.append(("group", "groups.csv", _brief(self.extras["groups"])))
        if "key_totals" in self.extras:
            for key, table in self.extras["key_totals"].groupby("key", sort=False):
                found.append((str(key), "key_totals.csv", _brief(table)))
        return found

    def text(self) -> str:
        heading = "Total" if len(self.run.split.units) > 1 else "Forecast"
        parts = [
            f"{self.title}. {self.set_up}",
            f"{heading} by year\n{to_text(_brief(self.totals).drop(columns='unit'))}",
        ]
        if len(beta := self.summary.main_levels(0.5)):
            title = "Beta at the level nearest the median, standardised and in the data's units"
            parts.append(f"{title}\n{to_text(beta, 3)}\n{self.summary.notes[0]}")
        for by, file, table in self.groupings:
            last = table[table["year"] == table["year"].max()].head(MOST_LINES)
            parts.append(f"Totals by {by}, from {file}\n{to_text(last)}")
        if "exceedance" in self.extras:
            chances = _chances(self.extras["exceedance"]).head(MOST_LINES)
            table = to_text(chances) if len(chances) else "Under 1% in every year."
            parts.append(
                f"The chance of exceeding capacity, likeliest first\n{table}\n{self.capacity_note}".strip()
            )
        if "what_if_totals" in self.extras:
            parts.append(f"What if: {heading.lower()} by path\n{to_text(self._paths_across())}")
        return "\n\n".join([*parts, "\n".join([self.verdict, *self.notes])])

    @cached_property
    def unit_charts(self) -> list:
        forecast = self.run.forecast
        largest = np.sort(np.argsort(-np.abs(forecast.point[:, -1]), kind="stable")[:MOST_CHARTS])
        draw = partial(fans.fan_charts, self.run.panel, forecast, list(largest))
        return optional_figure("The units' charts", draw) or []

    @cached_property
    def total_chart(self) -> str:
        panel = self.run.panel.select(self.run.forecast.units)
        summed = replace(panel, units=(TOTAL,), y=panel.y.sum(axis=0, keepdims=True), x=panel.x[:1])
        return optional_figure("The total", lambda: fans.fan_charts(summed, self.total, [0], WIDE)[0]) or ""

    @cached_property
    def influence(self) -> bytes | None:
        if self.summary.influence.empty:
            return None
        draw = partial(influence_sheet, self.summary.influence, self.summary.axes)
        return optional_figure("The influences", draw)

    def figures(self) -> dict[str, str | bytes]:
        """By file name. One that cannot be drawn is left out, with a warning."""
        drawn: dict[str, str | bytes | None] = {
            "total.svg": fans.sheet([self.total_chart], WIDE) if self.total_chart else None,
            "fan_charts.svg": fans.sheet(self.unit_charts) if self.unit_charts else None,
            "influence.svg": self.influence,
        }
        if len(paths := self.run.model.tables().get("lasso_path", pd.DataFrame())):
            for number, (unit, path) in enumerate(list(paths.groupby("unit"))[:MOST_PATHS], 1):
                draw = partial(_lasso_figure, str(unit), path)
                drawn[f"lasso_path_{number}.svg"] = optional_figure("A LASSO path", draw)
        return {name: content for name, content in drawn.items() if content is not None}

    def html(self) -> str:
        last = self.totals.iloc[-1]
        units = _brief(with_actual(self.run.forecast, self.run.actual))
        tables = {}
        if self.groupings:
            parts = [table.head(MOST_ROWS).assign(by=by)[["by", *table]] for by, _, table in self.groupings]
            tables["groups"] = (
                pd.concat(parts) if "key_totals" in self.extras else parts[0].drop(columns="by")
            )
        if "what_if_totals" in self.extras:
            tables["what_if"] = _brief(self.extras["what_if_totals"]).drop(columns="unit")
        if "exceedance" in self.extras:
            tables["exceedance"] = _chances(self.extras["exceedance"])
        return render_page(
            "run.html",
            title=self.title,
            report=self,
            last={key: show(last.get(key)) for key in ("time", "forecast", *BAND)},
            totals=_brief(self.totals).drop(columns="unit"),
            units=units[units["year"] == last["time"]].head(MOST_ROWS),
            tables=tables,
            legend=fans.LEGEND,
        )

    def _paths_across(self) -> pd.DataFrame:
        totals = self.extras["what_if_totals"]
        across = totals.pivot(index="time", columns="path", values="forecast")[totals["path"].unique()]
        return across.rename_axis("year").reset_index(allow_duplicates=True)


def with_actual(forecast: Forecast, actual: np.ndarray) -> pd.DataFrame:
    """The layout of forecast.csv."""
    frame = forecast.to_frame()
    frame.insert(2, "actual", actual.ravel())
    return frame


def _lasso_figure(unit: str, path: pd.DataFrame) -> bytes:
    from psqrnn.display.lasso_path import draw_lasso_path
    from psqrnn.display.plotting import render

    return render(partial(draw_lasso_path, path=path, title=unit), (8, 4.5), "svg")


def _brief(table: pd.DataFrame) -> pd.DataFrame:
    """Only the 80% band, and no empty column."""
    wanted = [name for name in ("path", "unit", "time", "forecast", *BAND, "actual") if name in table]
    return table[wanted].dropna(axis=1, how="all").rename(columns={"time": "year", **BAND})


def _chances(exceedance: pd.DataFrame) -> pd.DataFrame:
    """Units by years, the likeliest first, without the units that are safe throughout."""
    across = exceedance.pivot(index="unit", columns="time", values="probability")
    across = across.loc[across.mean(axis=1).sort_values(ascending=False, kind="stable").index]
    at_risk = across[across.max(axis=1) >= RARE].head(MOST_ROWS)
    return at_risk.map(_chance, na_action="ignore").reset_index()


def _chance(probability: float) -> str:
    if RARE <= probability <= 1 - RARE:
        return f"{probability:.0%}"
    return f"under {RARE:.0%}" if probability < RARE else f"over {1 - RARE:.0%}"
