"""Reproduce the five papers, and compare their printed values with ours."""

PAPERS = ("zhou_wang", "he", "zhou_peng", "chen_chen", "wang_zhang")  # each is a folder here
