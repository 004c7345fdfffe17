"""The optimisers, each of which works on a whole batch of networks at once."""
