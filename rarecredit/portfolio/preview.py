"""A look at a loan file that was refused: its likeliest table, with the cells as they stand."""

from contextlib import suppress
from pathlib import Path

from rarecredit.errors import InputError
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.tape.columns import find_columns, named_columns
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.numbers.notation import is_number
from rarecredit.tables.table import Table, read_table


def preview(options: LoanFile, base: Path) -> tuple[Table, dict[str, int]]:
    """The table, and the columns that we have a name for."""
    mapped = options.mapped

    def score(cells: list[str]) -> int:
        """Our names count most, and then words. A row of numbers can stand in for a header."""
        filled = [cell for cell in cells if cell]
        words = sum(not is_number(cell) for cell in filled)
        ours = len(named_columns(cells, mapped))
        return 10_000 * ours + 2 * words + len(filled) if len(filled) > 1 else 0

    header = Header(score, lambda cells: "has no table.", is_absent=not options.header)
    table = read_table(base / options.file, header, options)
    with suppress(InputError):
        return table, find_columns(table, mapped)
    rivals = named_columns(table.headers, mapped)
    return table, {ours: columns[0] for ours, columns in rivals.items() if len(columns) == 1}
