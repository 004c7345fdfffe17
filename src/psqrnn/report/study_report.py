"""Write the report of a study, for the terminal and report.html.

A study compares models over several data sets, seeds and forecast origins.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd
import yaml

from psqrnn.evaluation.scoring import NO_VERDICT
from psqrnn.report.optional import optional_figure
from psqrnn.report.page import render_page
from psqrnn.report.study_tables import CONFIDENCE, overall_table, summary_table
from psqrnn.report.tables import DisplayTable
from psqrnn.utils import checks
from psqrnn.utils.errors import counted
from psqrnn.utils.notes import Note

MAX_PRINTED = 6  # with more data sets than this, the terminal shows only their means
FIGURES = ("by_horizon", "calibration")  # the tables that are also drawn


def first_warnings(notes: Iterable[Note]) -> list[Note]:
    """Keep the first warning of each kind, since most recur for every model and data set."""
    kinds: dict[str, list[Note]] = {}
    for note in notes:
        if note.is_warning:
            kinds.setdefault(note.code, []).append(note)
    return [
        first.replaced(message=f"{first.message} (the notes have {len(rest)} more of this kind)")
        if rest
        else first
        for first, *rest in kinds.values()
    ]


def _draw(table: pd.DataFrame, models: list[str]) -> bytes | None:
    from psqrnn.report.figures import study_figure

    return None if table.empty else study_figure(table, models)


@dataclass(frozen=True, eq=False)
class StudyReport:
    tables: dict[str, pd.DataFrame]  # by the names of their CSV files
    notes: tuple[Note, ...]
    record: dict[str, Any]  # `Study.record`
    drawn: dict[str, bytes] = field(default_factory=dict)  # the figures that workers have already drawn

    @property
    def title(self) -> str:
        models, datasets = (len(self.record[key]) for key in ("models", "origins"))
        return f"Study of {counted(models, 'model')} on {counted(datasets, 'data set')}"

    @property
    def legend(self) -> str:
        return (
            "Errors, and the coverage of the 80% prediction interval, are in percent; ± gives the standard "
            f"deviation over seeds. The {CONFIDENCE} holds the models that cannot be told from the best "
            f"(loss: {self.record['config']['loss']}). Few origins give a wide set, or no verdict."
        )

    @property
    def overall(self) -> DisplayTable:
        baselines = list(map(str, checks.several(self.record["config"]["baselines"] or [])))
        return overall_table(self.tables["overall"], baselines)

    def summary(self, dataset: str) -> DisplayTable:
        origins, rows = self.record["origins"][dataset], self.tables["summary"]
        years = "-".join(map(str, sorted({origins[0], origins[-1]})))
        caption = f"{dataset}: {counted(len(origins), 'origin')} in {years}"
        return summary_table(rows[rows["dataset"] == dataset], caption)

    def p_values(self, dataset: str) -> DisplayTable | None:
        """Tabulate the Diebold-Mariano tests of one data set, unless its origins are too few for any."""
        tests = self.tables["diebold_mariano"]
        tests = tests[tests["dataset"] == dataset]
        if tests.empty or (tests["verdict"] == NO_VERDICT).any():
            return None
        models = list(tests["model"].unique())
        cells = {
            (test["model"], test["other"]): f"{test['p_value']:.3f} {test['verdict']}".removesuffix(
                " within noise"
            )
            for test in tests.dropna(subset="p_value").to_dict("records")
        }
        columns = {other: [cells.get((model, other), "") for model in models] for other in models}
        caption = "Diebold-Mariano p-values, and whether the row's model is better or worse than the column's"
        return DisplayTable(caption, {"": models, **columns})

    def figure_jobs(self) -> dict[str, Callable[[], bytes | None]]:
        """Return a picklable function that draws each figure."""
        return {name: partial(_draw, self.tables[name], list(self.record["models"])) for name in FIGURES}

    @cached_property
    def figures(self) -> dict[str, bytes | None]:
        """The PNG files by name; None for one that has nothing to show."""
        return {
            name: self.drawn.get(name) or optional_figure(f"{name}.png", draw)
            for name, draw in self.figure_jobs().items()
        }

    @property
    def failures(self) -> pd.DataFrame:
        """The failed fits, with one row for each cause in each model and data set."""
        causes = self.tables["failures"].groupby(["dataset", "model", "error"], sort=False, as_index=False)
        return causes.agg(fits=("origin", "size"), seed=("seed", "first"), origin=("origin", "first")).rename(
            columns={"seed": "first seed", "origin": "first origin"}
        )

    @property
    def warnings(self) -> list[Note]:
        return first_warnings(self.notes)

    @property
    def provenance(self) -> str:
        return yaml.safe_dump(self.record, allow_unicode=True, sort_keys=False, default_flow_style=None)

    def text(self) -> str:
        datasets = list(self.record["origins"])
        parts = [self.summary(name).text() for name in datasets if len(datasets) <= MAX_PRINTED]
        if parts:
            parts.append(self.legend)
        if len(datasets) > 1:
            parts.append(self.overall.text())
        return "\n\n".join([*parts, *self.warnings])

    def html(self) -> str:
        return render_page("study.html", title=self.title, report=self)
