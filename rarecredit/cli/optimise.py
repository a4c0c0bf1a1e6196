"""The arguments of `rarecredit optimise`."""

from pathlib import Path
from typing import Annotated, Any

from rarecredit.cli.file_flags import (
    Jobs,
    LoanFile,
    Number,
    Texts,
    flag,
    number_or_text,
    pairs,
    results_folder,
)
from rarecredit.cli.flag_groups import with_flags
from rarecredit.cli.loan_flags import model_flags, reading_flags, time_flags
from rarecredit.cli.risk import output_flags
from rarecredit.cli.spelling import as_flag


def limit_flags(
    level: Annotated[Number, flag("X", "Level of ES. By default 0.999.")] = None,
    bounds: Annotated[
        str | None, flag("LOW:HIGH", "Each exposure, as a multiple of today's. By default 0:2.")
    ] = None,
    scale_by: Annotated[str | None, flag("COLUMN", "Scale the loans of a group together.")] = None,
    limit: Annotated[
        Texts, flag("COLUMN=SHARE", "The most of the exposure that any group holds. Repeatable.")
    ] = None,
    turnover: Annotated[Number, flag("SHARE", "The most of the exposure that is sold.")] = None,
    frontier: Annotated[int | None, flag("N", "Also the least ES at N levels of income.")] = None,
    precision: Annotated[
        Number, flag("X", "Relative standard error of the figures before and after.")
    ] = None,
    work_limit: Annotated[Number, flag("X", "Allow X times the default work.")] = None,
    seed: Annotated[int, flag("N", "Of the random numbers. By default 1.")] = 1,
) -> dict[str, Any]:
    """What to find, and within which limits"""
    return {
        "level": level,
        "bounds": None if bounds is None else list(map(number_or_text, bounds.split(":"))),
        "scale_by": scale_by,
        "limits": {name: number_or_text(share) for name, share in pairs("--limit", limit).items()},
        "turnover": turnover,
        "frontier": frontier,
        "precision": precision,
        "work_limit": work_limit,
        "seed": seed,
    }


@with_flags(limit_flags, reading_flags, model_flags, time_flags, output_flags)
def optimise(
    options: dict[str, Any],
    file: LoanFile,
    out: Annotated[
        Path | None, flag("DIR", "Results folder. By default results/<file name>-optimised.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """The exposures with the least ES, at today's total exposure and at least today's income."""
    from rarecredit.cli.terminal import Terminal
    from rarecredit.workflows.optimise import rebalance

    # The folder of `risk` is left to it, since a run replaces the results that it finds.
    folder = out or Path(f"{results_folder(None, file)}-optimised")
    with Terminal(as_flag) as terminal:
        rebalance(file, options, folder, terminal, jobs)
