"""He et al.'s models: each unit's next year from its own last years."""
