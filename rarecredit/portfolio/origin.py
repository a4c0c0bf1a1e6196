"""Where a portfolio's columns came from, and how to read those that are still text."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rarecredit.tables.numbers.notation import Notation


@dataclass(frozen=True)
class Origin:
    """`headers` has the header of each of our columns that a table gave, such as `recovery`.

    `notation` is the loan file's. A text column from another table has its own in `joined`.
    With `notches`, a rating that a table lacks may take the row of its grade.
    """

    notation: Notation = field(default_factory=Notation)
    joined: Mapping[str, Notation] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    row_word: str = "line"
    notches: bool = False

    def notation_of(self, column: str) -> Notation:
        return self.joined.get(column, self.notation)
