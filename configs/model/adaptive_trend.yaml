# Wang and Zhang's second-order smoothing, whose coefficient follows the tracking signal.
name: adaptive_trend
beta: 0.1 # the weight of the newest error in that signal
