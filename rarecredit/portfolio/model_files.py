"""The parameters of a model that may be given as a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rarecredit.portfolio.correlation import read_correlation
from rarecredit.portfolio.transitions import read_transitions
from rarecredit.tables.faults import listed
from rarecredit.tables.formats.storage import split_sheet
from rarecredit.tables.joins import Index
from rarecredit.tables.layout.headers import candidates, match_columns
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.numbers.reader import NumberReader, Quantity
from rarecredit.tables.table import read_table

_VARIANCE = Quantity("fraction", 0, 1e4, unit_in_header=False)
# No spread is above 100%, so a larger number is in percent or basis points without saying so.
_SPREAD = Quantity("fraction", -0.1, 1)


def _by_label(
    path: Path, aliases: dict[str, tuple[str, ...]], quantity: Quantity
) -> dict[str, float]:
    """From a table with two columns, of the names or `aliases` of the labels and of the numbers."""
    label, number = aliases
    header = Header(
        score=lambda cells: len(candidates(cells, aliases, {})) == 2,
        missing=lambda cells: (
            f"needs the columns {label} and {number}, but has "
            f"{listed(filter(None, cells)) or 'none'}."
        ),
    )
    table = read_table(path, header)
    found = match_columns(table.name, table.headers, aliases, {})
    labels, numbers = found[label], found[number]
    table = table.without(np.array(list(map(is_total, table.columns[labels]))), "the total")
    values = NumberReader(table, {number: (numbers, quantity)}).read(number)
    table.fault(labels, table.columns[labels] == "", "is empty. Fill it in, or delete the row.")
    index = Index(table, labels)
    index.check_repeats(np.arange(len(table)), [numbers])
    table.faults.raise_if_any()
    return {name: float(values[row]) for name, row in index.rows.items()}


def read_variances(path: Path) -> dict[str, float]:
    """Each sector's variance."""
    return _by_label(path, {"sector": ("factor", "name"), "variance": ("var",)}, _VARIANCE)


def read_spreads(path: Path) -> dict[str, float]:
    """Each rating's credit spread."""
    return _by_label(path, {"rating": ("grade",), "spread": ("credit_spread", "oas")}, _SPREAD)


READERS: dict[str, Callable[[Path], Any]] = {
    "factor_correlation": read_correlation,
    "variance": read_variances,
    "transitions": read_transitions,
    "spreads": read_spreads,
}


def with_contents(parameters: dict[str, Any], base: Path, inputs: set[Path]) -> dict[str, Any]:
    """The parameters with each file's content for its name. The files are added to `inputs`."""
    paths = {key: base / parameters[key] for key in READERS if isinstance(parameters.get(key), str)}
    inputs.update(split_sheet(path)[0] for path in paths.values())
    return parameters | {key: READERS[key](path) for key, path in paths.items()}
