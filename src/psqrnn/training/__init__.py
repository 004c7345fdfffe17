"""Training of quantile networks: batched solvers, annealed smoothing, restarts and grid search."""
