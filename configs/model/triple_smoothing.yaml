# Brown's triple exponential smoothing.
name: triple_smoothing
alpha: 0.15 # the weight of the newest value
