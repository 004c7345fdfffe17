"""The folder of a reproduction: tables in three formats, figures, and one page that shows them all."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from psqrnn.display.page import render_page
from psqrnn.display.plotting import render
from psqrnn.display.tables import to_latex, to_markdown, write_csv
from psqrnn.files import new_folder, write_file
from psqrnn.papers.comparison import Reproduction, Table, tally

PAGE = "index.html"
LONG = 40  # rows past which the page folds a table away


def write_reproductions(papers: Sequence[Reproduction], path: Path, overwrite: bool = False) -> None:
    """`index.html`, and a folder for each paper."""
    with new_folder(path, overwrite) as folder:
        sections = [_write_paper(paper, folder / paper.name) for paper in papers]
        page = render_page("papers.html", title="The papers, reproduced", papers=sections, long=LONG)
        write_file(folder / PAGE, page)


def for_reading(table: Table) -> tuple[pd.DataFrame, list[str]]:
    """The table with its tolerances and reasons moved into footnotes, each said once."""
    frame = table.frame.reset_index(drop=True)
    if "verdict" not in frame:
        return frame, []
    last = [name for name in ("lowest", "highest", "difference", "verdict") if name in frame]
    rules, reasons = (frame.pop(name).fillna("") for name in ("tolerance", "reason"))
    frame = frame[[*frame.columns.drop(last), *last]].copy()
    frame["difference"] = [float(f"{round(gap, 12):.3g}") + 0.0 for gap in frame["difference"]]
    texts = [rules.where(frame["verdict"] != "", "")] if rules.nunique() > 1 else []
    notes = [] if texts else [f"Verdicts: {rules[0]}."]
    texts.append(reasons)
    marks = {text: n for n, text in enumerate(dict.fromkeys(filter(None, pd.concat(texts))), 1)}
    if marks:
        frame["notes"] = [
            " ".join(f"({marks[text]})" for text in row if text) for row in zip(*texts, strict=True)
        ]
    return frame, notes + [f"({n}) {text[0].upper()}{text[1:].rstrip('.')}." for text, n in marks.items()]


def _write_paper(paper: Reproduction, folder: Path) -> dict[str, object]:
    """Write its files, and return what the page shows of it."""
    tables = []
    for table in paper.tables:
        frame, footnotes = for_reading(table)
        notes = [*filter(None, [table.note]), *footnotes]
        write_csv(table.frame, folder / f"{table.name}.csv")
        markdown = [f"**{table.title}**", to_markdown(frame, table.digits).rstrip(), *notes]
        write_file(folder / f"{table.name}.md", "\n\n".join(markdown) + "\n")
        comments = "".join(f"% {line}\n" for line in [table.title, *notes])
        write_file(folder / f"{table.name}.tex", comments + to_latex(frame, table.digits))
        verdicts = tally(table.verdicts()) if table.verdicts() else ""
        tables.append({"table": table, "frame": frame, "footnotes": footnotes, "tally": verdicts})
    images = [(plot, render(plot.draw, plot.size, "png")) for plot in paper.plots]
    for plot, image in images:
        write_file(folder / f"{plot.name}.png", image)
    return {"paper": paper, "tally": tally(paper.verdicts()), "tables": tables, "images": images}
