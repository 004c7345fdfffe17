"""The five papers' printed values, set beside ours."""

PAPERS = ("zhou_wang", "he", "zhou_peng", "chen_chen", "wang_zhang")  # each is a folder here
