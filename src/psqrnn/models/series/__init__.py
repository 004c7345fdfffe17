"""Models that are fitted to each series of a panel separately."""
