"""The arguments of `rarecredit run`."""

from pathlib import Path
from typing import Annotated

import typer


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
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", metavar="N", help="Cores to use. By default all.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the configs and list their cells.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Compute stored cells again.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run configs, and write their estimates, tables, figures and report."""
    from rarecredit.cli.running import run_configs

    raise typer.Exit(
        run_configs(
            configs,
            out,
            assignments=assignments or [],
            jobs=jobs,
            dry_run=dry_run,
            force=force,
            scheduler=scheduler,
        )
    )
