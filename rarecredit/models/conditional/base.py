"""What every conditional loss offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.book import Book
from rarecredit.models.factors import Conditions
from rarecredit.models.traits import Trait


@dataclass(frozen=True)
class Scenarios:
    """Draws of the loss L. `by_loan` splits them, as a (scenarios, book's loans) array.

    `factors` gives the common factors behind them, as a (scenarios, names) array.
    """

    losses: Floats
    log_weights: Floats
    by_loan: Callable[[], sparse.csr_array | Floats]
    factors: Callable[[], Floats] | None = None


class Jumps(NamedTuple):
    """Events that move the loss, up or down: `counts` of each, of about these `sizes`."""

    chances: Floats
    sizes: Floats
    counts: Floats
    sds: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionalLoss(ABC):
    """The law of the book's loss L given the factors, under which obligors are independent."""

    book: Book

    @property
    @abstractmethod
    def range(self) -> tuple[float, float]:
        """The least and the most that L can be. A gain is a loss below 0."""

    @property
    @abstractmethod
    def loan_means(self) -> Floats:
        """The expected loss of each of the book's loans."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, conditions: Conditions) -> Scenarios:
        """One scenario for each row of the conditions."""

    @property
    def usual_loss(self) -> float:
        """L if each obligor ends in its usual state. A transform's last entry is that chance."""
        return 0.0

    @property
    def loan_ranges(self) -> tuple[Floats, Floats]:
        """Bounds on what each of the book's loans can lose."""
        unbounded = np.full(len(self.book.loan_rows), np.inf)
        return -unbounded, unbounded

    @property
    def lacks(self) -> frozenset[Trait]:
        """What its kind of model offers in general, but not with this loss."""
        return frozenset({Trait.KNOWN_AMOUNTS} if self.book.random_lgd else ())

    @property
    def mean_of_defaults(self) -> float | None:
        """The part of L's mean that defaults cause, if there is any other cause."""
        return None

    @property
    def loan_stakes(self) -> Floats:
        """About how far one default moves each loan's loss, up or down."""
        return self.book.severities.loans.mean

    @property
    def jumps(self) -> Jumps:
        """An LGD whose density is infinite at 1 has a peak there, as sharp as a fixed loss."""
        book = self.book
        amounts = book.amounts
        peaks_at_top = (amounts.a > 0) & (amounts.b < 1)
        sizes = np.where(peaks_at_top, amounts.most, amounts.mean)
        sds = np.where(peaks_at_top, 0.0, np.sqrt(amounts.variance))
        return Jumps(book.pd, sizes[:-1], book.size, sds[:-1])

    @property
    def alike(self) -> Ints:
        """A number for each loan, which interchangeable loans share."""
        return np.arange(len(self.book.loan_rows))

    def chance_alone(self, loss: float) -> float:
        """A sure lower bound on P(L >= loss), from single obligors."""
        return 0.0

    def excess_alone(self, loss: float) -> Floats:
        """Terms, by loan, whose sum is a sure lower bound on E[(L - loss)+]."""
        return np.zeros(len(self.book.loan_rows))
