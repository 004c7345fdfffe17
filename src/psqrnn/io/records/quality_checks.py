"""Check a panel that has just been read: the spelling of its units, and its history."""

from collections import Counter

from psqrnn.data.panel import Panel
from psqrnn.data.quality import history_findings
from psqrnn.io.parsing.text import fold
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note


def warnings(panel: Panel) -> list[Note]:
    """Run the checks on the years up to the panel's forecast origin."""
    notes, counts = [], Counter(map(fold, panel.units))
    if alike := listing(unit for unit in panel.units if counts[fold(unit)] > 1):
        message = f"units differ only in case or spaces ({alike})"
        notes.append(Note.warning("unit_spellings", message, "spell each one way"))
    return notes + history_findings(panel)
