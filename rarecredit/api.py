"""What `rarecredit run` does, for Python."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.document import load_config, make_config
from rarecredit.errors import as_config_key
from rarecredit.grid.planning import make_grid
from rarecredit.plugins.registry import Plugin, plugged_in
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.results.loading import Results
from rarecredit.workflows.run import Audience, Run, carry_out, planning, using_cores


def run(
    config: str | PathLike[str] | Mapping[str, Any],
    *,
    out: str | PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    force: bool = False,
    scheduler: str | None = None,
    plugins: Plugin | Sequence[Plugin] = (),
) -> Results:
    """Run a config, given as a file or as a mapping of its keys.

    With `out`, write the results folder there, and reuse the cells that it holds unless `force`.
    `overrides` maps dotted keys to values, like `--set`. `plugins` are files or classes with
    methods of your own. Bad input raises `InputError` before anything runs. A cell that fails
    raises nothing: see `Results.failures`.
    """
    with plugged_in(plugins), using_cores(jobs):
        with planning():
            if isinstance(config, str | PathLike):
                grid = make_grid(load_config(Path(config), overrides))
            else:
                grid = make_grid(make_config(config, overrides))
        runs = [Run(grid, None if out is None else Path(out))]
        return carry_out(runs, Audience(as_config_key), jobs, force, scheduler)[0]


def estimate(
    portfolio: Portfolio | pd.DataFrame | Mapping[str, Any],
    *,
    jobs: int | None = None,
    plugins: Any = (),
    **keys: Any,
) -> Results:
    """Estimate in memory. The keywords are a config's keys, such as `model` and `levels`.

    A DataFrame has a loan file's columns. `plugins` are as for `run`.
    """
    return run({"portfolio": portfolio, **keys}, jobs=jobs, plugins=plugins)
