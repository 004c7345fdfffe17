"""Limits on the size of input. Larger input is rejected before any memory is spent on it."""

MAX_FILE_BYTES = 500 * 2**20  # of a data file
MAX_MODEL_BYTES = 2_000 * 2**20  # of a saved model
MAX_CELLS = 50_000_000  # of a file as read, and of a panel: series x years x columns
MAX_YEARS = 500  # from a panel's first year to its last
MAX_HORIZON = 50  # years
MAX_GRID = 2_000  # points of a grid searched inside one run
MAX_JOBS = 10_000  # of a sweep
MAX_RESTARTS = 1_000  # random starts of a network
MAX_WIDTH = 1_024  # nodes of a hidden layer
MAX_DEPTH = 16  # hidden layers
MAX_QUANTILES = 999  # quantile levels
