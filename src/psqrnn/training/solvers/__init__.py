"""The optimisers. Each takes one step for a whole batch of networks."""
