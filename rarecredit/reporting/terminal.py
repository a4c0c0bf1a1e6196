"""Tables on standard output."""

import re

import pandas as pd
from tabulate import tabulate

from rarecredit.wording import printable, readable

_MOST_COLUMNS = 24
_NUMBER = re.compile(r"(?:-?[0-9][0-9.,e+%-]*|-?inf)?(?: ± .*| ?\*)?")


def is_figures(cells: list[str]) -> bool:
    """Whether a column holds numbers, which read best when aligned on the right."""
    return all(_NUMBER.fullmatch(cell) for cell in cells)


def print_table(title: str, frame: pd.DataFrame, most_rows: int = 60) -> None:
    """Print a frame without its index. Numbers are rounded, and text stays as it is."""
    shown = frame.iloc[:most_rows, :_MOST_COLUMNS]
    columns = [
        ["" if value is pd.NA else readable(value) for value in column.tolist()]
        for _, column in shown.items()
    ]
    text = tabulate(
        list(zip(*columns, strict=True)),
        headers=[printable(str(name)).replace(": ", "\n", 1) for name in shown.columns],
        colalign=["right" if is_figures(cells) else "left" for cells in columns if cells],
        disable_numparse=True,
    )
    print(f"\n{printable(title)}\n{text}")
    if shown.shape != frame.shape:
        print(f"... cut short: the files hold all {len(frame):,} rows, {frame.shape[1]} columns.")
