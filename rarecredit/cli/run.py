"""The arguments of `rarecredit run`."""

from pathlib import Path
from typing import Annotated

import typer

from rarecredit.cli.file_flags import Jobs
from rarecredit.cli.plugins import Plugins
from rarecredit.cli.spelling import as_key_or_flag


def run(
    configs: Annotated[list[Path], typer.Argument(metavar="CONFIG", help="YAML files.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Results folder; with several configs, their parent. "
            "By default results/<config name>.",
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key: portfolio.size=200."),
    ] = None,
    jobs: Jobs = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the configs and list their cells.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Compute stored cells again.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Run configs, and write their estimates, tables, figures and report."""
    from rarecredit.cli.terminal import Terminal
    from rarecredit.config.overlay import parse_overrides
    from rarecredit.plugins.registry import plugged_in
    from rarecredit.workflows.run import carry_out, check, plan_runs, using_cores

    with plugged_in(plugins or []), using_cores(jobs), Terminal(as_key_or_flag) as terminal:
        runs = plan_runs(configs, parse_overrides(assignments or []), out)
        if dry_run:
            check(runs)
            for each in runs:
                terminal.list_cells(each, force)
            return
        finished = carry_out(runs, terminal, jobs, force, scheduler)
    raise typer.Exit(1 if any(results.failures for results in finished) else 0)
