"""The arguments of `rarecredit fit`."""

from pathlib import Path
from typing import Annotated

import typer

from rarecredit.cli.file_flags import (
    Column,
    Decimal,
    Encoding,
    Out,
    Sheet,
    SimilarLabels,
    flag,
    reading_options,
    results_folder,
)


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="HISTORY_FILE", help="A text table or a workbook.")
    ],
    joint: Annotated[
        bool, typer.Option("--joint", help="Let the groups share one factor and one sigma.")
    ] = False,
    out: Out = None,
    model: Annotated[
        str,
        flag("KIND", "The written config's family: probit_normal (default), logit_normal or beta."),
    ] = "probit_normal",
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    similar_labels: SimilarLabels = None,
    sectors: Annotated[
        bool,
        typer.Option("--sectors", help="Give each sector a factor, and fit their correlations."),
    ] = False,
) -> None:
    """Fit mixture models to yearly default counts or rates, and write a config for the fit."""
    from rarecredit.cli.fit_run import run_fit
    from rarecredit.cli.fit_sectors import run_sector_fit

    reading = reading_options(
        column, sheet=sheet, encoding=encoding, decimal=decimal, similar_labels=similar_labels
    )
    run = run_sector_fit if sectors else run_fit
    run(file, reading, joint, model, results_folder(out, file))
