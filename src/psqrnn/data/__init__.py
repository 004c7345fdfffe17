"""Annual panel data, its split at a forecast origin, and checks of its quality."""
