"""The parameters of a model that may be given as a file."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.correlation import read_correlation
from rarecredit.portfolio.ratings.curves import read_curves
from rarecredit.portfolio.ratings.matrix_file import read_matrix
from rarecredit.portfolio.ratings.scale import is_default, is_partial_default, is_withdrawn
from rarecredit.portfolio.ratings.states import transition_fields
from rarecredit.portfolio.tape.options import TapeOptions
from rarecredit.tables.faults import column_key, listed, shown
from rarecredit.tables.formats.storage import input_paths
from rarecredit.tables.joins import Index
from rarecredit.tables.labels import label_key
from rarecredit.tables.layout.headers import candidates, folded, match_columns
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.numbers.notation import is_number
from rarecredit.tables.numbers.reader import NumberReader, Quantity
from rarecredit.tables.table import Table, TableFile, read_table
from rarecredit.wording import prefixed

# The spreads come after the matrix, which tells them its default state.
FILE_KEYS = ("factor_correlation", "variance", "transitions", "spreads", "curves")

_ALIASES = {
    "sector": ("factor", "name"),
    "variance": ("var",),
    "rating": ("grade",),
    "spread": ("credit_spread", "oas"),
}
_VARIANCE = Quantity("fraction", 0, 1e4, unit_in_header=False)
# No spread is above 100%, so a larger number is in percent or basis points without saying so.
_SPREAD = Quantity("fraction", -0.1, 1)


@dataclass
class ModelFiles:
    """Reads one model's files, from `base`, and collects what there is to say of them.

    They borrow the loan file's `options`, as joined tables do. `acted` is as for a `Table`.
    """

    base: Path = Path()
    options: TapeOptions = field(default_factory=lambda: TapeOptions(file="."))
    inputs: set[Path] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    acted: set[str] = field(default_factory=set)

    @classmethod
    def beside(cls, loans: object, base: Path, inputs: set[Path]) -> "ModelFiles":
        """Loans that come from no file lend no options."""
        return (
            cls(base, loans, inputs) if isinstance(loans, TapeOptions) else cls(base, inputs=inputs)
        )

    def with_contents(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """The parameters with each file's content for its name."""
        read = dict(parameters)
        rescale = read.get("rescale_rows") is True
        if rescale and isinstance(read.get("transitions"), dict):
            read["transitions"] = self._rescaled(read["transitions"])
        readers: dict[str, Callable[[Path], Any]] = {
            "factor_correlation": lambda path: read_correlation(path, self._reading, self.acted),
            "variance": lambda path: self._by_label(path, "sector", "variance", _VARIANCE),
            "transitions": lambda path: self.transitions(path, rescale),
            "spreads": lambda path: self._spreads(path, read.get("transitions")),
            "curves": self._curves,
        }
        for key in (key for key in FILE_KEYS if isinstance(read.get(key), str)):
            self.inputs.update(input_paths(self.base / read[key]))
            read[key] = readers[key](self.base / read[key])
        return read

    def transitions(self, path: Path, rescale: bool = False) -> dict[str, Any]:
        """The fields of a `TransitionMatrix`."""
        matrix = read_matrix(path, self._reading, rescale)
        fields = transition_fields(matrix)
        self._collect(matrix.table)
        return fields

    @property
    def _reading(self) -> TableFile:
        return TableFile(file=".", encoding=self.options.encoding, decimal=self.options.decimal)

    def _collect(self, table: Table) -> None:
        self.notes += [prefixed(f"{Path(table.name).name}: ", note) for note in table.notes]
        self.warnings += table.warnings
        self.acted |= table.acted

    def _rescaled(self, matrix: dict[str, Any]) -> dict[str, Any]:
        """For a matrix that is written out. If it is malformed, the model's own checks say so."""
        with suppress(LookupError, TypeError, AttributeError, ZeroDivisionError):
            withdrawn = matrix.get("withdrawn", {})
            rows = matrix["rows"]
            sums = {rating: sum(row) + withdrawn.get(rating, 0) for rating, row in rows.items()}
            if any(abs(total - 1) > 1e-9 for total in sums.values()):
                self.acted.add("rescale_rows")
                return matrix | {
                    "rows": {r: [share / sums[r] for share in row] for r, row in rows.items()},
                    "withdrawn": {r: share / sums[r] for r, share in withdrawn.items()},
                }
        return matrix

    def _spreads(self, path: Path, matrix: Any) -> dict[str, float]:
        """A loan in default has no spread, whatever the table has for it."""
        states = matrix.get("states") if isinstance(matrix, dict) else None
        *grades, default = map(str, states) if isinstance(states, list) and states else ["D"]

        def is_no_grade(label: str) -> bool:
            is_end = is_default(label, grades) or is_partial_default(label) or is_withdrawn(label)
            return is_end or label_key(label) == label_key(default)

        return self._by_label(path, "rating", "spread", _SPREAD, is_no_grade)

    def _curves(self, path: Path) -> dict[str, Any]:
        unit: Any = self.options.units.get("curves")
        if unit == "expected_defaults":
            raise InputError.of("bad_value", Key("portfolio.units"), ": is no unit of a rate.")
        fields, table = read_curves(path, self._reading, unit)
        self._collect(table)
        return fields

    def _by_label(
        self,
        path: Path,
        label: str,
        number: str,
        quantity: Quantity,
        is_spare: Callable[[str], bool] = lambda label: False,
    ) -> dict[str, float]:
        """From a table with a column of labels and one of numbers, by our names for the two."""
        table, labels, numbers = self._two_columns(path, label, number)
        cells = table.columns[labels].tolist()
        table = table.without(np.array(list(map(is_total, cells))), "the total")
        spare = np.array(list(map(is_spare, table.columns[labels].tolist())), dtype=bool)
        table = table.without(spare, "what is no rating")
        units: dict[str, Any] = {k: unit for k, unit in self.options.units.items() if k == number}
        if "expected_defaults" in units.values():
            raise InputError.of("bad_value", Key("portfolio.units"), f": is no unit of a {number}.")
        wanted = {number: (numbers, quantity)}
        values = NumberReader(table, wanted, None, units, last_resort=self.options.decimal).read(
            number
        )
        table.fault(labels, table.columns[labels] == "", "is empty. Fill it in, or delete the row.")
        index = Index(table, labels)
        index.check_repeats(np.arange(len(table)), [numbers])
        table.faults.raise_if_any()
        table.acted.add(f"columns.{number}")
        self._collect(table)
        return {name: float(values[row]) for name, row in index.rows.items()}

    def _two_columns(self, path: Path, label: str, number: str) -> tuple[Table, int, int]:
        """The labels may go by any header, if theirs is the only other column."""
        aliases = {name: _ALIASES[name] for name in (label, number)}

        def mapped(cells: list[str]) -> dict[str, str]:
            given = ((name, self.options.columns.get(name)) for name in aliases)
            return {k: v for k, v in given if v and folded(v) in map(folded, cells)}

        def score(cells: list[str]) -> int:
            found = candidates(cells, aliases, mapped(cells))
            is_pair = sum(map(bool, cells)) == 2 or len(cells) == 2
            return len(found) if number in found and (label in found or is_pair) else 0

        def missing(cells: list[str]) -> Fault:
            has = listed(cell for cell in cells if cell) or "none"
            said = f"needs the columns {label} and {number}, but has {has}. "
            if any(map(is_number, cells)):
                return Fault("missing_column", (said, "Add that header."))
            keys = column_key(number), " and, among several, ", column_key(label)
            return Fault("missing_column", (said, "Name them with ", *keys, "."))

        table = read_table(path, Header(score, missing), self._reading, is_secondary=True)
        found = match_columns(table.name, table.headers, aliases, mapped(table.headers))
        others = [index for index in range(len(table.headers)) if index != found[number]]
        if label not in found and len(others) != 1:
            said = f"{table.name}: has no {label} beside {shown(table.headers[found[number]])}. "
            raise InputError.of("missing_column", said, "Add that column.")
        return table, found.get(label, others[0]), found[number]
