"""Panels, the files they come from, and what a scenario lets a model see."""
