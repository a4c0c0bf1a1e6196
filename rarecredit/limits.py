"""Sizes beyond which input is refused before memory is spent. docs/configs.md lists them."""

MAX_LOANS = 5_000_000
MAX_FACTORS = 1_000
MAX_LOADINGS = 200_000_000  # loans times factors
MAX_LOAN_PERIODS = 40_000_000  # loans times the periods in which a default loses differently
MAX_LATTICE = 4_194_304  # points of an exact loss distribution
MAX_REPLICATIONS = 10**12
MAX_CONFIG_BYTES = 4_000_000
MAX_CONFIG_DEPTH = 20
MAX_CONFIG_VALUES = 2_000_000  # with aliases and experiments written out
MAX_GRID = 200_000  # combinations of axes, thresholds and levels
MAX_GRID_LOANS = 50_000_000  # loans in all the portfolios and models of one grid
MAX_JOBS = 1_024
MAX_VIEWS = 1_000  # tables, and figures, of one config
