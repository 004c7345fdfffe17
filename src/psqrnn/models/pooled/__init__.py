"""Models that fit one function to the whole panel: Zhou and Wang's, and their baselines."""
