"""What a backtest says to people: for the terminal, and report.html."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from psqrnn.evaluation.ablations import ABLATIONS
from psqrnn.evaluation.backtest import NOISE, Backtest
from psqrnn.evaluation.model_labels import BENCHMARKS
from psqrnn.report.notebook import is_warning
from psqrnn.report.optional import optional_figure
from psqrnn.report.page import render_page
from psqrnn.report.quantity import Quantity, percent
from psqrnn.report.tables import DisplayTable, show
from psqrnn.utils.errors import counted

MAX_NOTES = 8  # on the terminal
PERCENT = ("mape", "rrmse", "pinball", "coverage_80", "width_80")
KEY = (
    f"A gap is within noise unless p is under {NOISE}; since the units share their years, the test counts "
    "years, not cells."
)
GAPS = {
    "better": "that gap is more than noise",
    "worse": "that gap is more than noise",
    "within noise": "that gap is within noise",
    "too few years": "the years are too few to test that gap",
}


@dataclass(frozen=True, eq=False)
class BacktestReport:
    result: Backtest
    quantity: Quantity
    drivers: str  # what each origin knew of them
    command: str

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The folder's, by name."""
        result = self.result
        tables = {"leaderboard": result.leaderboard()}
        tables |= {f"by_{by}": result.scores(by) for by in ("horizon", "origin", "unit")}
        return tables | {"calibration": result.calibration(), "forecasts": result.forecasts}

    @property
    def title(self) -> str:
        name, measure = self.quantity.name, self.quantity.measure
        return f"{name}{f' ({measure})' if measure not in name else ''}: backtest"

    @cached_property
    def set_up(self) -> str:
        cells = self.result.forecasts
        origins = sorted(cells["origin"].unique())
        return (
            f"{counted(len(origins), 'origin')} in {'-'.join(map(str, sorted({origins[0], origins[-1]})))}, "
            f"up to {counted(cells['horizon'].max(), 'year')} ahead, with the drivers ahead {self.drivers}."
        )

    @cached_property
    def sentence(self) -> str:
        """Of the best model as it was asked for, and what each kind of knowledge did for it.

        That is one that knew no outcome and, if there is such a one, is no benchmark.
        """
        board = self.tables["leaderboard"].set_index("model").dropna(subset="mape")
        if not (fair := [name for name in board.index if not name.endswith("(upper bound)")]):
            return "The outcomes are zero, so the errors have no percentage."
        ablated = {f"{name} {kind}" for name in fair for kind in ABLATIONS}
        asked = [name for name in fair if name not in ablated]
        name = next((name for name in asked if name not in BENCHMARKS), asked[0])
        best = board.loc[name].to_dict()
        text = f"On average, {name} missed the outcome by {percent(best['mape'])}"
        text += ", the least of all." if name == fair[0] else "."
        errors = {kind: board["mape"].get(f"{name} {kind}") for kind in ABLATIONS}
        if without := [f"{percent(error)} {kind}" for kind, error in errors.items() if error is not None]:
            text += f" It missed by {', '.join(without)}."
        if gap := GAPS.get(best["vs_drift"]):
            text += f" Drift, a straight line, missed by {percent(board['mape']['drift'])}; {gap}."
        held = percent(best["coverage_80"], 0)
        return text + (f" The 80% bands of {name} held {held} of the outcomes." if held else "")

    @cached_property
    def leaderboard(self) -> DisplayTable:
        board = self.tables["leaderboard"].dropna(axis=1, how="all")
        columns = {
            str(name): [percent(value) if name in PERCENT else show(value, 3) for value in board[name]]
            for name in board
        }
        return DisplayTable("The models by their mean error, MAPE", columns)

    @cached_property
    def figure(self) -> bytes | None:
        def draw() -> bytes:
            from psqrnn.report.figures import backtest_figure

            return backtest_figure(self.tables["calibration"], self.tables["by_horizon"])

        return optional_figure("The figure", draw)

    @property
    def warnings(self) -> list[str]:
        return [note for note in self.result.notes if is_warning(note)]

    @property
    def notes(self) -> list[str]:
        return [note for note in self.result.notes if not is_warning(note)]

    @property
    def about(self) -> list[str]:
        unit = f"Forecasts and outcomes are in {self.quantity.unit}; scores are fractions."
        return [self.title, self.set_up, unit, self.sentence, *self.warnings, *self.notes, self.command]

    def across(self, by: str, score: str, caption: str) -> DisplayTable:
        """Models by horizons or origins."""
        table = self.tables[f"by_{by}"].pivot(index="model", columns=by, values=score)
        table = table.loc[self.tables["leaderboard"]["model"]].dropna(how="all")
        columns = {str(name): list(map(percent, table[name])) for name in table}
        return DisplayTable(caption, {"model": list(table.index), **columns})

    def text(self) -> str:
        more = ["More notes are in the report."] if len(self.notes) > MAX_NOTES else []
        lines = [f"{self.title}. {self.set_up}", "", self.leaderboard.text(), "", KEY]
        return "\n".join([*lines, *self.notes[:MAX_NOTES], *more, "", self.sentence, *self.warnings])

    def html(self) -> str:
        return render_page("backtest.html", title=self.title, report=self, key=KEY)
