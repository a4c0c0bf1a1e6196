"""The counted seconds that inversion may spend on one contour, in proportion to its book."""

from dataclasses import dataclass

from rarecredit.models.book import Book

# A pass that only gains spare digits may take about as long as the command's start, or as reading
# the loans. On generated books, such passes halve the error bars for half as much work again.
_SPARE_SECONDS, _SPARE_SECONDS_A_LOAN = 0.3, 5e-6
_ATOM_RATIO = 10  # times that, for a pass that resolves the atom at VaR in pools of thousands
# The longest wait that is imposed on anyone who has asked for no more than the defaults.
_MOST_SECONDS, _MOST_SECONDS_A_LOAN = 40.0, 1e-4
_SECONDS_A_MEMBER = 0.05  # on a handful of loans, what is still unresolved by then is an atom


def most_seconds(loans: int) -> float:
    return max(_MOST_SECONDS, _MOST_SECONDS_A_LOAN * loans)


@dataclass
class Budget:
    """`left` is for all passes together. The other two are for one pass each."""

    left: float
    for_spare_digits: float

    @classmethod
    def of(cls, book: Book, most: float | None = None) -> "Budget":
        if most is None:
            for_few = _SPARE_SECONDS + _SECONDS_A_MEMBER * book.members
            most = min(for_few, most_seconds(len(book)))
        return cls(most, max(_SPARE_SECONDS, _SPARE_SECONDS_A_LOAN * len(book)))

    @property
    def for_atom(self) -> float:
        return _ATOM_RATIO * self.for_spare_digits

    def spend(self, seconds: float) -> None:
        self.left -= seconds
