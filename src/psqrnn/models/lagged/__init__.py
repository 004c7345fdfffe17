"""He et al.'s autoregressive models, which predict each series' next year from its own recent years."""
