"""Sweeps. Each job writes its own status and run folder, so a sweep can be stopped at any time."""
