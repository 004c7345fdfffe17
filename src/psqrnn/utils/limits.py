"""Sizes past which input is refused before any memory is spent on it."""

MAX_FILE_BYTES = 500 * 2**20
MAX_MODEL_BYTES = 2_000 * 2**20
MAX_CELLS = 50_000_000  # of a file as read, and of a panel: units x years x columns
MAX_YEARS = 500  # from a panel's first year to its last
MAX_HORIZON = 50
MAX_GRID = 2_000  # points of a grid searched inside one run
MAX_JOBS = 10_000  # of a sweep
MAX_RESTARTS = 1_000
MAX_WIDTH = 1_024  # nodes of a hidden layer
MAX_DEPTH = 16
MAX_QUANTILES = 999
