"""Write the reproductions of the papers as terminal text, and as a folder of tables, figures and HTML."""

import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from psqrnn.papers.claims import NOT_COMPARABLE, RULE, claims_frame, claims_tally
from psqrnn.papers.comparison import Reproduction, Table, tally
from psqrnn.report.page import render_page
from psqrnn.report.plotting import render
from psqrnn.report.tables import to_latex, to_markdown, write_csv
from psqrnn.utils.files import new_folder, write_file

PAGE = "index.html"
PRINTED_SHAPE = "Each cell is our value, then the printed one in brackets. The CSV file has the verdicts."
MAX_UNFOLDED_ROWS = 40  # the page collapses a table with more rows than this
MAX_CELL = 45  # characters past which a column of a LaTeX table wraps


def write_reproductions(papers: Sequence[Reproduction], path: Path, overwrite: bool = False) -> None:
    """Write `index.html`, and a folder for each paper."""
    with new_folder(path, overwrite) as folder:
        sections = [_write_paper(paper, folder / paper.name) for paper in papers]
        page = render_page(
            "papers.html", title="The papers, reproduced", papers=sections, rule=RULE, long=MAX_UNFOLDED_ROWS
        )
        write_file(folder / PAGE, page)


def as_text(paper: Reproduction) -> str:
    """Format a paper's claims, verdicts and findings for a terminal."""
    width = min(max(shutil.get_terminal_size().columns, 60), 110)

    def wrapped(text: str, label: str = "", indent: int = 23) -> str:
        first, rest = f"  {label}".ljust(indent)[:indent], " " * indent
        return textwrap.fill(
            text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
        )

    lines = [wrapped(paper.citation, indent=0)]
    for claim in paper.claims:
        lines += [wrapped(claim.text, claim.verdict), wrapped(claim.evidence, indent=25)]
        if claim.others:
            lines.append(wrapped(claim.others, indent=25))
    lines += [wrapped(finding, "" if n else "we also find") for n, finding in enumerate(paper.findings)]
    return "\n".join([*lines, wrapped(f"{tally(paper.verdicts())}.", "printed values")])


def for_reading(table: Table) -> tuple[pd.DataFrame, list[str]]:
    """Move a table's tolerances and reasons into footnotes. Return the table and the footnotes."""
    frame = table.frame.reset_index(drop=True)
    if "tolerance" not in frame:
        return frame, []
    last = [name for name in ("lowest", "highest", "difference", "verdict") if name in frame]
    rules, reasons = (frame.pop(name).fillna("") for name in ("tolerance", "reason"))
    frame = frame[[*frame.columns.drop(last), *last]].copy()
    frame["difference"] = [float(f"{round(gap, 12):.3g}") + 0.0 for gap in frame["difference"]]
    rules = rules.where(~frame["verdict"].isin(["", NOT_COMPARABLE]), "")
    applied = set(rules) - {""}
    texts = [rules] if len(applied) > 1 else []
    notes = [] if texts else [f"Verdicts: {rule}." for rule in applied]
    texts.append(reasons)
    marks = {text: n for n, text in enumerate(dict.fromkeys(filter(None, pd.concat(texts))), 1)}
    if marks:
        frame["notes"] = [
            " ".join(f"({marks[text]})" for text in row if text) for row in zip(*texts, strict=True)
        ]
    return frame, notes + [f"({n}) {text[0].upper()}{text[1:].rstrip('.')}." for text, n in marks.items()]


def _write_paper(paper: Reproduction, folder: Path) -> dict[str, object]:
    """Write one paper's files, and return its section of the page."""
    _write_table(Table("claims", "The main claims", claims_frame(paper.claims), RULE), folder)
    tables = [_write_table(table, folder) for table in paper.tables]
    images = [(plot, render(plot.draw, plot.size, "png")) for plot in paper.plots]
    for plot, image in images:
        write_file(folder / f"{plot.name}.png", image)
    tallies = {"claims": claims_tally(paper.claims), "tally": tally(paper.verdicts())}
    authors = paper.citation.partition(', "')[0]
    return {"paper": paper, "authors": authors, "tables": tables, "images": images, **tallies}


def _wrapped_latex(frame: pd.DataFrame, digits: int) -> str:
    """Write a LaTeX tabular in which the columns that hold sentences share the width of the page."""
    latex = to_latex(frame, digits)
    long = [
        any(isinstance(cell, str) and len(cell) > MAX_CELL for cell in column) for _, column in frame.items()
    ]
    if not any(long):
        return latex
    columns = "".join(rf"p{{{0.7 / sum(long):.2f}\linewidth}}" if is_long else "l" for is_long in long)
    return rf"\begin{{tabular}}{{{columns}}}" + latex[latex.index("\n") :]


def _write_table(table: Table, folder: Path) -> dict[str, object]:
    frame, footnotes = for_reading(table)
    shown, notes = frame, [*filter(None, [table.note]), *footnotes]
    if table.across:
        shown, notes = table.in_printed_shape(), [*filter(None, [table.note]), PRINTED_SHAPE]
    write_csv(table.frame, folder / f"{table.name}.csv")
    markdown = [f"**{table.title}**", to_markdown(shown, table.digits).rstrip(), *notes]
    write_file(folder / f"{table.name}.md", "\n\n".join(markdown) + "\n")
    comments = "".join(f"% {line}\n" for line in [table.title, *notes])
    write_file(folder / f"{table.name}.tex", comments + _wrapped_latex(shown, table.digits))
    return {
        "table": table,
        "shown": shown,
        "frame": frame,
        "footnotes": footnotes,
        "tally": tally(table.verdicts()),
    }
