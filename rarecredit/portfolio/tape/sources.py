"""Put a tape together: the loans that are wanted, and each one's row in the other tables."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rarecredit.arrays import Ints, Texts
from rarecredit.errors import Fault, InputError, Key
from rarecredit.limits import MAX_FACTORS, MAX_LOADINGS
from rarecredit.portfolio.ratings.scale import without_notch
from rarecredit.portfolio.tape.columns import (
    GROUP_COLUMNS,
    STANDS_FOR,
    Mapped,
    column_named,
    find_columns,
    named_columns,
    our_name,
)
from rarecredit.portfolio.tape.gaps import columns_to_fill, filled_down, first_rows_only
from rarecredit.portfolio.tape.header import IF_ABSENT, LoanHeader
from rarecredit.portfolio.tape.lookups import RATINGS, Lookup, read_lookups
from rarecredit.portfolio.tape.options import TapeOptions, Value
from rarecredit.portfolio.tape.totals import without_totals
from rarecredit.portfolio.terms.names import term_name
from rarecredit.tables import table as tables
from rarecredit.tables.column import texts
from rarecredit.tables.faults import listed, nearest, shown
from rarecredit.tables.formats import storage
from rarecredit.tables.formats.reading import stored_number
from rarecredit.tables.joins import Index, selected
from rarecredit.tables.layout.surroundings import looks_like_data
from rarecredit.tables.layout.total_words import is_total
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.tables.table import Table, read_table

CONSTANTS = "the constants"


@dataclass(frozen=True)
class Source:
    """A table that gives the columns `found`: the loan file, a lookup, or the constants.

    `matched` has each loan's row in it, or -1; or is None if its rows are the loans. `keys` are the
    labels that the loans looked up, and `filters` are the columns that `where` tests.
    """

    table: Table
    found: dict[str, int]
    matched: Ints | None = None
    lookup: Lookup | None = None
    keys: Texts | None = None
    filters: tuple[int, ...] = ()

    @cached_property
    def rows(self) -> Ints:
        """Each loan's row in the table, or -1."""
        return np.arange(len(self.table)) if self.matched is None else self.matched

    @property
    def loans(self) -> int:
        return len(self.table if self.matched is None else self.matched)

    @property
    def title(self) -> str:
        return self.file_name if self.gives_text else RATINGS

    @property
    def file_name(self) -> str:
        return Path(self.table.name).name

    @property
    def gives_text(self) -> bool:
        """Whether its other columns join the portfolio's."""
        return not (self.lookup and self.lookup.is_ratings)

    @property
    def has_a_row_a_loan(self) -> bool:
        return self.lookup is None and self.loans == len(self.table)

    @property
    def unused(self) -> list[int]:
        used = {*self.found.values(), self.lookup.key if self.lookup else -1}
        return [index for index in range(len(self.table.headers)) if index not in used]

    def by_loan(self, values: Texts, absent: object) -> Texts:
        """From a value for each of the table's rows to one for each loan."""
        if self.lookup is None and len(values) == self.loans:
            return values
        return np.append(values, np.array([absent], dtype=values.dtype))[self.rows]

    def for_loans(self, kept: Mask) -> "Source":
        keys = None if self.keys is None else self.keys[kept]
        return replace(self, matched=self.rows[kept], keys=keys)

    def trimmed(self) -> "Source":
        """Without the rows that no loan uses, whose faults do not matter."""
        if self.has_a_row_a_loan:
            return self
        used = np.zeros(len(self.table) + 1, dtype=bool)
        used[self.rows] = True
        rows = np.where(self.rows < 0, -1, np.cumsum(used)[self.rows] - 1)
        return replace(self, table=self.table.select(used[:-1]), matched=rows)


def read_sources(
    options: TapeOptions, mapped: Mapped, base: Path, ratings_give_pds: bool
) -> list[Source]:
    """The loan file first and the constants last: a loan takes a value from the first with one."""
    constants = {
        term_name(name) or our_name(name, "constants"): [_text(value)]
        for name, value in options.constants.items()
    }
    lookups = read_lookups(options, mapped, base)
    header = LoanHeader(
        mapped,
        lookups,
        constants,
        bool(options.weights),
        ratings_give_pds,
        not options.header,
        options.terms,
    )
    loans = _read_loans(options, header, base)
    sources = [loans]
    size = len(loans.table)
    if constants:
        found = {ours: index for index, ours in enumerate(constants) if not term_name(ours)}
        sources.append(
            Source(Table.of(CONSTANTS, constants), found, np.zeros(size, dtype=np.int64))
        )
    where = dict(options.where)
    sources = _filtered(sources, 0, where)
    for place, lookup in enumerate(lookups, 1):
        sources.insert(place, _matched(_without_unwanted(lookup, loans, mapped), sources, options))
        sources = _filtered(sources, place, where)
    if constants:
        sources = _filtered(sources, len(sources) - 1, where)
    for name in where:
        headers = [header for source in sources for header in source.table.headers]
        said = f": no table has the column {shown(name)}. {nearest(name, headers)}"
        raise InputError.of("missing_column", Key("portfolio.where"), said)
    if options.where:
        conditions = (f"{name} is {listed(_texts(v))}" for name, v in options.where.items())
        kept = f"Kept the {sources[0].loans:,} of {size:,} loans"
        loans.table.notes.append(f"{kept} whose {', and whose '.join(conditions)}.")
        if sources[0].loans < size:
            loans.table.acted.add("where")
    _check_size(sources)
    return [source.trimmed() for source in sources]


def _text(value: Value) -> str:
    return stored_number(repr(value)) if isinstance(value, float) else str(value).strip()


def _texts(values: Value | list[Value]) -> list[str]:
    each = values if isinstance(values, list) else [values]
    return [str(value).upper() if isinstance(value, bool) else str(value).strip() for value in each]


def _read_loans(options: TapeOptions, header: LoanHeader, base: Path) -> Source:
    table = read_table(base / options.file, header.header(), options)
    found = find_columns(table, header.mapping(table.headers))
    keys = [column_named(table.headers, found, lookup.join.on) for lookup in header.lookups]
    by_pd = [key for key, each in zip(keys, header.lookups, strict=True) if "pd" in each.found]
    # Without a pd or a way to one, what a lookup is keyed on at least marks a row as a loan.
    risk = [i for i in (found.get("pd"), *(by_pd if "pd" in found else keys)) if i is not None]
    if header.ratings_give_pds and "rating" in found:
        risk.append(found["rating"])
    if "pd" not in found and not risk:
        risk = [at for at, name in enumerate(table.headers) if header.terms.implies_pd(name)]
    to_fill = columns_to_fill(table, found, options.fill_down)
    risk = [column for column in risk if column not in to_fill]
    table = _without_repeated_header(table)
    needs_pd = "pd" not in header.constants
    table = without_totals(table, found.get("exposure"), risk, options.totals, needs_pd)
    if not len(table):
        table.faults.raise_if_any()
        said = f"{table.name}: has totals only. Give one row for each loan."
        raise InputError.of("empty_file", said)
    table = filled_down(table, to_fill)
    selecting = [column_named(table.headers, found, name) for name in options.where]
    grouping = [*selecting, *keys, *map(found.get, GROUP_COLUMNS)]
    for column in sorted({column for column in grouping if column is not None}):
        if column == found.get("obligor") and _pd_changes_at_a_gap(table, column, risk):
            continue  # Those loans stand alone, and are not the obligor's above.
        table.warnings.extend(first_rows_only(table.headers[column], table.columns[column]))
    if options.header:
        _doubt_header(table, found)
    return Source(table, found)


def _pd_changes_at_a_gap(table: Table, labels: int, risk: list[int]) -> bool:
    gaps = np.flatnonzero(table.columns[labels][1:] == "") + 1
    each = (table.columns[column] for column in risk)
    return any(((cells[gaps] != cells[gaps - 1]) & (cells[gaps] != "")).any() for cells in each)


def _without_repeated_header(table: Table) -> Table:
    """It may head another page of this book, or another book. Only the user knows."""
    repeats = np.flatnonzero(table.columns[-1] == table.headers[-1])
    if not repeats.size:
        return table
    for header, column in zip(table.headers, table.columns, strict=True):
        repeats = repeats[(column[repeats] == header) | (column[repeats] == "")]
    said = "repeats the header. Delete it if one table goes on, or else keep only one table."
    table.faults.add_rows(table.lines, repeats, None, lambda _: said, "second_table")
    return table.without(np.isin(np.arange(len(table)), repeats), "the header")


def _doubt_header(table: Table, found: dict[str, int]) -> None:
    """A user who names a column by its first value loses that loan."""
    rows = list(map(list, zip(*(cells.first_cells for cells in table.columns), strict=True)))
    if "exposure" in found and looks_like_data(table.headers, rows):
        said = f"The header {listed(table.headers)} looks like a loan, which is then lost. If so, "
        table.warnings.append(Fault("header_like_data", (said, *IF_ABSENT, ".")))


def _without_unwanted(lookup: Lookup, loans: Source, mapped: Mapped) -> Lookup:
    """`columns: {lgd: null}` is about the loan file's lgd if it has one, and else a lookup's."""
    own = {STANDS_FOR.get(ours, ours) for ours in named_columns(loans.table.headers, {})}
    unwanted = {
        ours
        for ours, theirs in mapped.items()
        if not theirs and ours != "pd" and STANDS_FOR.get(ours, ours) not in own
    }
    found = {
        ours: index
        for ours, index in lookup.found.items()
        if not unwanted & {ours, STANDS_FOR.get(ours)}
    }
    return replace(lookup, found=found)


def _filtered(
    sources: list[Source], place: int, where: dict[str, Value | list[Value]]
) -> list[Source]:
    """Apply, and take out of `where`, the conditions on the columns of one source.

    A loan without a row there stays, to be listed as unmatched.
    """
    if not where:
        return sources
    source = sources[place]
    kept = np.ones(source.loans, dtype=bool)
    for name in list(where):
        column = column_named(source.table.headers, source.found, name)
        if column is not None:
            wanted = selected(source.table, column, _texts(where.pop(name)))
            kept &= source.by_loan(wanted, True)
            sources[place] = source = replace(source, filters=(*source.filters, column))
    if not kept.any():
        said = f"{sources[0].table.name}: no loan meets all the conditions of "
        raise InputError.of("no_rows", said, Key("portfolio.where"), ". Loosen them.")
    return sources if kept.all() else [source.for_loans(kept) for source in sources]


def _matched(lookup: Lookup, sources: list[Source], options: TapeOptions) -> Source:
    keys = np.full(sources[0].loans, "", dtype=object)
    for source in sources:
        column = column_named(source.table.headers, source.found, lookup.join.on)
        if column is not None and (source.gives_text or column in source.found.values()):
            keys = np.where(
                keys == "", source.by_loan(texts(source.table.columns[column]), ""), keys
            )
    table = lookup.table
    labels = keys.tolist()
    last = table.columns[lookup.key][-1] if len(table) else ""
    if is_total(last) and last not in labels:
        table = table.without(np.arange(len(table)) == len(table) - 1, "the total")
    index = Index(table, lookup.key)
    rows, respelt = index.match(labels)
    if options.notches and lookup.is_by_rating:
        grades = {
            label: without_notch(label, index.rows) for label in dict.fromkeys(keys[rows < 0])
        }
        rows[rows < 0] = index.match([grades[label] for label in keys[rows < 0]]).rows
        regraded = {label: grade for label, grade in grades.items() if grade != label}
        respelt |= regraded
        if regraded:
            table.acted.add("notches")
    if pairs := [f"{shown(own)} with {shown(theirs)}" for own, theirs in respelt.items()]:
        more = f" and {len(pairs) - 6:,} more" if len(pairs) > 6 else ""
        table.notes.append(f"Matched {', '.join(pairs[:6])}{more}.")
    source = Source(table, lookup.found, rows, lookup, keys)
    index.check_repeats(
        rows, [*lookup.found.values(), *(source.unused if source.gives_text else [])]
    )
    return source


def _joined_characters(source: Source) -> int:
    if not (source.lookup and source.gives_text):
        return 0
    lengths = sum(np.strings.str_len(np.asarray(column)) for column in source.table.columns)
    return int(source.by_loan(np.asarray(lengths), 0).sum())


def _check_size(sources: list[Source]) -> None:
    """A small table of many columns grows with every loan that looks it up."""
    name = sources[0].table.name
    loans = sources[0].loans
    cells = loans * sum(len(source.table.headers) for source in sources)
    if cells > tables.MAX_CELLS or sum(map(_joined_characters, sources)) > storage.MAX_FILE_BYTES:
        raise InputError.of(
            "too_large",
            f"{name}: with the joined columns it has more than {tables.MAX_CELLS:,} cells, or "
            f"{storage.MAX_FILE_BYTES:,} bytes. Remove unused columns.",
        )
    names = {ours for source in sources for ours in source.found}
    factors = sum(ours.startswith(("loading_", "weight_")) for ours in names)
    if factors > MAX_FACTORS or factors * loans > MAX_LOADINGS:
        raise InputError.of(
            "too_large",
            f"{name}: has too many loadings or weights. Give at most {MAX_FACTORS:,} columns and "
            f"{MAX_LOADINGS:,} values of them.",
        )
