"""Sweeps over settings. Each job writes its own status and run folder, so a sweep can stop and resume."""
