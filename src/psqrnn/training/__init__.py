"""Batched solvers, annealing, restarts and selection."""
