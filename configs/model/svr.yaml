# Support vector regression with a radial kernel, pooled over the units, on the inputs of psqrnn.
name: svr
gamma: null # in exp(-gamma |u - v|^2); null: 1 / the number of inputs
cost: 1.0 # the penalty C on errors larger than epsilon
epsilon: 0.1 # errors up to this many standard deviations of the target cost nothing
window: 10 # the latest years to train on where inputs are lagged; null: all
