"""True sensitivities of a generated book, as central differences of its true figures.

Nothing here imports rarecredit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.generated.book import Book, Question, Scenario
from benchmarks.generated.law import UNKNOWN, Truth
from benchmarks.generated.truth import Figure, Truths, truths

Oracle = Callable[[Book, Question], Truths]
Scaling = Callable[[float], Book]
_STEPS = 1e-4, 0.03  # relative, and the longest still small against any input's own scale


def scalings(book: Book) -> dict[str, Scaling]:
    """For each input that the book's model has: from a multiple of it to that book."""
    found: dict[str, Scaling] = {
        "pd": lambda by: Scenario(pd_scale=by).applied_to(book),
        "lgd": lambda by: Scenario(lgd_scale=by).applied_to(book),
    }
    if book.kind in ("gaussian", "t"):
        found["asset_correlation"] = lambda by: replace(book, loading=book.loading * by**0.5)
        if book.tree.sectors > 1 and book.statement != "independent loadings":
            found["factor_correlation"] = partial(_with_closer_sectors, book)
    return found


def scalings_of_obligor(book: Book, obligor: int) -> dict[str, Scaling]:
    """The same for one obligor, by the column of the contributions."""
    is_other = np.arange(len(book.pd)) != obligor
    alone = replace(book, desk=is_other.astype(np.int64))
    found: dict[str, Scaling] = {
        "es_pd_sensitivity": lambda by: Scenario(desk=0, pd_scale=by).applied_to(alone)
    }
    if book.kind in ("gaussian", "t"):
        found["es_correlation_sensitivity"] = lambda by: replace(
            book, loading=book.loading * np.where(is_other, 1, by**0.5)
        )
    return found


def _with_closer_sectors(book: Book, by: float) -> Book:
    """Two sectors' correlation holds the link of each once."""
    links = np.array(book.tree.link)
    links[: book.tree.sectors] *= by**0.5
    return replace(book, tree=replace(book.tree, link=tuple(links.tolist())))


class Differences:
    """The step is as short as the truths are sharp."""

    def __init__(self, book: Book, level: float, oracle: Oracle = truths) -> None:
        self._level = level
        self._oracle = oracle
        self.figures = self._figures(book)
        es = self.figures["es"]
        doubt = es.uncertainty / (abs(es.value) or 1)
        self._step = float(np.clip(2 * doubt**0.5, *_STEPS))

    def _figures(self, book: Book) -> dict[str, Truth]:
        found = self._oracle(book, Question(level=self._level)).figures
        figures = {name: found[Figure(name)] for name in ("expected_loss", "var", "es")}
        return figures | {"economic_capital": figures["var"] - figures["expected_loss"]}

    def changes(self, scaled: Scaling) -> dict[str, Truth]:
        """d figure / d ln(input). At a kink, its uncertainty spans the slopes of both sides."""
        above, below = (self._figures(scaled(1 + side * self._step)) for side in (1, -1))
        changes = {}
        for name, middle in self.figures.items():
            bend = abs(above[name].value + below[name].value - 2 * middle.value)
            changes[name] = (above[name] - below[name] + Truth(0, bend)) * (0.5 / self._step)
        return changes

    def elasticities(self, scaled: Scaling) -> dict[str, Truth]:
        found = {}
        for name, change in self.changes(scaled).items():
            size = self.figures[name]
            if abs(size.value) <= size.uncertainty:
                found[name] = UNKNOWN
                continue
            ratio = change * (1 / size.value)
            found[name] = ratio + Truth(0, abs(ratio.value / size.value) * size.uncertainty)
        return found
