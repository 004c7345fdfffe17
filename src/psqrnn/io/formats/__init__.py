"""File formats: from a file's bytes to rows of text."""
