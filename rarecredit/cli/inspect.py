"""`rarecredit inspect`: what `risk` would understand, without computing any risk."""

import shlex
from typing import Any

import typer

from rarecredit.cli.file_flags import LoanFile
from rarecredit.cli.flag_groups import TYPED_WORDS, with_flags
from rarecredit.cli.loan_flags import model_flags, reading_flags, time_flags
from rarecredit.cli.messages import say, say_each
from rarecredit.cli.spelling import as_flag
from rarecredit.errors import InputError
from rarecredit.wording import printable


@with_flags(reading_flags, model_flags, time_flags)
def inspect(options: dict[str, Any], context: typer.Context, file: LoanFile) -> None:
    """Show how a loan file is read: its columns, first rows, largest loans and totals."""
    from rarecredit.reporting.tables.terminal import print_table
    from rarecredit.workflows.inspection import inspection

    found = inspection(file, options, as_flag)
    for title, frame in found.tables.items():
        print_table(title, frame, most_rows=len(frame))
    print()
    say_each("Assumption", found.assumptions)
    say_each("Warning", [warning.worded(as_flag) for warning in found.warnings])
    typed = printable(shlex.join(context.meta[TYPED_WORDS]))
    if found.refusal:
        say(f"Error: {InputError.listing(found.refusal.faults, as_flag)}")
        print(f"Next, with the file mended or the flags above added: rarecredit inspect {typed}")
        raise typer.Exit(2)
    print(f"Next{', unless a warning applies' if found.warnings else ''}: rarecredit risk {typed}")
