"""Sizes beyond which input is refused before memory is spent. docs/configs.md lists them."""

MAX_LOANS = 5_000_000
MAX_FACTORS = 1_000
MAX_LOADINGS = 200_000_000  # loans times factors
MAX_LATTICE = 4_194_304  # points of an exact loss distribution
MAX_REPLICATIONS = 10**12
