"""Diagnose data files for `psqrnn inspect`: retry reading them with each problem's suggested fix."""

from dataclasses import dataclass, field
from typing import Any

from psqrnn.data.panel import Panel
from psqrnn.data.tidy import FixableError
from psqrnn.io.formats.sources import choose_tables, open_files
from psqrnn.io.layout.layout import Layout, find_layouts
from psqrnn.io.layout.rows import prepare_rows
from psqrnn.io.layout.table import TextTable
from psqrnn.io.records.assemble import assemble
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.notes import Note

_MAX_ATTEMPTS = 15  # the most times that the files are read


@dataclass
class Survey:
    """The diagnosis: how far the files could be read, and with which settings."""

    options: dict[str, Any]  # keywords of `read_panel`: the user's, and the fixes
    problems: list[Note] = field(default_factory=list)  # each with the settings that were applied
    guess: PsqrnnError | None = None  # the first problem whose fix was a guess
    error: PsqrnnError | None = None  # the problem that no setting fixes
    tables: list[TextTable] = field(default_factory=list)
    layouts: list[Layout] = field(default_factory=list)
    panel: Panel | None = None

    def apply(self, problem: Note) -> bool:
        """Adopt the settings that would fix a problem, and return whether any was new."""
        if all(self.options.get(key) == value for key, value in problem.settings.items()):
            return False
        self.options |= problem.settings
        self.problems.append(problem)
        return True


def survey(paths: list[str], options: dict[str, Any]) -> Survey:
    """Read the files, fixing what settings can fix. Raises `PsqrnnError` if they hold no table."""
    found = Survey(dict(options))
    files = open_files(paths, Settings(**options))
    for _ in range(_MAX_ATTEMPTS):
        settings, found.panel = Settings(**found.options), None
        try:
            found.tables = choose_tables(files, settings)
            found.layouts = find_layouts(prepare_rows(found.tables, settings), settings)
            found.panel = assemble(found.layouts, settings)
        except PsqrnnError as error:
            found.error = error
            if not isinstance(error, FixableError):
                break
            if not found.apply(Note("read_error", str(error), settings=error.settings)):
                break
            found.guess = found.guess or (error if error.is_guess else None)
            continue
        found.error = None
        problems = (note for note in found.panel.notes if note.code != "names_before_codes")  # not a fault
        if not any(map(found.apply, problems)):
            break
    return found
