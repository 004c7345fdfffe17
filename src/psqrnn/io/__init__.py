"""Read a user's files into a Panel, and save and open fitted models (`checkpoint/`).

`read.py` runs the reader's stages in this order:

| stage | modules | result |
|---|---|---|
| open the file | formats/ | rows of text |
| find the header | layout/header, headings | a `TextTable` |
| complete the rows | layout/rows, unpivot, spellings | each row has all its labels; `where` is applied |
| assign roles | layout/layout, roles, wide, variables | a `Layout`, the target and the drivers |
| parse the cells | records/series, repeats, duplicate_labels; parsing/ | a number for each key and period |
| find totals | subtotals/ | the aggregates among the units |
| form units and years | records/units, months, peaks | a number for each unit and year |
| build the panel | records/assemble, leftovers | a `Panel` with its notes |

A unit is one series, a key is a column that identifies it, and a driver is an exogenous variable.

Cells stay text until their role is known, so that `NA` and `01` survive as names. An error or a warning
that a setting would fix carries that setting, and `advice.py` applies them in turn for `psqrnn inspect`.
"""
