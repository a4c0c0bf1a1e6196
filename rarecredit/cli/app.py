"""The commands, and the exit status of each kind of trouble."""

import errno
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from rarecredit.cli.fit import fit
from rarecredit.cli.flag_groups import HeadedCommand
from rarecredit.cli.init import init, schema
from rarecredit.cli.inspect import inspect
from rarecredit.cli.messages import say
from rarecredit.cli.methods import methods
from rarecredit.cli.optimise import optimise
from rarecredit.cli.plugins import check
from rarecredit.cli.risk import risk
from rarecredit.cli.run import run
from rarecredit.cli.spelling import as_flag, as_key_or_flag
from rarecredit.errors import InputError, Spelling, spelt
from rarecredit.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 1 a cell, check or write failed, 2 bad input, 130 interrupted.",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rarecredit {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the release."
        ),
    ] = False,
) -> None:
    """Rare, large losses of credit portfolios: tail probabilities, VaR, ES and contributions."""


def _worded(error: OSError) -> str:
    from rarecredit.results.folder import HalfReplacedError

    place = f"{error.filename}: " if error.filename else ""
    state = "Earlier results are kept"
    if isinstance(error, HalfReplacedError):
        state = "Old and new results are now mixed"
    remedy = "Check the space and the permissions there"
    if error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
        remedy = "Close the file if a program such as Excel has it open, or check its permissions"
    return f"{place}{error.strerror or error}. {state}. {remedy}, then run again."


def _without_tracebacks(command: Callable[..., None], spell: Spelling) -> Callable[..., None]:
    @wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with spelt(spell):
                command(**arguments)
        except InputError as error:
            say(f"Error: {error}")
            raise typer.Exit(2) from None
        except BrokenPipeError:
            raise  # typer ends quietly when the reader of a pipe has left
        except OSError as error:
            say(f"Error: {_worded(error)}")
            raise typer.Exit(1) from None
        except MemoryError:
            say("Error: out of memory. Finished cells are kept. Free some memory, then run again.")
            raise typer.Exit(1) from None
        except SystemError as error:
            # Ctrl-C within a compiled kernel arrives wrapped in this.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    return guarded


for _command in (run, risk, optimise, inspect, fit, methods, check, init, schema):
    _spell = as_key_or_flag if _command is run else as_flag
    app.command(cls=HeadedCommand)(_without_tracebacks(_command, _spell))
app.command("optimize", cls=HeadedCommand, hidden=True)(_without_tracebacks(optimise, as_flag))
