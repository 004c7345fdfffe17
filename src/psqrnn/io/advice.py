"""Read files again and again, each time with the mend for the last problem, until none is left."""

from dataclasses import dataclass, field
from typing import Any

from psqrnn.data.panel import Panel
from psqrnn.data.tidy import MendableError
from psqrnn.io.formats.sources import choose_tables, open_files
from psqrnn.io.layout.layout import Layout, find_layouts
from psqrnn.io.layout.rows import prepare_rows
from psqrnn.io.layout.table import Table
from psqrnn.io.parsing.text import Advice
from psqrnn.io.records.assemble import assemble
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError

_ROUNDS = 15


@dataclass
class Survey:
    """How far the files could be read, and with what."""

    options: dict[str, Any]  # keywords of `read_panel`: the user's, and the mends
    problems: list[Advice] = field(default_factory=list)  # each with the mend that was applied
    choice: PsqrnnError | None = None  # the first problem whose mend was a guess
    refusal: PsqrnnError | None = None  # the problem that no setting mends
    tables: list[Table] = field(default_factory=list)
    layouts: list[Layout] = field(default_factory=list)
    panel: Panel | None = None

    def apply(self, problem: str, mend: dict[str, Any]) -> bool:
        """Whether the mend is new. One that is not would bring the same problem back."""
        if all(self.options.get(key) == value for key, value in mend.items()):
            return False
        self.options |= mend
        self.problems.append(Advice(problem, mend))
        return True


def survey(paths: list[str], options: dict[str, Any]) -> Survey:
    """A file in which no table can be found raises `PsqrnnError`."""
    found = Survey(dict(options))
    files = open_files(paths, Settings(**options))
    for _ in range(_ROUNDS):
        settings, found.panel = Settings(**found.options), None
        try:
            found.tables = choose_tables(files, settings)
            found.layouts = find_layouts(prepare_rows(found.tables, settings), settings)
            found.panel = assemble(found.layouts, settings)
        except PsqrnnError as error:
            found.refusal = error
            if not (isinstance(error, MendableError) and found.apply(str(error), error.mend)):
                break
            found.choice = found.choice or (error if error.choice else None)
            continue
        found.refusal = None
        advised = (note for note in found.panel.notes if isinstance(note, Advice))
        if not any(found.apply(note.removeprefix("Warning: "), note.mend) for note in advised):
            break
    return found
