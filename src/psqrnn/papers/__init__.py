"""The five papers' printed values, set beside ours."""
