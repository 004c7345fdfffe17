"""Errors, notes, checks of settings, limits on input, and atomic writes."""
