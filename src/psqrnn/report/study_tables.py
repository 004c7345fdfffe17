"""Format the main tables of a study, for LaTeX with booktabs and for the page and the terminal.

A study compares models over several data sets, seeds and forecast origins.
"""

import re
import unicodedata
from typing import Any

import pandas as pd

from psqrnn.evaluation.significance import SIGNIFICANCE
from psqrnn.report.tables import LATEX_ESCAPES, DisplayTable

# The heading and the decimals of each column that the tables show.
HEADINGS = {
    "mape": ("MAPE", 2),
    "pinball": ("Pinball", 2),
    "coverage_80": ("Coverage", 0),
    "mape_ratio": ("MAPE ratio", 3),
    "pinball_ratio": ("Pinball ratio", 3),
    "ratio": ("Both", 3),
    "mean_rank": ("Mean rank", 2),
}
SUMMARY_COLUMNS = ["mape", "pinball", "coverage_80"]  # shown in percent
OVERALL_COLUMNS = ["mape_ratio", "pinball_ratio", "ratio", "mean_rank", "coverage_80"]
CONFIDENCE = f"{1 - SIGNIFICANCE:.0%} model confidence set"
GREEK = re.compile(r"[α-ξπ-ωΓΔΘΛΞΠΣΦΨΩ]")  # the letters that have a LaTeX command
# The mathematics that stands for each common symbol that pdfLaTeX's text fonts lack.
SYMBOLS = {
    "≥": r"\geq",
    "≤": r"\leq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "\u2212": "-",
    "₂": "_2",
}
NOT_LATIN = re.compile(r"[^\x00-\u017f]")  # characters that may have no definition in pdfLaTeX


def format_score(row: dict[Any, Any], column: str, plus_minus: str = " ± ") -> str:
    """Format a score, with its standard deviation if it is a mean over several seeds."""
    if pd.isna(row[column]):
        return ""
    decimals, scale = HEADINGS[column][1], 100 if column in SUMMARY_COLUMNS else 1
    text = f"{scale * row[column]:.{decimals}f}"
    if row.get("seeds", 1) > 1 and column != "coverage_80":
        text += f"{plus_minus}{scale * row[f'{column}_sd']:.{decimals}f}"
    return text


def summary_table(summary: pd.DataFrame, caption: str) -> DisplayTable:
    """Lay out one data set's rows of `Study.summary`."""
    rows = summary.to_dict("records")
    verdicts = [
        "failed"
        if not row["seeds"]
        else {True: "yes", False: "no"}.get(row["in_confidence_set"], "no verdict")
        for row in rows
    ]
    columns = {HEADINGS[name][0]: [format_score(row, name) for row in rows] for name in SUMMARY_COLUMNS}
    return DisplayTable(
        caption, {"Model": list(summary["model"]), **columns, "In the confidence set": verdicts}
    )


def overall_table(overall: pd.DataFrame, baselines: list[str]) -> DisplayTable:
    rows, names = overall.to_dict("records"), _with_values(overall, OVERALL_COLUMNS)
    columns = {HEADINGS[name][0]: [format_score(row, name) for row in rows] for name in names}
    return DisplayTable(_overall_caption(baselines), {"Model": list(overall["model"]), **columns})


def summary_latex(summary: pd.DataFrame, loss: str, caveats: list[str]) -> str:
    """Write `Study.summary` with a block of rows for each data set. `caveats` end the caption."""
    columns, blocks = _with_values(summary, SUMMARY_COLUMNS), []
    for dataset, block in summary.groupby("dataset", sort=False):
        rows = _latex_rows(block, columns)
        blocks.append([[_escape(str(dataset)) if n == 0 else "", *row] for n, row in enumerate(rows)])
    caption = "Forecast errors in percent, with the lowest in bold."
    if "coverage_80" in columns:
        caption += r" Coverage is that of the 80\% prediction interval."
    if (summary["seeds"] > 1).any():
        caption += r" $\pm$ gives the standard deviation over seeds."
    if summary["in_confidence_set"].notna().any():
        loss = HEADINGS.get(loss, (loss,))[0]
        caption += rf" $\dagger$ marks the {_escape(CONFIDENCE)} (loss: {_escape(loss)})."
    tested = summary["in_confidence_set"].notna().groupby(summary["dataset"], sort=False).any()
    if not tested.all():
        caption += f" Too few origins for a test: {_escape(', '.join(tested.index[~tested]))}."
    return _latex_table(" ".join([caption, *map(_escape, caveats)]), ["Data set", "Model"], columns, blocks)


def overall_latex(overall: pd.DataFrame, baselines: list[str], caveats: list[str]) -> str:
    """Write `Study.overall`. `caveats` end the caption."""
    columns = _with_values(overall, OVERALL_COLUMNS)
    caption = _escape(" ".join([_overall_caption(baselines) + ".", *caveats]))
    return _latex_table(caption, ["Model"], columns, [_latex_rows(overall, columns)])


def _overall_caption(baselines: list[str]) -> str:
    best = "the best model" if not baselines else baselines[0]
    if len(baselines) > 1:
        best = f"the best of {', '.join(baselines)}"
    return f"Means over the data sets. A ratio divides a model's error by that of {best} on each data set"


def _with_values(table: pd.DataFrame, columns: list[str]) -> list[str]:
    return [name for name in columns if table[name].notna().any()]


def _latex_rows(table: pd.DataFrame, columns: list[str]) -> list[list[str]]:
    lowest, rows = table[columns].min(), []
    for row in table.to_dict("records"):
        cells = [_escape(row["model"]) + (r"$^\dagger$" if row.get("in_confidence_set") is True else "")]
        for name in columns:
            text = format_score(row, name, r" $\pm$ ") or "--"
            cells.append(
                rf"\textbf{{{text}}}" if name != "coverage_80" and row[name] == lowest[name] else text
            )
        rows.append(cells)
    return rows


def _latex_table(caption: str, labels: list[str], columns: list[str], blocks: list[list[list[str]]]) -> str:
    lines = [
        r"\centering",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{'l' * len(labels)}{'r' * len(columns)}}}",
        r"\toprule",
        " & ".join([*labels, *(HEADINGS[name][0] for name in columns)]) + r" \\",
    ]
    for block in blocks:
        lines += [r"\midrule", *(" & ".join(row) + r" \\" for row in block)]
    placeholders = map(_placeholder, sorted(set(NOT_LATIN.findall("".join(lines)))))
    ending = [r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join([r"\begin{table}[htbp]", *placeholders, *lines, *ending])


def _placeholder(character: str) -> str:
    """Make pdfLaTeX print a character's code, rather than stop, if the document has no font for it."""
    name = rf"u8:\detokenize{{{character}}}\endcsname"
    return rf"\ifcsname {name}\else\expandafter\def\csname {name}{{[U+{ord(character):04X}]}}\fi"


def _escape(text: str) -> str:
    """Escape a label. Greek letters become mathematics, since pdfLaTeX has no text font for them."""
    # A row that starts with a parenthesis would be read as an option of the rule above it.
    escapes = LATEX_ESCAPES | {"(": "{(}"} | {symbol: f"${math}$" for symbol, math in SYMBOLS.items()}
    escaped = " ".join(unicodedata.normalize("NFC", text).split()).translate(str.maketrans(escapes))
    return GREEK.sub(lambda found: _greek_command(found[0]), escaped)


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"
