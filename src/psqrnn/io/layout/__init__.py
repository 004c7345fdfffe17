"""Find a table's header, and the role of each row and column."""
