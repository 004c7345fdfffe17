restarts: 5 # random starts of each network
combine: median # median: of the restarts' predictions; best: the restart with the lowest objective
selection: holdout # how a grid point is chosen: holdout, bic or bic_edf
device: auto # auto, cpu or cuda
solver: auto # gauss_newton, lbfgs, or auto to choose by the problem's size
epsilons: [0.25, 0.0625, 0.015625, 0.00390625, 0.000244140625] # Huber smoothing, stage by stage
steps: 30 # the most in a stage, counted in tens
tolerance: 0.001 # a stage ends once ten steps lower the objective by less than this share
memory_mb: 1024 # for the batches that train at once
progress: true # a bar for long work, on a terminal
