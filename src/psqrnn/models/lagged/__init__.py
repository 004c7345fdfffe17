"""He et al.'s autoregressive models, which predict each unit's next year from its own recent years."""
