"""Data-quality checks, which every input passes before it becomes a forecast. See docs/data-quality.md.

Each finding is a warning that names the series, the period, the value and what was expected. The checks only
read: no number is changed.
"""

from collections.abc import Iterable

from psqrnn.data.panel import Panel
from psqrnn.data.quality.history import HISTORY_CODES, history_findings
from psqrnn.data.quality.months import month_findings
from psqrnn.data.quality.outlook import future_findings, given_findings, newer_data_findings
from psqrnn.data.quality.wording import MAX_SHOWN
from psqrnn.data.split import Split
from psqrnn.utils.errors import PsqrnnError, counted
from psqrnn.utils.notes import Note

__all__ = [
    "findings",
    "future_findings",
    "given_findings",
    "history_findings",
    "newer_data_findings",
    "reject_findings",
]


def findings(panel: Panel, split: Split, most: int | None = MAX_SHOWN) -> list[Note]:
    """Return the panel's notes, and the warnings on all the data that a forecast uses.

    `split` is the data available at the forecast origin. The warnings made when the file was read may cover
    other years, so they are replaced. Held-out years are checked too, since the forecast is scored on them.
    At most `most` warnings of each kind are written in full.
    """
    end = split.origin if split.scenario == 3 else split.origin + split.horizon
    return [
        *(note for note in panel.notes if note.code not in HISTORY_CODES),
        *history_findings(panel, end, most),
        *month_findings(split, most),
        *future_findings(split, most),
    ]


def reject_findings(notes: Iterable[Note]) -> None:
    """Raise an error that lists the warnings among `notes`, if there are any. This is `strict=true`."""
    if texts := list(dict.fromkeys(note.text for note in notes if note.is_warning)):
        raise PsqrnnError(f"strict=true stops at {counted(len(texts), 'warning')}: {' '.join(texts)}")
