"""A synthetic book with its model, in a form whose loss distribution can be integrated.

Every obligor ends on one rung of a ladder of states, of which the lowest is default. Without
ratings the ladder has two.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Traits = dict[str, str | float]
Kind = Literal["independent", "gaussian", "t", "creditrisk_plus"]
Statement = Literal["sectors", "correlated loadings", "independent loadings"]


class Mark(NamedTuple):
    """A quantity that is averaged over large losses.

    It is the loss of some `loans`, or a sum of `factors`, each with its coefficient.
    """

    loans: frozenset[int] = frozenset()
    factors: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True)
class FactorTree:
    """Standard normal factors, each `link` times its parent plus a shock of its own.

    The sectors come first. A parent comes after its children, and the last factor has none. The
    sectors' correlation matrix is thus a diagonal plus one rank for each other factor.
    """

    parent: tuple[int, ...] = (-1,)
    link: tuple[float, ...] = (0.0,)

    @classmethod
    def star(cls, links: Floats) -> "FactorTree":
        """Sectors i and j have the correlation links[i] * links[j]."""
        return cls((len(links),) * len(links) + (-1,), (*links.tolist(), 0.0))

    def children(self, factor: int) -> list[int]:
        return [child for child, parent in enumerate(self.parent) if parent == factor]

    @cached_property
    def sectors(self) -> int:
        return len(self.parent) - len(set(self.parent) - {-1})

    @cached_property
    def shocks(self) -> Floats:
        """Each factor's loadings on the independent shocks."""
        loadings = np.diag(np.sqrt(1 - np.square(self.link)))
        for factor in reversed(range(len(self.parent) - 1)):
            loadings[factor] += self.link[factor] * loadings[self.parent[factor]]
        return loadings

    @cached_property
    def correlation(self) -> Floats:
        """Of all factors."""
        matrix = self.shocks @ self.shocks.T
        np.fill_diagonal(matrix, 1)
        return matrix


@dataclass(frozen=True, eq=False)
class Ratings:
    """`matrix` has a row for each state but default, from the worst up.

    A loan has `values` by rating, or else a `duration` beside the ratings' `spreads`.
    """

    matrix: Floats
    state: Ints  # by obligor
    values: Floats | None = None
    duration: Floats | None = None
    spreads: Floats | None = None


@dataclass(frozen=True)
class Stress:
    """A factor lies `at` so many standard deviations, or else in its `worst` share of outcomes."""

    factor: int
    at: float | None = None
    worst: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    """A pool's amounts are those of one member. A short's exposure is negative."""

    kind: Kind
    # By loan.
    exposure: Floats
    lgd: Floats
    lgd_sd: Floats
    obligor: Ints
    # By obligor.
    pd: Floats
    members: Ints
    sector: Ints
    loading: Floats
    weights: Floats | None = None  # CreditRisk+'s (obligors, sectors), in place of `sector`
    desk: Ints | None = None  # a grouping that cuts across the sectors

    tree: FactorTree = field(default_factory=FactorTree)
    statement: Statement = "sectors"
    dof: float = np.inf
    variance: tuple[float, ...] = ()
    ratings: Ratings | None = None
    is_linked: bool = False
    stress: Stress | None = None
    traits: Traits = field(default_factory=dict)

    @cached_property
    def chances(self) -> Floats:
        """(obligors, states)."""
        if not self.ratings:
            return np.column_stack([self.pd, 1 - self.pd])
        rest = self.ratings.matrix[self.ratings.state - 1, 1:]
        return np.column_stack([self.pd, rest * ((1 - self.pd) / rest.sum(axis=1))[:, None]])

    @cached_property
    def losses(self) -> Floats:
        """(loans, states): the mean loss, and 0 in a state that the loan cannot reach."""
        lost = np.zeros((len(self.obligor), 1))
        if ratings := self.ratings:
            own = ratings.state[self.obligor, None] - 1
            if ratings.values is not None:
                lost = (np.take_along_axis(ratings.values, own, axis=1) - ratings.values).round(4)
            elif ratings.duration is not None and ratings.spreads is not None:
                widening = ratings.spreads - ratings.spreads[own]
                lost = -self.exposure[:, None] * np.expm1(-widening * ratings.duration[:, None])
        is_possible = (self.chances[self.obligor] > 0) & (self.exposure != 0)[:, None]
        return np.where(is_possible, np.column_stack([decimal(self.exposure * self.lgd), lost]), 0)

    @cached_property
    def follows_pd(self) -> Mask:
        """The loans whose mean LGD moves with the factors."""
        return np.asarray(self.is_linked & (self.losses[:, 0] != 0) & (self.lgd < 1))

    @cached_property
    def is_random(self) -> Mask:
        """The loans whose loss in default is no fixed amount."""
        return np.asarray(self.follows_pd | ((self.lgd_sd > 0) & (self.losses[:, 0] != 0)))

    @cached_property
    def extremes(self) -> Floats:
        """(loans, 2): the least and the most that a loan can lose, in all its members."""
        in_default = np.where(self.is_random, self.exposure, self.losses[:, 0])
        possible = np.column_stack([in_default, self.losses[:, 1:]])
        ends = np.column_stack([possible.min(axis=1), possible.max(axis=1)])
        return np.asarray(ends * self.members[self.obligor, None])

    @property
    def has_rungs(self) -> bool:
        """Whether a pd may say less than all about an obligor's chances."""
        return self.ratings is not None

    def in_each_default(self) -> list["Book"]:
        """Under a horizon: for each state of default, a plain book that loses the same."""
        return []

    @property
    def long_exposure(self) -> float:
        return float(np.maximum(self.exposure, 0) @ self.members[self.obligor])

    @property
    def sector_weights(self) -> Floats:
        return np.eye(len(self.variance))[self.sector] if self.weights is None else self.weights

    @cached_property
    def named_factors(self) -> dict[str, Mark]:
        """The factors as a user knows them."""
        if self.kind == "independent":
            return {}
        if self.statement == "independent loadings":
            rows = np.linalg.inv(self.tree.shocks).round(14)
        else:
            rows = np.eye(len(self.variance) or self.tree.sectors)
        names = [f"s{index}" for index in range(len(rows))] if len(rows) > 1 else ["market"]
        return {
            name: Mark(factors=tuple((int(j), float(row[j])) for j in np.flatnonzero(row)))
            for name, row in zip(names, rows, strict=True)
        }

    def group(self, column: str, number: int) -> Mask:
        """The obligors of a sector or a desk."""
        return np.asarray({"sector": self.sector, "desk": self.desk}[column] == number)


def decimal(amounts: Floats) -> Floats:
    """Without the noise of a product, so that amounts that are equal as written are equal."""
    return np.array([float(f"{amount:.14g}") for amount in amounts])


@dataclass(frozen=True)
class Scenario:
    """It scales or removes the loans of one `desk`, or scales all."""

    stress: Stress | None = None
    desk: int | None = None
    pd_scale: float = 1.0
    lgd_scale: float = 1.0
    removes: bool = False

    def applied_to(self, book: Book) -> Book:
        picked = np.ones(len(book.pd), bool) if self.desk is None else book.group("desk", self.desk)
        loans = picked[book.obligor]
        return replace(
            book,
            stress=self.stress,
            pd=np.where(picked, book.pd * self.pd_scale, book.pd),
            lgd=np.where(loans, book.lgd * self.lgd_scale, book.lgd),
            exposure=np.where(loans & self.removes, 0.0, book.exposure),
        )


@dataclass(frozen=True)
class Question:
    """What is asked of a book. Without a `threshold`, one with a tail near `rarity` is chosen.

    `loans`, `groups` and `factors` are those whose means at the `level` are wanted.
    """

    level: float | None = None
    rarity: float | None = None
    threshold: float | None = None
    tranches: tuple[tuple[float, float], ...] = ()
    scenario: Scenario | None = None
    loans: tuple[int, ...] = ()
    groups: tuple[tuple[str, int], ...] = ()
    factors: tuple[str, ...] = ()
