"""The columns of estimates.csv, besides one for each axis of the grid."""

CELL_COLUMNS = ("method", "sorting", "model", "seed")
QUANTITY_COLUMNS = ("measure", "sigma", "threshold", "level")
# These change from one seed to the next, so a row's warning applies to them.
SAMPLED_COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "relative_error", "cv")
RESULT_COLUMNS = (
    "expected_loss",
    "loss_sd",
    *SAMPLED_COLUMNS,
    "exact_cv",
    "variance_ratio",
    "reference",
    "reference_source",
    "t_value",
    "replications",
    "cpu_seconds",
    "setup_seconds",
    "efficiency",
    "chosen",
    "warning",
)
FIXED_COLUMNS = (*CELL_COLUMNS, *QUANTITY_COLUMNS, *RESULT_COLUMNS)
TEXT_COLUMNS = ("method", "sorting", "model", "measure", "reference_source", "chosen", "warning")
