"""Tables on standard output."""

import pandas as pd
from tabulate import tabulate

from rarecredit.reporting.numerals import entry, holds_numbers
from rarecredit.wording import printable

_MOST_COLUMNS = 24


def print_table(title: str, frame: pd.DataFrame, most_rows: int = 60) -> None:
    """Print a frame without its index. Numbers are rounded, and text stays as it is."""
    shown = frame.iloc[:most_rows, :_MOST_COLUMNS]
    columns = [
        ["" if value is pd.NA else entry(value) for value in column.tolist()]
        for _, column in shown.items()
    ]
    text = tabulate(
        [list(map(str, row)) for row in zip(*columns, strict=True)],
        headers=[printable(str(name)).replace(": ", "\n", 1) for name in shown.columns],
        colalign=["right" if holds_numbers(cells) else "left" for cells in columns if cells],
        disable_numparse=True,
    )
    print(f"\n{printable(title)}\n{text}")
    if shown.shape != frame.shape:
        print(f"... cut short: the files hold all {len(frame):,} rows, {frame.shape[1]} columns.")
