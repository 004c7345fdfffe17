"""The parts of a quantile network. Parameters lead with an axis of independent members."""
