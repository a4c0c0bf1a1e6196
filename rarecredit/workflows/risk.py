"""`risk`: the run of a loan file and a few options."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.paths import seen_from, with_files
from rarecredit.config.written import check_replaceable, config_bytes
from rarecredit.errors import as_keyword, spelt
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.results.loading import Results
from rarecredit.workflows.delivery import CONFIG_NAME
from rarecredit.workflows.risk_config import RiskConfig
from rarecredit.workflows.risk_defaults import with_settings
from rarecredit.workflows.run import Audience, Run, carry_out, planning, using_cores

_USAGE = f"To run it from this folder: rarecredit run {CONFIG_NAME} --out ."


def risk(
    portfolio: str | PathLike[str] | pd.DataFrame | Portfolio,
    *,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    force: bool = False,
    **options: Any,
) -> Results:
    """Expected loss, VaR, ES, economic capital and contributions, as `rarecredit risk` gives them.

    The options are a config's keys (`levels`, `model`), the model's parameters (`dof`) and a loan
    file's reading options (`columns`), side by side. `thresholds` may be a plain list of losses.
    What is left out gets a default, which `Results.assumptions` states. Files are written only
    with `out`.
    """
    folder = None if out is None else Path(out)
    with spelt(as_keyword):
        return assess(portfolio, options, folder, Audience(as_keyword), jobs, force)


def assess(
    loans: str | PathLike[str] | pd.DataFrame | Portfolio,
    options: Mapping[str, Any],
    folder: Path | None,
    audience: Audience,
    jobs: int | None,
    force: bool,
) -> Results:
    """`risk` for any audience. Paths are relative to the current folder."""
    with using_cores(jobs):
        with planning():
            config = RiskConfig(loans, options)
            grid = config.with_defaults(config.finished(folder is not None), audience.spell)
        run = Run(grid, folder)
        if folder and isinstance(loans, str | PathLike):
            check_replaceable(folder / CONFIG_NAME)
            saved = with_files(config.document, lambda file: seen_from(folder, file))
            defaults = with_settings(config.picks, audience.spell)
            run = replace(run, config_file=config_bytes(saved, [_USAGE, *defaults]))
        return carry_out([run], audience, jobs, force)[0]
