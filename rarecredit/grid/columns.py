"""The columns of the result files, besides one for each axis of the grid."""

CELL_COLUMNS = ("method", "sorting", "model", "seed")
PLACE_COLUMNS = ("sigma", "threshold", "level")
TRANCHE_COLUMNS = ("attach", "detach")
QUANTITY_COLUMNS = ("measure", *PLACE_COLUMNS, *TRANCHE_COLUMNS)
# These change from one seed to the next, so a row's warning applies to them.
SAMPLED_COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "relative_error", "cv")
# Those of estimates.csv after its axes. A new one goes last, since scripts may count columns.
ESTIMATE_COLUMNS = (
    "measure",
    *PLACE_COLUMNS,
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
    "warning_codes",
    *TRANCHE_COLUMNS,
    "variance_reduction",
)
FIXED_COLUMNS = (*CELL_COLUMNS, *ESTIMATE_COLUMNS)
TEXT_COLUMNS = (
    "method",
    "sorting",
    "model",
    "measure",
    "reference_source",
    "chosen",
    "warning",
    "warning_codes",
)
# The contribution files end in these. Their first columns say whose they are, and give ES.
LATER_CONTRIBUTION_COLUMNS = (
    "el_contribution",
    "sd_contribution",
    "var_contribution",
    "var_std_error",
    "capital_contribution",
    "var_window",
    "warning",
    "warning_codes",
)
SENSITIVITY_COLUMNS = ("es_pd_sensitivity", "es_correlation_sensitivity")
CONTRIBUTION_COLUMNS = ("es_contribution", "std_error", *LATER_CONTRIBUTION_COLUMNS)
