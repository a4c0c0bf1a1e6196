"""Arguments in, exit status out. Commands import the numerical code only when they run."""

import gc
import io
import os
import sys
from contextlib import suppress

INTERRUPTED = 130
# Importing and compiling make millions of lasting objects. At Python's own threshold, a tenth of a
# first `risk` goes into searching them for cycles. Long runs keep that threshold, since a plug-in
# may leave large arrays in cycles.
_OBJECTS_BETWEEN_COLLECTIONS = 700_000
# A thread that returns from compiled code waits this long for one that runs Python. At Python's
# own 5 ms, a core that writes results would mostly idle while another draws the figures.
_SECONDS_BETWEEN_SWITCHES = 5e-4


def main() -> None:
    """The `rarecredit` command."""
    if sys.argv[1:2] in (["risk"], ["inspect"]):
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(_SECONDS_BETWEEN_SWITCHES)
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
