"""Arguments in, exit status out. Commands import the numerical code only when they run."""

import gc
import io
import os
import sys
from contextlib import suppress

from rarecredit.cli.process import switch_threads_often, tune_for_one_book

INTERRUPTED = 130


def main() -> None:
    """The `rarecredit` command."""
    if sys.argv[1:2] in (["risk"], ["inspect"]):
        tune_for_one_book()
    switch_threads_often()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a batch log's encoding may lack a loan's name
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        from rarecredit.cli.app import app

        app(prog_name="rarecredit")
    except KeyboardInterrupt:
        _leave_at_once()
    except SystemExit as end:
        if end.code == INTERRUPTED:
            _leave_at_once()
        gc.freeze()  # spares the search for cycles at exit
        raise


def _leave_at_once() -> None:
    """An ordinary exit would wait for threads that may be deep in a cell's set-up."""
    with suppress(OSError):
        print("Interrupted. Finished cells are kept: run again to go on.", file=sys.stderr)
        sys.stdout.flush()
    os._exit(INTERRUPTED)
