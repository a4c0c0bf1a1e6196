"""The flag that plugs in a researcher's own methods, and `rarecredit check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rarecredit.cli.messages import say_each
from rarecredit.errors import InputError, Key, suggest

if TYPE_CHECKING:
    from rarecredit.plugins.registry import Methods

Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Add the methods of this file. Repeatable."),
]


def known_methods(plugins: list[Path] | None) -> "Methods":
    """Every method. An installed plug-in that is broken earns a warning."""
    from rarecredit.plugins.registry import all_methods, plugged_in

    with plugged_in(plugins or []):
        methods, troubles = all_methods()
    say_each("Warning", troubles)
    return methods


def check(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[METHOD]...", help="By default, all those of the plug-in files."),
    ] = None,
    plugins: Plugins = None,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="KIND", help="Repeatable. By default all that fit."),
    ] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="OPTION=VALUE", help="Repeatable.")
    ] = None,
    replications: Annotated[
        int | None, typer.Option(metavar="N", help="Of the longest runs. By default 524288.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random numbers.")] = 1,
) -> None:
    """Check a method of your own against true values, on small books."""
    from rarecredit.config.overlay import parse_overrides
    from rarecredit.plugins.check import REPLICATIONS, checked, with_options
    from rarecredit.plugins.registry import load_plugins

    known = known_methods(plugins) if names else load_plugins(plugins or [])
    if not known:
        raise InputError.of("missing_key", "name a method, or its file with ", Key("plugins"), ".")
    for name in names or []:
        if name not in known:
            raise InputError.of("unknown_name", f"no method is '{name}'. {suggest(name, known)}")
    options = parse_overrides(assignments or [])
    passed = True
    for method in [with_options(known[name], options) for name in names or known]:
        verdict = checked(
            method, models, REPLICATIONS if replications is None else replications, seed
        )
        print(verdict)
        passed &= verdict.passed
    raise typer.Exit(0 if passed else 1)
