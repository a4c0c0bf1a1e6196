"""The limits on a book's exposures, as the user states them and as a polytope of trades."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field
from scipy import sparse

from rarecredit.arrays import Floats, Ints, Texts
from rarecredit.errors import InputError, Key, located
from rarecredit.optimisation.polytope import Polytope
from rarecredit.options import Options
from rarecredit.portfolio.portfolio import Portfolio

_ROUNDING = 1e-12  # of the total exposure, which lets ten groups of at most 0.1 hold all of it


def _has_two_ends(ends: Any) -> Any:
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError.of("bad_value", "needs two multiples, as in ", Key("bounds", (0, 2)), ".")
    return ends


def _allows_today(ends: list[float]) -> list[float]:
    low, high = ends
    if not 0 <= low <= high:
        said = f"{low:g} to {high:g} is no range of multiples. Give rising ones from 0 up, as in "
        raise InputError.of("bad_value", said, Key("bounds", (0, 2)), ".")
    if not low <= 1 <= high:
        said = f"multiples from {low:g} to {high:g} cannot keep the total exposure as it is."
        raise InputError.of("limits_conflict", f"{said} Let the range include 1.")
    return ends


Share = Annotated[float, Field(ge=0, le=1)]
Bounds = Annotated[
    list[Annotated[float, Field(allow_inf_nan=True)]],
    BeforeValidator(_has_two_ends),
    AfterValidator(_allows_today),
]


class Limits(Options):
    """Shares refer to the long exposure."""

    bounds: Bounds = Field(default=[0, 2], description="Each exposure, as a multiple of today's")
    scale_by: str | None = Field(default=None, description="A column whose groups move together")
    limits: dict[str, Share] = Field(
        default={}, description="By column: the most that any of its groups may hold"
    )
    turnover: Share | None = Field(default=None, description="The most that may be sold")


def groups_in(portfolio: Portfolio, column: str) -> tuple[Ints, Texts]:
    """Each loan's group, and the groups' names. A loan without an obligor or id stands alone."""
    if column.lower() == "id":
        return np.arange(len(portfolio)), portfolio.ids
    if column.lower() != "obligor":
        labels, index = portfolio.groups(column)
        return index, np.array(labels, dtype=object)
    first, index = np.unique(portfolio.obligor_of, return_inverse=True)
    names = portfolio.columns.get("obligor", portfolio.ids)[first]
    return index, np.where(names == "", portfolio.ids[first], names)


@dataclass(frozen=True, eq=False)
class Positions:
    """What can be traded: each long loan, or the long loans of each group.

    `sizes` and trades are in a `unit` of money that makes the mean size 1. `of_loans` has each
    loan's position, or -1.
    """

    of_loans: Ints
    sizes: Floats
    unit: float
    to_multiples: sparse.csr_array

    @classmethod
    def of(cls, portfolio: Portfolio, scale_by: str | None) -> "Positions":
        with located(Key("scale_by")):
            group = groups_in(portfolio, scale_by)[0] if scale_by else np.arange(len(portfolio))
        loans = np.flatnonzero(portfolio.exposure > 0)
        if not loans.size:
            said = f"{portfolio.name}: has no long exposure, so nothing can be traded."
            raise InputError.of("nothing_to_optimise", said)
        position = np.unique(group[loans], return_inverse=True)[1]
        exposures = np.bincount(position, portfolio.exposure[loans])
        sizes = exposures / exposures.mean()
        of_loans = np.full(len(portfolio), -1)
        of_loans[loans] = position
        shape = len(portfolio), len(sizes)
        to_multiples = sparse.csr_array((1 / sizes[position], (loans, position)), shape)
        return cls(of_loans, sizes, float(exposures.mean()), to_multiples)

    def multiples(self, trades: Floats) -> Floats:
        """By loan. A division, so that a position that is sold is exactly 0."""
        return np.asarray(np.append(1 + trades / self.sizes, 1.0)[self.of_loans])


class GroupLimit(NamedTuple):
    """`shares` is (groups, loans): each loan's share of today's long exposure, in its group."""

    column: str
    most: float
    names: Texts
    shares: sparse.csr_array


def group_limits(portfolio: Portfolio, limits: Limits) -> Iterator[GroupLimit]:
    """Each member of a pool is an obligor of its own."""
    for column, most in limits.limits.items():
        with located(Key("limits")):
            index, names = groups_in(portfolio, column)
        shares = portfolio.long_exposure / portfolio.long_exposure.sum()
        if column.lower() == "obligor":
            shares = shares / portfolio.pool_size
        matrix = sparse.csr_array((shares, (index, np.arange(len(index)))))
        yield GroupLimit(column, most, names, matrix)


@dataclass(frozen=True, eq=False)
class Region:
    """The books within the limits. `incomes` are today's by loan, after expected loss."""

    positions: Positions
    limits: Limits
    groups: list[GroupLimit]
    incomes: Floats | None

    @classmethod
    def of(cls, portfolio: Portfolio, limits: Limits, incomes: Floats | None) -> "Region":
        positions = Positions.of(portfolio, limits.scale_by)
        return cls(positions, limits, list(group_limits(portfolio, limits)), incomes)

    @property
    def yields(self) -> Floats:
        """The income of a unit of each position."""
        assert self.incomes is not None
        return np.asarray(self.incomes @ self.positions.to_multiples)

    def polytope(self, added_income: float | None) -> Polytope:
        """Of the trades that add at least this income, if that is asked and incomes are known."""
        sizes = self.positions.sizes
        total = len(sizes)
        least, most = self.limits.bounds
        high = np.minimum((most - 1) * sizes, total)
        blocks = [sparse.csr_array((0, total))]
        rooms = [np.zeros(0)]
        for group in self.groups:
            rows = total * group.shares @ self.positions.to_multiples
            room = total * (group.most + _ROUNDING - group.shares.sum(axis=1))
            can_bind = (rows @ high > room) & (group.most < 1)
            blocks.append(rows[can_bind])
            rooms.append(room[can_bind])
        if added_income is not None and self.incomes is not None:
            # Trades add up to 0, so only the differences between yields count.
            spreads = self.yields - self.yields @ sizes / total
            scale = float(np.abs(spreads).max())
            if scale > _ROUNDING * np.abs(self.yields).max():
                blocks.append(sparse.csr_array([-spreads / scale]))
                rooms.append(np.array([-added_income / scale]))
        most_sold = math.inf if self.limits.turnover is None else self.limits.turnover * total
        rows = sparse.vstack(blocks, format="csr")
        return Polytope(sizes, (least - 1) * sizes, high, rows, np.concatenate(rooms), most_sold)

    def _is_empty(self) -> bool:
        """At today's income."""
        polytope = self.polytope(0.0)
        nothing = np.zeros(len(polytope.sizes))
        return not polytope.holds(nothing) and polytope.cheapest(nothing) is None

    def check(self) -> None:
        """Refuse limits that no book meets. Each that is named is needed for the conflict."""
        if not self._is_empty():
            return
        needed = self
        names: list[str | Key] = []
        for place in range(len(self._loosened()))[::-1]:
            name, looser = needed._loosened()[place]
            if looser._is_empty():
                needed = looser
            else:
                names.insert(0, name)
        parts = [part for name in names for part in (" and ", name)][1:]
        remedy = "Loosen one of them." if len(names) > 1 else "Loosen it."
        raise InputError.of(
            "limits_conflict", "no book with today's total exposure meets ", *parts, f". {remedy}"
        )

    def _loosened(self) -> list[tuple[str | Key, "Region"]]:
        """Each limit's name, and the region without it. Dropping one moves none before it."""

        def with_limits(**changes: Any) -> Region:
            return replace(self, limits=self.limits.model_copy(update=changes))

        found: list[tuple[str | Key, Region]] = []
        for group in self.groups:
            others = [other for other in self.groups if other is not group]
            found.append((Key("limits", group.most, group.column), replace(self, groups=others)))
        bounds = tuple(int(end) if end % 1 == 0 else end for end in self.limits.bounds)
        found.append((Key("bounds", bounds), with_limits(bounds=[0, math.inf])))
        if self.limits.turnover is not None:
            found.append((Key("turnover", self.limits.turnover), with_limits(turnover=None)))
        if self.incomes is not None:
            found.append(("today's income after expected loss", replace(self, incomes=None)))
        return found
