"""`TextTable`: a file's cells as text under their header, with each row's place in the file."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.io.parsing.numerals import implied_decimal_separators, is_missing, numbers, numeral
from psqrnn.io.parsing.text import Texts, matches, quoted
from psqrnn.utils import limits
from psqrnn.utils.errors import PsqrnnError, unknown
from psqrnn.utils.notes import Note

SAMPLE = 200  # the number of cells used to decide whether a column holds numbers or text


@dataclass(frozen=True, eq=False)
class TextTable:
    name: str  # the file, and its sheet, as messages name it
    header: list[str]  # the columns' names
    cells: Texts  # (rows, columns)
    rows: Integers  # the rows' numbers in the file, as a spreadsheet shows them
    label: str = "value"  # a name for the values, if the table holds one unnamed variable
    form: str = ""  # the format, encoding and separator, in words
    semicolons: bool = False  # whether the file is semicolon-delimited
    # Texts that stand alone in a row under the header, such as section titles and footnotes, by row number.
    headings: dict[int, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    captions: list[str] = field(default_factory=list)  # further header text for each column, such as "GWh"
    titles: tuple[str, ...] = ()  # the lines above the header
    origins: Texts | None = None  # each row's sheet or file, if several were stacked
    part: int | None = None  # the column of months or quarters
    # Notes that matter only if a column and some rows are used, each with that column and those row numbers.
    cell_notes: tuple[tuple[Note, int, Integers], ...] = ()
    is_unpivoted: bool = False  # whether column names that name series were moved into a column

    def caption(self, column: int) -> str:
        return self.captions[column] if column < len(self.captions) else ""

    def error(self, problem: object) -> PsqrnnError:
        causes = [
            f". Also, {note.text[:-1]}" for note in self.notes if note.code == "formulas_without_values"
        ]
        return PsqrnnError(f"{self.name}: {problem}{''.join(causes)}")

    def place(self, row: int, column: int) -> str:
        name = self.name if self.origins is None else self.origins[row]
        return f"{name}, row {self.rows[row]}, column {quoted(self.header[column])}"

    def find(self, name: str) -> int | None:
        """The position of a column, whatever its case and spaces."""
        found = matches(name, self.header)
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are called {quoted(name)}; rename all but one")
        return self.header.index(found[0]) if found else None

    def column(self, name: str, key: str = "") -> int:
        """Return a column's position, or raise an error that cites the setting `key` which named it."""
        if (found := self.find(name)) is None:
            raise self.error(unknown(f"{key} column".strip(), name, self.header))
        return found

    def keep(self, mask: Mask) -> "TextTable":
        origins = None if self.origins is None else self.origins[mask]
        return replace(self, cells=self.cells[mask], rows=self.rows[mask], origins=origins)

    def with_note(self, code: str, message: str, fix: str = "") -> "TextTable":
        return replace(self, notes=(*self.notes, Note(code, message, fix)))

    def with_warning(self, code: str, message: str, fix: str) -> "TextTable":
        return replace(self, notes=(*self.notes, Note.warning(code, message, fix)))

    def sample(self, column: int) -> list[str]:
        """The first cells of a column that are not missing."""
        if column not in self._samples:
            cells = (cell for cell in self.cells[:, column] if cell and not is_missing(cell))
            sample = list(islice(cells, SAMPLE))
            numeric = 2 * sum(numeral(cell) is not None for cell in sample) >= len(sample)
            self._samples[column] = sample, "nothing" if not sample else "numbers" if numeric else "text"
        return self._samples[column][0]

    def kind(self, column: int) -> str:
        """What most of a column holds: "numbers", "text" or "nothing"."""
        self.sample(column)
        return self._samples[column][1]

    @cached_property
    def _samples(self) -> dict[int, tuple[list[str], str]]:
        """A cache of each column's sample and kind."""
        return {}

    def mean_size(self, columns: list[int]) -> float:
        """The mean absolute value of the first numbers in these columns."""
        found = (numeral(cell) for at in columns for cell in self.sample(at))
        return float(np.mean([abs(n.point or n.comma or 0) for n in found if n] or [0]))

    def numbers(
        self,
        rows: Integers,
        columns: Integers,
        decimal: str | None,
        missing: list[str],
        needed: Mask | None = None,
    ) -> tuple[Array, list[Note]]:
        """Convert the cells at these pairs of positions to numbers, with notes on how they were read.

        Only the `needed` cells, by default all, decide the decimal separator or can raise an error.
        """

        def separators_in_other_columns() -> set[str]:
            numeric = [at for at in range(len(self.header)) if self.kind(at) == "numbers"]
            return implied_decimal_separators(self.cells[:, numeric].ravel())

        def place(at: int) -> str:
            return self.place(rows[at], columns[at])

        return numbers(
            self.cells[rows, columns],
            place,
            separators_in_other_columns,
            decimal,
            missing,
            self.semicolons,
            needed,
        )


def check_size(name: str, rows: int, columns: int) -> None:
    if rows * columns > limits.MAX_CELLS:
        raise PsqrnnError(
            f"{name}: {rows:,} rows by {columns:,} columns is more than {limits.MAX_CELLS:,} cells; "
            "keep only the part you need"
        )


def unnamed(position: int) -> str:
    """The name given to a column without one."""
    return f"column {position + 1}"


def texts(items: list[str] | list[list[str]]) -> Texts:
    return np.array(items, dtype=object)
