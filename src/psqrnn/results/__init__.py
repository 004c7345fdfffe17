"""Compute a run's results as data frames, which the command line, the report and Python all share.

This layer reads and writes no files. To add a table, add it to `Results.tables`, or to `planning_tables` if
it depends on the user's options. It then appears in `Run.tables()`, the run folder and the workbook.
"""
