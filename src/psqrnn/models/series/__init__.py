"""Models that take each unit as a series of its own."""
