"""Independent defaults."""

from typing import Literal

import numpy as np
from scipy import special

from rarecredit.models.base import ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import LOGIT
from rarecredit.portfolio.portfolio import Portfolio


def without_dependence(
    kind: str, portfolio: Portfolio, book: Book, notes: list[str]
) -> LatentModel:
    """A model without factors; also what the others become at zero correlation."""
    return LatentModel(
        kind=kind,
        portfolio=portfolio,
        book=book,
        notes=notes,
        link=LOGIT,
        offset=special.logit(book.pd),
        slope=np.zeros(len(book)),
        group=np.zeros(len(book), dtype=np.int64),
        directions=np.zeros((1, 0)),
    )


class Independent(ModelSpec):
    """Obligors default independently."""

    kind: Literal["independent"] = "independent"

    def bind(self, portfolio: Portfolio) -> LatentModel:
        return without_dependence(self.kind, portfolio, Book.of(portfolio, portfolio.pd), [])
