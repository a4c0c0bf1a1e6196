"""The long passes over a loan file's columns, made side by side before they are asked for.

A column keeps what they find. So this only saves time, and no result depends on it.
"""

from collections.abc import Callable
from functools import partial

from rarecredit.cores import in_threads
from rarecredit.portfolio.tape.columns import GROUP_COLUMNS, READ_AS_TEXT
from rarecredit.portfolio.tape.options import TapeOptions
from rarecredit.portfolio.tape.sources import Source
from rarecredit.tables.column import Column
from rarecredit.tables.layout.headers import stated_unit
from rarecredit.tables.numbers.column_parsing import parse_column


def work_ahead(loans: Source, options: TapeOptions) -> None:
    """The longest go first. Numbers that may have a unit wait until it is settled."""
    table = loans.table
    columns = {ours: table.columns[index] for ours, index in loans.found.items()}
    passes: list[Callable[[], object]] = [
        partial(_coding, columns[ours]) for ours in GROUP_COLUMNS if ours in columns
    ]
    if "id" in columns:
        passes.append(columns["id"].is_distinct)
    passes += [
        partial(parse_column, columns[ours])
        for ours, index in loans.found.items()
        if not (ours in READ_AS_TEXT or options.units or stated_unit(table.headers[index]))
    ]
    list(in_threads(lambda each: each(), passes, rows=len(table)))


def _coding(labels: Column) -> object:
    return labels.coding
