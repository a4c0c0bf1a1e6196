"""Models in which defaults are independent, given a few standard normal factors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.errors import InputError
from rarecredit.models.base import Model
from rarecredit.numerics.links import probabilities
from rarecredit.numerics.quadrature import expectation, reach_for

Transform = Callable[[Floats], Floats]


class Classes(NamedTuple):
    """Obligors that are alike, gathered into classes of rising loss.

    Class j holds `members[starts[j]:starts[j + 1]]`, and `count[j]` obligors in all.
    """

    offset: Floats
    slope: Floats
    group: Ints
    loss: Floats
    count: Floats  # type: ignore[assignment]
    starts: Ints
    members: Ints


def runs_of_equal_rows(*keys: Any) -> tuple[Ints, Ints]:
    """An order that sorts by the keys, the first foremost, and the bounds of its equal runs."""
    order = np.lexsort(keys[::-1])
    fresh = np.zeros(len(order) + 1, dtype=bool)
    fresh[[0, -1]] = True
    for key in keys:
        fresh[1:-1] |= key[order][1:] != key[order][:-1]
    return order, np.flatnonzero(fresh)


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentModel(Model):
    """Obligor k defaults with probability link(offset[k] * scale - slope[k] * common[group[k]]).

    A point y of `dimension` standard normals gives both terms. `common` is `directions`
    (groups, factors) times the first coordinates, after `warp` if there is one. `scale` is `shock`
    of the last coordinate, or 1 without one. Both transforms rise, so low values of y are bad.
    """

    link: int
    offset: Floats
    slope: Floats
    group: Ints
    directions: Floats
    warp: Transform | None = None
    shock: Transform | None = None

    @property
    def factor_count(self) -> int:
        return int(self.directions.shape[1])

    @property
    def dimension(self) -> int:
        return self.factor_count + (self.shock is not None)

    @property
    def steep(self) -> bool:
        """Whether the factors all but decide the defaults."""
        return bool(np.abs(self.slope).max(initial=0) > 30)

    @property
    def bad_side(self) -> int:
        """With one factor: -1 if its low values hurt every obligor, 1 if its high ones, else 0."""
        return -1 if (self.slope >= 0).all() else int((self.slope <= 0).all())

    def factors(self, points: Floats) -> tuple[Floats, Floats]:
        """For (count, dimension) points: the scale (count,) and the factors (count, factors)."""
        values = points[:, : self.factor_count]
        scale = self.shock(points[:, -1]) if self.shock else np.ones(len(points))
        return scale, self.warp(values) if self.warp else values

    def conditions(self, points: Floats) -> tuple[Floats, Floats]:
        """The scale (count,) and each group's common term (count, groups)."""
        scale, values = self.factors(points)
        return scale, values @ self.directions.T

    @cached_property
    def classes(self) -> Classes:
        loss = self.book.loss
        members, starts = runs_of_equal_rows(loss, self.group, self.offset, self.slope)
        one = members[starts[:-1]]
        count = np.diff(starts).astype(float)
        return Classes(
            self.offset[one], self.slope[one], self.group[one], loss[one], count, starts, members
        )

    @cached_property
    def _scales(self) -> dict[float, float]:
        return {}

    def class_pds(self, point: Floats) -> Floats:
        """Each class's default probability at one point."""
        values, scale = point[: self.factor_count], 1.0
        if self.shock:
            # Quadrature comes back to the same few shocks thousands of times.
            if point[-1] not in self._scales:
                self._scales[point[-1]] = float(self.shock(point[-1:])[0])
            scale = self._scales[point[-1]]
        common = self.directions @ (self.warp(values) if self.warp else values)
        classes = self.classes
        return probabilities(
            self.link, classes.offset * scale - classes.slope * common[classes.group]
        )

    def by_obligor(self, by_class: Floats) -> Floats:
        """Give each obligor its class's value."""
        values = np.empty(len(self.book))
        values[self.classes.members] = np.repeat(by_class, np.diff(self.classes.starts))
        return values

    def default_variance(self) -> float:
        book, classes = self.book, self.classes
        independent = float(book.loss**2 @ (book.pd * (1 - book.pd)))
        if self.dimension == 0:
            return independent
        stake, mean = classes.count * classes.loss, book.mean - book.sure_mean

        def second_moment(point: Floats) -> Floats:
            pds = self.class_pds(point)
            return np.array([(stake @ pds - mean) ** 2 + (stake * classes.loss) @ (pds - pds**2)])

        reach = reach_for(independent / stake.sum() ** 2)
        size = np.array([independent])
        return float(expectation(second_moment, self.dimension, size, reach, steep=self.steep)[0])

    def require_marginals(self, key: str) -> None:
        """Refuse a one-factor model whose parameter `key` is beyond what floats can carry."""
        if not len(self.book):
            return
        tried = np.argsort(self.book.pd)[np.linspace(0, len(self.book) - 1, 5).astype(int)]
        pd = self.book.pd[tried]

        def conditional(point: Floats) -> Floats:
            common = self.conditions(point[None, :])[1][0, 0]
            pds = probabilities(self.link, self.offset[tried] - self.slope[tried] * common)
            return np.nan_to_num(pds, nan=0.0)

        if not np.allclose(expectation(conditional, 1, pd, reach_for(pd[0])), pd, 1e-6, 0):
            raise InputError(
                f"model.{key}: is too extreme for {self.kind} to keep the portfolio's pds "
                "accurate. Use a more moderate value."
            )


def one_factor_layout(size: int, slope: float = 1.0) -> dict[str, Any]:
    """The fields of a model in which all obligors meet one factor alike."""
    return {
        "slope": np.full(size, slope),
        "group": np.zeros(size, dtype=np.int64),
        "directions": np.ones((1, 1)),
    }
