"""The arguments of `rarecredit risk`."""

from contextlib import nullcontext
from typing import Annotated, Any

import typer

from rarecredit.cli.file_flags import (
    Jobs,
    LoanFile,
    Number,
    Out,
    Texts,
    flag,
    number_or_text,
    results_folder,
)
from rarecredit.cli.flag_groups import with_flags
from rarecredit.cli.loan_flags import model_flags, reading_flags, time_flags
from rarecredit.cli.spelling import as_flag
from rarecredit.cores import usable_cores
from rarecredit.numerics.compile_ahead import compiling_ahead


def question_flags(
    level: Annotated[
        list[float] | None,
        flag("0.999", "Level of VaR and ES. Repeatable. By default 0.99, 0.999."),
    ] = None,
    threshold: Annotated[
        list[float] | None, flag("LOSS", "Also give P(L >= LOSS). Repeatable.")
    ] = None,
    tranche: Annotated[
        Texts, flag("ATTACH:DETACH", "Also give a tranche's expected loss: 0.03:0.06. Repeatable.")
    ] = None,
    by: Annotated[
        Texts, flag("COLUMN", "Sum contributions by it. Repeatable. By default sector and rating.")
    ] = None,
    contributions: Annotated[
        bool, typer.Option(help="Split ES, VaR and capital among the loans.")
    ] = True,
    capital: Annotated[
        bool, typer.Option(help="Give IRB capital, the bridge from it, and concentration.")
    ] = True,
    hurdle: Annotated[
        Number, flag("X", "The return that capital has to earn. By default 0.1.")
    ] = None,
    sensitivities: Annotated[
        bool | None,
        typer.Option(help="Say how the figures move with each input. By default, if it is quick."),
    ] = None,
    scenarios: Annotated[
        str | None, flag("FILE", "Stresses and deals to compare with the base, in YAML.")
    ] = None,
) -> dict[str, Any]:
    """What to compute"""
    return {
        "levels": level,
        "thresholds": threshold,
        "tranches": [list(map(number_or_text, ends.split(":"))) for ends in tranche or []],
        "contributions": contributions,
        "contributions_by": by,
        "capital": capital,
        "hurdle": hurdle,
        "sensitivities": sensitivities,
        "scenarios": scenarios,
    }


def method_flags(
    method: Annotated[str, flag("NAME", "The estimator. By default auto.")] = "auto",
    precision: Annotated[Number, flag("X", "Relative standard error to sample to.")] = None,
    contribution_precision: Annotated[
        Number, flag("X", "The same, for each of the loans that carry 95% of ES.")
    ] = None,
    work_limit: Annotated[Number, flag("X", "Allow X times the default work.")] = None,
    replications: Annotated[Number, flag("N", "Samples, in place of --precision.")] = None,
    seed: Annotated[int, flag("N", "Of the random numbers. By default 1.")] = 1,
) -> dict[str, Any]:
    """The method and its precision"""
    return {
        "method": method,
        "precision": precision,
        "contribution_precision": contribution_precision,
        "work_limit": work_limit,
        "replications": replications,
        "seed": seed,
    }


def output_flags(
    workbook: Annotated[
        bool | None, typer.Option(help="Write results.xlsx. By default, unless the book is large.")
    ] = None,
    table_format: Annotated[
        Texts, flag("markdown|latex", "Also write the tables so. Repeatable.")
    ] = None,
    csv_text: Annotated[
        str | None, flag("spreadsheet|plain", "plain writes ids as they are, for programs.")
    ] = None,
    parquet: Annotated[
        bool | None, typer.Option("--parquet", help="Write the files by loan as Parquet, not CSV.")
    ] = None,
) -> dict[str, Any]:
    """More forms of the results"""
    return {
        "workbook": workbook,
        "table_formats": table_format,
        "csv_text": csv_text,
        "parquet": parquet,
    }


@with_flags(question_flags, reading_flags, model_flags, time_flags, method_flags, output_flags)
def risk(
    options: dict[str, Any],
    file: LoanFile,
    out: Out = None,
    jobs: Jobs = None,
    force: Annotated[bool, typer.Option("--force", help="Compute a stored result again.")] = False,
) -> None:
    """Expected loss, VaR, ES, economic capital and the largest contributors of a loan file."""
    has_spare_core = min(jobs or 2, usable_cores()) > 1
    with compiling_ahead() if has_spare_core else nullcontext():
        from rarecredit.cli.terminal import Terminal
        from rarecredit.workflows.risk import assess

        with Terminal(as_flag) as terminal:
            results = assess(file, options, results_folder(out, file), terminal, jobs, force)
    raise typer.Exit(1 if results.failures else 0)
