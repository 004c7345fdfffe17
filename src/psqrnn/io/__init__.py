"""From a user's files to a Panel, in stages. `read.py` runs them.

| stage | modules | gives |
|---|---|---|
| open | sources, encodings, delimited, workbooks, sheets | rows of text |
| header | header, headings | a Table |
| rows | rows, calendars | each row standing alone; `where` applied |
| layout | layout, wide, roles, variables | each column's role |
| records | series, periods, seasons, numerals, namesakes, repeats | a number for each key and period |
| aggregates | aggregates, sifting, sums, elusive, subsets, rounding, chance | the totals among the units |
| units | units | totals left out, keys summed or joined |
| years | months | a number for each unit and year |
| panel | assemble, suspects | a Panel, with its notes |

Cells stay text until their role is known, so that `NA` and `01` survive as names. A refusal or a warning
that a setting would mend carries that setting, and `advice.py` follows them for `psqrnn inspect`.
"""
