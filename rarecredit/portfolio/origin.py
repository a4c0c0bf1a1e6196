"""Where a portfolio's columns came from, and how to read those that are still text."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rarecredit.portfolio.ratings.powers import MatrixPowers
from rarecredit.portfolio.terms.names import TermOptions
from rarecredit.tables.numbers.notation import Notation


@dataclass(frozen=True)
class ColumnUse:
    """What became of one column of a file.

    `role` is our name for it, `key`, `filter`, or empty. A column of numbers has the `unit` of its
    cells, and its `span` as they were understood. `kept_as` is its name among the text columns.
    """

    file: str
    header: str
    role: str = ""
    unit: str = ""
    span: tuple[float, float] | None = None
    kept_as: str | None = None


@dataclass(frozen=True)
class Origin:
    """`headers` has the header of each of our columns that a table gave, such as `recovery`.

    `notation` is the loan file's. A text column from another table has its own in `joined`.
    With `notches`, a rating that a table lacks may take the row of its grade. `acted` are the
    reading options that changed something, as `Table.acted` names them. `ratings_matrix` is the
    transition matrix that stood for a table of ratings.
    """

    notation: Notation = field(default_factory=Notation)
    joined: Mapping[str, Notation] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    row_word: str = "line"
    notches: bool = False
    uses: tuple[ColumnUse, ...] = ()
    acted: frozenset[str] = frozenset()
    terms: TermOptions = field(default_factory=TermOptions)
    ratings_matrix: MatrixPowers | None = None

    def header_of(self, column: str) -> str:
        """A text column's header as its file spells it."""
        return next((use.header for use in self.uses if use.kept_as == column), column)

    def notation_of(self, column: str) -> Notation:
        return self.joined.get(column, self.notation)
