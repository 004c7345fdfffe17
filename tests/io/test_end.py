"""Nothing after `end` changes what is read up to it, and typed numbers are not parsed again."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from psqrnn.io.read import read_panel

Y = np.exp(np.random.default_rng(0).normal(6, 0.2, (4, 10))).round(2)
ROWS = [
    [unit, 2000 + at, value]
    for unit, values in zip("ABCDE", [*Y, Y[:2].sum(axis=0).round(2)], strict=True)
    for at, value in enumerate(values)
]
ROWS += [["Z", year, 0] for year in range(2000, 2010)]


@pytest.mark.parametrize("settings", [{}, {"gaps": "trim", "exclude": "aggregates"}])
@pytest.mark.parametrize(
    "later",
    [
        [],
        [["A", 2009, 5]],
        [["A", 2008, 5], ["A", 2008, 6]],
        [["A", 2008, "soon"], ["B", 2008, "1,5"], ["C", 2008, "1e999"], ["", 2008, 4]],
        [["Z", 2008, 7], ["A", 2008, -1], ["E", 2008, 1], ["New", 2008, 3]],
    ],
)
def test_later_rows_change_nothing(write, settings, later):
    def known(rows):
        panel = read_panel(write([["region", "year", "gwh"], *rows]), end=2007, **settings)
        return panel.between(2000, 2007).to_frame()

    pd.testing.assert_frame_equal(known([row for row in ROWS if row[1] <= 2007] + later), known(ROWS))


def test_a_later_cell_does_not_turn_decimals_into_thousands(write, refusal):
    assert "could be" in refusal(write([["year", "gwh"], [2000, "1.234"], [2001, "2,5"]]), end=2000)


def test_typed_numbers_are_not_parsed_again(write):
    frame = pd.DataFrame({"year": [2000, 2001], "a": [Decimal("100.125"), Decimal("2.000")]})
    path = write(frame.assign(b=np.float32([-999.9, 1.5])).to_parquet(), "typed.parquet")
    panel = read_panel(path, target="a", drivers="b", decimal="comma", missing=-999.9)
    np.testing.assert_array_equal(panel.to_frame(), [[100.125, np.nan], [2, 1.5]])


def test_a_missing_code_is_read_with_the_files_decimal_mark(write):
    path = write("year;gwh\n2000;-999,90\n2001;1,5\n")
    assert read_panel(path, missing="-999,9").y.tolist() == [[1.5]]
