"""The parameters of a model that may be given as a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rarecredit.portfolio.correlation import read_correlation
from rarecredit.tables.faults import listed
from rarecredit.tables.headers import candidates, match_columns
from rarecredit.tables.joins import Index
from rarecredit.tables.locating import Header
from rarecredit.tables.numbers import NumberReader, Quantity
from rarecredit.tables.storage import split_sheet
from rarecredit.tables.table import read_table
from rarecredit.tables.total_words import is_total

_ALIASES = {"sector": ("factor", "name"), "variance": ("var",)}
_HEADER = Header(
    score=lambda cells: len(candidates(cells, _ALIASES, {})) == 2,
    missing=lambda cells: (
        f"needs the columns sector and variance, but has {listed(filter(None, cells)) or 'none'}."
    ),
)
_VARIANCE = Quantity("fraction", 0, 1e4, unit_in_header=False)


def read_variances(path: Path) -> dict[str, float]:
    """Each sector's variance, from a table with the columns `sector` and `variance`."""
    table = read_table(path, _HEADER)
    found = match_columns(table.name, table.headers, _ALIASES, {})
    sector, variance = found["sector"], found["variance"]
    table = table.without(np.array(list(map(is_total, table.columns[sector]))), "the total")
    values = NumberReader(table, {"variance": (variance, _VARIANCE)}).read("variance")
    table.fault(sector, table.columns[sector] == "", "is empty. Fill it in, or delete the row.")
    index = Index(table, sector)
    index.check_repeats(np.arange(len(table)), [variance])
    table.faults.raise_if_any()
    return {name: float(values[row]) for name, row in index.rows.items()}


READERS: dict[str, Callable[[Path], Any]] = {
    "factor_correlation": read_correlation,
    "variance": read_variances,
}


def with_contents(parameters: dict[str, Any], base: Path, inputs: set[Path]) -> dict[str, Any]:
    """The parameters with each file's content for its name. The files are added to `inputs`."""
    paths = {key: base / parameters[key] for key in READERS if isinstance(parameters.get(key), str)}
    inputs.update(split_sheet(path)[0] for path in paths.values())
    return parameters | {key: READERS[key](path) for key, path in paths.items()}
