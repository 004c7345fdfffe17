"""Compare a paper's printed values with ours, and hold the tables and figures of a reproduction."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.job import Job
from psqrnn.papers.claims import NOT_COMPARABLE, Claim
from psqrnn.report.plotting import Drawing
from psqrnn.report.tables import show

Experiment = Callable[..., Job]  # experiment(name, *overrides): the job of configs/experiment/<name>.yaml
SEEDS = (0, 1, 2, 3, 4)
VERDICTS = ("exact", "close", "differs", NOT_COMPARABLE)


@dataclass(frozen=True)
class Tolerance:
    """How near our value must be to a printed one.

    The verdict is "exact" if the gap is at most `exact`, the paper's rounding error. It is "close" if the gap
    is at most the fraction `close` of the printed value, or at most the absolute amount `margin`.
    """

    exact: float
    close: float = 0.05
    margin: float = 0.0

    def verdict(self, paper: float, ours: float) -> str:
        """Return the verdict: empty if the paper prints no value, and `differs` if only ours is missing."""
        if np.isnan(paper):
            return ""
        gap = abs(ours - paper)
        if gap <= self.exact * (1 + 1e-9):
            return "exact"
        return "close" if gap <= max(self.close * abs(paper), self.margin) * (1 + 1e-9) else "differs"

    def agrees(self, paper: float, ours: float) -> bool:
        return self.verdict(paper, ours) in ("exact", "close")

    def __str__(self) -> str:
        bounds = [f"{size:g}{sign}" for size, sign in [(100 * self.close, "%"), (self.margin, "")] if size]
        return f"exact within {self.exact:g}" + (f", close within {' or '.join(bounds)}" if bounds else "")


@dataclass(frozen=True, eq=False)
class Table:
    """A table to write to the file `name`, with `digits` significant figures and without its index.

    A `frame` from `compare` has a row for each printed value. `across` then names the label columns that run
    across the page in the paper, so that the table can be shown in that shape.
    """

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""
    digits: int = 4
    across: tuple[str, ...] = ()

    def in_printed_shape(self) -> pd.DataFrame:
        """Lay the values out as the paper does. Each cell is ours, then the printed value in brackets."""
        frame = self.frame.reset_index(drop=True)
        down = [name for name in frame.columns[: frame.columns.get_loc("paper")] if name not in self.across]
        rows: dict[tuple, dict[str, Any]] = {}
        for record in frame.to_dict("records"):
            labels = {name: record[name] for name in down}
            heading = " ".join(str(record[name]) for name in self.across)
            cell = "-" if np.isnan(record["ours"]) else show(record["ours"], self.digits)
            if not np.isnan(record["paper"]):
                cell += f" ({show(record['paper'], self.digits)})"
            rows.setdefault(tuple(labels.values()), labels)[heading] = cell
        return pd.DataFrame(list(rows.values())).fillna("")

    def verdicts(self) -> Counter[str]:
        return Counter(verdict for verdict in self.frame.get("verdict", ()) if verdict)


@dataclass(frozen=True, eq=False)
class Plot:
    """A figure to write to the file `name`. `draw` fills a Matplotlib figure of `size` inches."""

    name: str
    title: str
    draw: Drawing
    size: tuple[float, float] = (7, 4)
    note: str = ""


@dataclass(frozen=True, eq=False)
class Reproduction:
    """One paper's results. `findings` are sentences on what we found beyond its claims."""

    name: str
    citation: str
    claims: Sequence[Claim]
    findings: Sequence[str]
    tables: Sequence[Table]
    plots: Sequence[Plot] = ()

    def verdicts(self) -> Counter[str]:
        return sum((table.verdicts() for table in self.tables), Counter())

    def table(self, name: str) -> pd.DataFrame:
        return {table.name: table.frame for table in self.tables}[name]


def compare(
    paper: pd.Series,
    ours: pd.Series | Sequence[pd.Series],
    tolerance: Tolerance,
    reason: str | Mapping[Any, str] = "",
    lacking: str | Mapping[Any, str] = "",
) -> pd.DataFrame:
    """Compare printed values with ours, in a table with one row for each entry of `paper`.

    Args:
        paper: The printed values. The names of its index become the label columns.
        ours: Our values under the same labels. Given one series per seed, their median is judged.
        tolerance: Decides the verdicts. For several tolerances in one table, concatenate the frames.
        reason: Why values differ, for all labels or by label. It is kept where the verdict is not exact.
        lacking: What our data lack, for all labels or by label. Such a value is not comparable, even if
            ours is near it, because counting only the near ones would overstate the agreement.
    """
    paper = paper.astype(float)
    if isinstance(ours, pd.Series):
        frame = pd.DataFrame({"ours": ours.reindex(paper.index).astype(float)})
    else:
        frame = spread([series.reindex(paper.index) for series in ours])
    frame.insert(0, "paper", paper)
    frame["difference"] = frame["ours"] - paper
    verdicts, reasons = [], []
    for label, printed, found in zip(paper.index, paper, frame["ours"], strict=True):
        why, lack = (text if isinstance(text, str) else text.get(label, "") for text in (reason, lacking))
        verdict = tolerance.verdict(printed, found)
        verdicts.append(NOT_COMPARABLE if lack and verdict else verdict)
        reasons.append("" if verdicts[-1] in ("exact", "") else lack or why)
    frame = frame.assign(verdict=verdicts, tolerance=str(tolerance), reason=reasons)
    return frame.reset_index()


def spread(by_seed: Sequence[pd.Series]) -> pd.DataFrame:
    """Summarise values over the seeds: the median as `ours`, with the `lowest` and `highest`."""
    values = pd.concat(list(by_seed), axis=1).astype(float)
    return pd.DataFrame(
        {"ours": values.median(axis=1), "lowest": values.min(axis=1), "highest": values.max(axis=1)}
    )


def labelled(name: str, values: Mapping[Any, float]) -> pd.Series:
    """Convert a mapping to a series for `compare`. Its keys become the label column `name`."""
    return pd.Series(dict(values), dtype=float).rename_axis(name)


def cells(table: pd.DataFrame, columns: str) -> pd.Series:
    """Stack a wide table into a series for `compare`. Its column names become the label `columns`."""
    return pd.concat({name: table[name] for name in table}, names=[columns])


def tally(verdicts: Counter[str]) -> str:
    return ", ".join(f"{verdicts[verdict]} {verdict}" for verdict in VERDICTS if verdicts[verdict])
