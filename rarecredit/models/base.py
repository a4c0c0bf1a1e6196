"""What every model offers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

from rarecredit.models.book import Book
from rarecredit.options import Options
from rarecredit.portfolio.portfolio import Portfolio


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """A portfolio with a law for its defaults. `notes` are the assumptions behind it."""

    kind: str
    portfolio: Portfolio
    book: Book
    notes: list[str] = field(default_factory=list)

    @abstractmethod
    def default_variance(self) -> float:
        """The variance of the book's loss L with every LGD at its mean."""

    @property
    def largest(self) -> float:
        """The most that L can be."""
        return self.book.largest

    @cached_property
    def sd(self) -> float:
        """The standard deviation of L."""
        defaults = max(self.default_variance(), 0.0) if len(self.book) else 0.0
        return math.sqrt(defaults + self.book.severity_variance)

    @property
    def expected_loss(self) -> float:
        return self.book.money(self.book.mean)

    @property
    def loss_sd(self) -> float:
        return self.book.unit * self.sd

    def threshold_at(self, sigma: float) -> float:
        """The loss `sigma` standard deviations above the mean; on a lattice, the nearest point."""
        loss = self.book.mean + sigma * self.sd
        if self.book.on_lattice and abs(loss) < 2**52:
            loss = math.floor(loss + 0.5 + 1e-9)
        return self.book.money(loss)


class ModelSpec(Options, ABC):
    """A model's block in a config. Subclasses add a `kind` field and their parameters."""

    @abstractmethod
    def bind(self, portfolio: Portfolio) -> Model:
        """Apply the model to a portfolio, or raise InputError."""
