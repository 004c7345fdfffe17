"""From a user's files to a Panel.

    file -> rows of text -> Table (under its header) -> Layout (roles) -> a series a variable -> Panel

Cells stay text until their role is known, so that `NA` and `01` survive as names.
"""

from psqrnn.reading.assemble import read_panel
from psqrnn.reading.frames import parse_numbers, parse_years, read_table

__all__ = ["parse_numbers", "parse_years", "read_panel", "read_table"]
