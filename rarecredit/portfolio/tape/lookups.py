"""The tables in which loans look up more columns: joined files, and the table of ratings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from rarecredit.errors import Fault, InputError, Key
from rarecredit.portfolio.ratings.matrix_file import names_default, read_matrix
from rarecredit.portfolio.ratings.powers import MatrixPowers
from rarecredit.portfolio.tape.columns import (
    READ_AS_TEXT,
    Mapped,
    column_named,
    find_columns,
    known_name,
    named_columns,
    numbered_weights,
    our_name,
)
from rarecredit.portfolio.tape.options import Join, TapeOptions
from rarecredit.portfolio.tape.ratings import RATING_WORDS, default_probabilities, powers_of
from rarecredit.portfolio.terms.names import TermOptions
from rarecredit.tables.faults import column_key, listed, shown
from rarecredit.tables.formats import storage
from rarecredit.tables.layout.headers import folded, header_key, header_words
from rarecredit.tables.layout.locating import Header
from rarecredit.tables.table import Table, TableFile, read_table

RATINGS = "the table of ratings"

# In a table of ratings these describe the grade as a whole, and no loan.
_NOT_BY_RATING = (*READ_AS_TEXT, "exposure", "pool_size")


@dataclass(frozen=True)
class Lookup:
    """`found` are the columns that it gives, and `key` the one that is matched with `join.on`."""

    table: Table
    found: dict[str, int]
    key: int
    join: Join
    is_ratings: bool = False
    matrix: MatrixPowers | None = None

    @property
    def is_by_rating(self) -> bool:
        return known_name(self.join.on) == "rating"


def input_files(options: TapeOptions, base: Path) -> list[Path]:
    own = options.file if options.has_file else None
    names = [own, *(join.file for join in options.join), options.ratings]
    return [
        file for name in names if isinstance(name, str) for file in storage.input_paths(base / name)
    ]


def read_lookups(options: TapeOptions, mapped: Mapped, base: Path) -> list[Lookup]:
    """The ratings come last, since a joined table may give the loans their ratings."""
    _check_total_size(input_files(options, base))
    lookups = [_read(join, options, mapped, base, is_ratings=False) for join in options.join]
    if isinstance(options.ratings, str):
        join = Join(file=options.ratings or ".", on="rating")
        lookups.append(_read(join, options, mapped, base, is_ratings=True))
    elif options.ratings is not None:
        pds = list(map(repr, options.ratings.values()))
        table = Table.of(RATINGS, {"rating": list(options.ratings), "pd": pds})
        lookups.append(Lookup(table, {"pd": 1}, 0, Join(file=RATINGS, on="rating"), True))
    return lookups


def _check_total_size(files: list[Path]) -> None:
    """Joined files are in memory together, so the limit of one file holds for them all."""
    total = 0
    for count, file in enumerate(files if len(files) > 1 else []):
        total += 0 if file in files[:count] else storage.unpacked_size(file)
        if count and total > storage.MAX_FILE_BYTES:
            raise InputError.of(
                "too_large",
                f"{file}: with it, the files are larger than {storage.MAX_FILE_BYTES:,} bytes. "
                "Remove unused columns.",
            )


def _read(join: Join, options: TapeOptions, mapped: Mapped, base: Path, is_ratings: bool) -> Lookup:
    path = base / join.file
    beside_loans = storage.split_sheet(path)[0] == storage.split_sheet(base / options.file)[0]
    has_sheet = join.sheet is not None or storage.split_sheet(path)[1] is not None
    layout = _Layout(join, mapped, is_ratings, beside_loans and not has_sheet, options.terms)
    reading = TableFile(
        file=join.file,
        sheet=join.sheet,
        encoding=join.encoding or options.encoding,
        decimal=join.decimal or options.decimal,
    )

    def from_matrix() -> Lookup:
        matrix = read_matrix(path, reading, options.rescale_rows, layout.holds_loans)
        pds = default_probabilities(matrix)
        return Lookup(pds, {"pd": 1}, 0, join, is_ratings, powers_of(matrix))

    try:
        table = read_table(path, layout.header(), reading, is_secondary=True)
    except InputError as error:
        if not layout.by_rating or error.faults[0].code != "missing_column":
            raise
        # Guesses come second, so that they never rival a plain table on another sheet.
        layout = replace(layout, guesses=True)
        try:
            table = read_table(path, layout.header(), reading, is_secondary=True)
        except InputError as refusal:
            if refusal.faults[0].code != "missing_column":
                raise
            return _unless_no_matrix(from_matrix, refusal)
    if layout.is_matrix(table.headers):
        return from_matrix()
    key = layout.key(table.headers)
    assert key is not None
    own = dict(layout.mapping(table.headers))
    if options.weights:
        own |= numbered_weights(table.headers)
    unwanted = [ours for ours in (_NOT_BY_RATING if is_ratings else ["id"]) if not own.get(ours)]
    found = find_columns(table, own | dict.fromkeys(unwanted))
    found = {ours: index for ours, index in found.items() if index != key and ours != "id"}
    return Lookup(table, found, key, join, is_ratings)


def _unless_no_matrix(from_matrix: Callable[[], Lookup], refusal: InputError) -> Lookup:
    """No header tells of a pd, but a matrix may name its default state in any way."""
    try:
        return from_matrix()
    except InputError as error:
        raise (error if error.faults[0].code == "bad_matrix" else refusal) from None


@dataclass(frozen=True)
class _Layout:
    """How to know a lookup's header. With `guesses`, ratings may go by any name, or be a matrix."""

    join: Join
    mapped: Mapped
    is_ratings: bool
    beside_loans: bool
    terms: TermOptions
    guesses: bool = False

    @property
    def by_rating(self) -> bool:
        return known_name(self.join.on) == "rating"

    def mapping(self, cells: list[str]) -> Mapped:
        """The loan file's `columns`, where this table has those headers, and then its own."""
        plain = set(map(folded, cells))
        shared = {
            ours: theirs
            for ours, theirs in self.mapped.items()
            if theirs and folded(theirs) in plain
            if not (self.is_ratings and ours in _NOT_BY_RATING and ours != "rating")
        }
        own = {our_name(ours, "join"): theirs for ours, theirs in self.join.columns.items()}
        return shared | own

    def _named(self, cells: list[str]) -> dict[str, int]:
        return {ours: at[0] for ours, at in named_columns(cells, self.mapping(cells)).items()}

    def is_matrix(self, cells: list[str]) -> bool:
        return self.guesses and names_default(cells) and "pd" not in self._named(cells)

    def holds_loans(self, cells: list[str]) -> bool:
        return self.beside_loans and "exposure" in self._named(cells)

    def key(self, cells: list[str]) -> int | None:
        named = self._named(cells)
        if self.join.key:
            return column_named(cells, {}, self.join.key)
        key = column_named(cells, named, self.join.on)
        if key is not None or not self.by_rating:
            return key
        others = [i for i, cell in enumerate(cells) if i not in named.values()]
        likely = [i for i in others if header_key(cells[i]) == "grade"]
        if self.guesses:
            likely += [i for i in others if RATING_WORDS & set(header_words(cells[i]))]
            likely += others if "pd" in named else []
        return likely[0] if likely else None

    def header(self) -> Header:
        return Header(self._score, self._missing)

    def _score(self, cells: list[str]) -> int:
        named = self._named(cells).keys()
        if self.holds_loans(cells):
            return 0
        if self.is_matrix(cells):
            return 1
        # Cumulative pds alone are a guess too, so that they never rival a table that has the pd.
        may_serve = named - set(_NOT_BY_RATING) or any(map(self.terms.is_cumulative, cells))
        if self.is_ratings and not (may_serve if self.guesses else "pd" in named):
            return 0
        return 1 + len(named) if len(cells) > 1 and self.key(cells) is not None else 0

    def _missing(self, cells: list[str]) -> Fault:
        has = listed(filter(None, cells), 40) or "none"
        if self.is_ratings:
            said = f"needs the columns rating and pd, but has {has}. Name them with "
            return Fault(
                "missing_column", (said, column_key("rating"), " and ", column_key("pd"), ".")
            )
        if self.beside_loans and self.key(cells) is not None:
            said = (
                f"holds exposures. To join it all the same, name it, as in {self.join.file}#NAME."
            )
            return Fault("missing_column", (said,))
        join = {"file": self.join.file, "on": self.join.on, "key": "NAME"}
        said = f"has no column {shown(self.join.key or self.join.on)} to join on, among {has}. "
        return Fault("missing_column", (said, "Name it with ", Key("portfolio.join", [join]), "."))
