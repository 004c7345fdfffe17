"""Standard forecasting tools from other packages, as peers to compare with. Each needs an optional extra."""
