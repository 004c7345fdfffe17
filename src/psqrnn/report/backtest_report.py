"""Write the report of a backtest, for the terminal and report.html."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from psqrnn.evaluation.ablations import ABLATIONS, UPPER_BOUND
from psqrnn.evaluation.backtest import Backtest
from psqrnn.evaluation.model_labels import BENCHMARKS
from psqrnn.evaluation.significance import SIGNIFICANCE
from psqrnn.report.numbers import percent
from psqrnn.report.optional import optional_figure
from psqrnn.report.page import render_page
from psqrnn.report.tables import DisplayTable, show
from psqrnn.results.quantity import Quantity
from psqrnn.utils.errors import counted
from psqrnn.utils.notes import Note

SHORT_COLUMNS = ("model", "mape", "pinball", "coverage_80", "vs_drift")  # shown on the terminal by default
PERCENT_COLUMNS = ("mape", "rrmse", "pinball", "coverage_80", "width_80")
SIGNIFICANCE_NOTE = (
    f"A gap is within noise unless p is under {SIGNIFICANCE}; since the series share their shocks, "
    "the Diebold-Mariano test counts each origin as one observation, and allows for overlapping horizons."
)
VERDICTS = {
    "better": "that gap is more than noise",
    "worse": "that gap is more than noise",
    "within noise": "that gap is within noise",
    "too few years": "the origins are too few to test that gap",
}


@dataclass(frozen=True, eq=False)
class BacktestReport:
    result: Backtest
    quantity: Quantity
    drivers: str  # whether their future values were known at each origin
    command: str

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of the backtest's folder, by name."""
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
            f"up to {counted(cells['horizon'].max(), 'year')} ahead, with future drivers {self.drivers}."
        )

    @cached_property
    def sentence(self) -> str:
        """A summary of the best model, and of what each kind of outside information did for it.

        Variants with inputs removed (ablations) or with true outcomes supplied (upper bounds) cannot be the
        best model. Naive and drift can only if there is no other model.
        """
        board = self.tables["leaderboard"].set_index("model").dropna(subset="mape")
        if not (fair := [name for name in board.index if not name.endswith(UPPER_BOUND)]):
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
        if gap := VERDICTS.get(best["vs_drift"]):
            text += f" Drift, a straight line, missed by {percent(board['mape']['drift'])}; {gap}."
        held = percent(best["coverage_80"], 0)
        return text + (f" The 80% bands of {name} covered {held} of the outcomes." if held else "")

    def leaderboard(self, short: bool = False) -> DisplayTable:
        board = self.tables["leaderboard"].dropna(axis=1, how="all")
        columns = {
            str(name): [
                percent(value) if name in PERCENT_COLUMNS else show(value, 3) for value in board[name]
            ]
            for name in board
            if name in SHORT_COLUMNS or not short
        }
        return DisplayTable("The models by their mean error, MAPE", columns)

    @cached_property
    def figure(self) -> bytes | None:
        def draw() -> bytes:
            from psqrnn.report.figures import backtest_figure

            return backtest_figure(self.tables["calibration"], self.tables["by_horizon"])

        return optional_figure("The figure", draw)

    @property
    def warnings(self) -> list[Note]:
        return [note for note in self.result.notes if note.is_warning]

    @property
    def notes(self) -> list[Note]:
        return [note for note in self.result.notes if not note.is_warning]

    @property
    def about(self) -> list[str]:
        unit = f"Forecasts and outcomes are in {self.quantity.unit}; scores are fractions."
        return [self.title, self.set_up, unit, self.sentence, *self.warnings, *self.notes, self.command]

    def across(self, by: str, score: str, caption: str) -> DisplayTable:
        """Tabulate one score, with a row for each model and a column for each horizon or origin."""
        table = self.tables[f"by_{by}"].pivot(index="model", columns=by, values=score)
        table = table.loc[self.tables["leaderboard"]["model"]].dropna(how="all")
        columns = {str(name): list(map(percent, table[name])) for name in table}
        return DisplayTable(caption, {"model": list(table.index), **columns})

    def text(self, verbose: bool = False) -> str:
        """Write the result, the leaderboard and the warnings. `verbose` adds every score and note."""
        lines = [f"{self.title}. {self.set_up}", self.sentence, "", self.leaderboard(not verbose).text(), ""]
        if verbose:
            return "\n".join([*lines, SIGNIFICANCE_NOTE, *self.notes, *self.warnings])
        # Most warnings recur at every origin, so each kind is printed once, with a count.
        kinds: dict[str, list[Note]] = {}
        for note in self.warnings:
            kinds.setdefault(note if note.code == "other" else note.code, []).append(note)
        for first, *rest in kinds.values():
            lines.append(f"{first} ({len(rest)} more like this in the report.)" if rest else first)
        notes = counted(len(self.notes), "note")
        return "\n".join([*lines, f"The report has more scores and {notes}; verbose=true prints both."])

    def html(self) -> str:
        return render_page("backtest.html", title=self.title, report=self, key=SIGNIFICANCE_NOTE)
