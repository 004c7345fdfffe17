restarts: 5 # random starts of each network
combine: median # median: of the restarts' predictions; best: the restart with the lowest objective
selection: holdout # how a grid point is chosen: holdout, bic or bic_edf
screen: true # in a grid of over 8 points, drop those that do badly in short fits; false: fit all in full
device: auto # auto, cpu or cuda
solver: auto # gauss_newton, lbfgs, adam, or auto to choose by the problem
learning_rate: null # for solver=adam, in the first stage; null: 0.01
epsilons: [0.25, 0.0625, 0.015625, 0.00390625, 0.000244140625] # Huber smoothing, stage by stage
steps: 30 # the most solver steps in a stage, rounded up to tens; L-BFGS takes 5 times as many, and Adam 10 times
tolerance: 0.001 # a stage ends once ten steps lower the objective by less than this share
early_stopping: null # true: choose the length of training on held-out training years; null: the model decides
max_steps: null # the most steps of the solver, over all stages
target_mape: null # stop once the in-sample MAPE is this low, as a fraction
memory_mb: 1024 # memory for the networks that train at the same time
progress: true # show a progress bar for long work, on a terminal
tensorboard: null # a folder in which to write each fit's training curves for TensorBoard
callback: null # your own function of (label, curves), by _target_, for another tracker; see docs/training.md
