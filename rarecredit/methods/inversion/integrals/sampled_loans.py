"""Any loadings: at each sampled point, the product runs over all loans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.integration.steering import Drawn, Steering, Tails, learn_steering_along
from rarecredit.methods.inversion.errors import Variants
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.integrals.mean_terms import MeanTerms
from rarecredit.methods.inversion.integrals.one_factor_control import (
    OneFactorControl,
    control_weights,
    control_work,
)
from rarecredit.methods.inversion.integrals.sampled import Sample, SampledIntegral
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.factors import Conditions, NormalFactors

_PIECE_CELLS = 2**19  # points times frequencies at once
# Points times a part's groups at once. A large part then has the 256 points that its series takes
# at a time, and need not copy them out.
_COMMON_CELLS = 2**21
_FEWEST_POINTS = 128  # in a task, over which a part's own set-up is spread
_KEPT_CELLS = 2**21  # of the points' transforms, which the pass by loan needs again: 32 MB
# With half as many, contributions at a second level are off by percents, and these cost 15% more.
_TERMS_OF_LARGE_BOOK = 128


@dataclass(frozen=True, eq=False)
class LoanProduct:
    """The transform given the factors. No array has a column for each group of the whole book."""

    factors: NormalFactors
    parts: Sequence[TransformPart]

    def work(self, s: Complexes, points: int) -> Work:
        groups = sum(len(part.groups) for part in self.parts)
        a_point = self.factors.common_work(groups) + Work(coordinates=self.factors.dimension)
        # With a handful of loans, joining and weighting the parts' products is most of the work.
        a_point += Work(table_cells=(1 + len(self.parts)) * len(s))
        return sum((part.work(s, points) for part in self.parts), points * a_point)

    def at(self, points: Floats, s: Complexes) -> Complexes:
        """(frequencies + EXTRA, points)."""
        product = np.ones((len(s) + EXTRA, len(points)), dtype=complex)
        for part, piece, conditions in self._pieces(points, s):
            product[:, piece] *= part.product(conditions, s)
        return product

    def by_row(
        self, points: Floats, s: Complexes, shares: Complexes, functionals: Functionals
    ) -> Floats:
        """And then by named factor. `shares` are the points' terms in the book's transform."""
        rows = self.parts[-1].rows.stop
        found = np.zeros((rows + len(self.factors.names), sum(map(len, functionals))))
        for part, piece, conditions in self._pieces(points, s):
            weights = np.ascontiguousarray(shares[:, piece, None])
            found[part.rows] += part.attribute(conditions, s, weights, functionals)
        found[rows:] = functionals.applied((shares @ self.factors.named_at(points))[..., None])
        return found

    def _pieces(
        self, points: Floats, s: Complexes
    ) -> Iterator[tuple[TransformPart, slice, Conditions]]:
        widest = max(len(part.groups) for part in self.parts)
        size = max(min(_PIECE_CELLS // len(s), _COMMON_CELLS >> (widest - 1).bit_length()), 16)
        for first in range(0, len(points), size):
            piece = slice(first, first + size)
            scale, values = self.factors.values(points[piece])
            commons = self.factors.common_terms(values)
            for part in self.parts:
                yield part, piece, Conditions(scale, commons(part.groups).T)


@dataclass(frozen=True)
class _Sets:
    """The points in `count` sets. Set i holds every `count`-th scramble from i."""

    product: LoanProduct
    sample: Sample
    s: Complexes
    count: int

    def scrambles(self, number: int) -> range:
        return range(number, self.sample.scrambles, self.count)

    def drawn(self, number: int) -> Drawn:
        """With weights for the factors' own law, with which a sum over the set is a mean."""
        each = [self.sample.drawn(scramble) for scramble in self.scrambles(number)]
        points, weights, unbent, unbent_weights = map(np.concatenate, zip(*each, strict=True))
        log_weights = self.product.factors.log_weights
        weights *= np.exp(log_weights(points)) / len(each)
        unbent_weights *= np.exp(log_weights(unbent)) / len(each)
        return Drawn(points, weights, unbent, unbent_weights)

    def shares(self, drawn: Drawn) -> Iterator[tuple[slice, Complexes]]:
        """For some points at a time: their weights times their transforms."""
        size = max(_KEPT_CELLS // len(self.s), _FEWEST_POINTS)
        for first in range(0, len(drawn.points), size):
            some = slice(first, first + size)
            yield some, self.product.at(drawn.points[some], self.s) * drawn.weights[some]

    def by_scramble(self, number: int) -> dict[int, Complexes]:
        """Each point's term in its scramble's transform; or their sum, if they are too many."""
        scrambles = self.scrambles(number)
        drawn = self.drawn(number)
        sizes = [self.sample.size(scramble) for scramble in scrambles]
        if _can_keep(self.sample, self.s):
            shares = np.hstack([some for _, some in self.shares(drawn)]) * len(scrambles)
            return dict(zip(scrambles, np.split(shares, np.cumsum(sizes[:-1]), 1), strict=True))
        members = np.repeat(np.eye(len(sizes)) * len(sizes), sizes, axis=0)
        sums = np.sum([shares @ members[some] for some, shares in self.shares(drawn)], axis=0)
        return dict(zip(scrambles, np.split(sums, len(sizes), 1), strict=True))


def _can_keep(sample: Sample, s: Complexes) -> bool:
    return sample.points * len(s) <= _KEPT_CELLS


@dataclass(frozen=True)
class _Attribution:
    """The pass by loan on each set. `kept` are the points' terms by scramble, if they are known."""

    sets: _Sets
    functionals: Functionals
    kept: list[Complexes] | None
    control: OneFactorControl | None = None
    control_weights: Sequence[Floats] = ()

    def _shares(self, number: int, drawn: Drawn) -> Iterator[tuple[slice, Complexes]]:
        if self.kept is None:
            return self.sets.shares(drawn)
        each = [self.kept[scramble] for scramble in self.sets.scrambles(number)]
        return iter([(slice(None), np.hstack(each) / len(each))])

    def of_book(self, number: int) -> tuple[Floats, Floats, Floats]:
        """For `control_weights`: the points' places, weights, and terms in each functional."""
        drawn = self.sets.drawn(number)
        functionals = np.vstack(self.functionals)
        sums = [(functionals @ shares).real.T for _, shares in self._shares(number, drawn)]
        places = drawn.unbent @ self.sets.sample.steering.toward
        return places, drawn.unbent_weights, np.vstack(sums)

    def __call__(self, number: int) -> Floats:
        sets = self.sets
        drawn = sets.drawn(number)
        pieces = (
            sets.product.by_row(drawn.points[some], sets.s, shares, self.functionals)
            for some, shares in self._shares(number, drawn)
        )
        found = next(pieces)
        for piece in pieces:
            found += piece
        if self.control:
            self.control.subtract(drawn.unbent, self.control_weights[number], found)
        return found


@dataclass(frozen=True)
class _PilotTails:
    product: LoanProduct
    s: Complexes
    weights: Complexes
    pieces: list[Floats]

    def __call__(self, number: int) -> Floats:
        points = self.pieces[number]
        tails = (self.weights @ self.product.at(points, self.s)).real.T
        return np.asarray(tails * np.exp(self.product.factors.log_weights(points))[:, None])


@dataclass(frozen=True, eq=False)
class SampledLoans(SampledIntegral):
    """The points are steered by the `pilot`, in the coordinates that are the columns of `axes`.

    If it `is_rough`, the pilot gives the transform too. With `means`, the pass by loan has a
    control variate.
    """

    product: LoanProduct
    pilot: LoanProduct
    axes: Floats
    means: MeanTerms | None = None
    is_rough: bool = False
    _kept: dict[bytes, list[Complexes]] = field(default_factory=dict, init=False)

    @property
    def variants(self) -> Variants:
        return Variants((), self.sample.scrambles)

    def with_parts(self, change: Callable[[TransformPart], TransformPart]) -> "SampledLoans":
        """The control variate is one of the loans' losses, so it goes."""
        product = replace(self.product, parts=list(map(change, self.product.parts)))
        integral = replace(self, product=product, means=None)
        integral._kept.update(self._kept)
        return integral

    def following(self, other: Integral) -> "SampledLoans | None":
        if not isinstance(other, SampledLoans) or other.starts.shape[1] != self.starts.shape[1]:
            return None
        return replace(self, sample=replace(other.sample, borrowed=True))

    @property
    def least_terms(self) -> int:
        return 0 if self.pilot is self.product else _TERMS_OF_LARGE_BOOK

    def roughly(self, is_rough: bool = True) -> "SampledLoans":
        sample = self.sample.rough() if is_rough else self.sample
        return replace(self, sample=sample, is_rough=is_rough and self.pilot is not self.product)

    @property
    def _inverted(self) -> LoanProduct:
        return self.pilot if self.is_rough else self.product

    @property
    def _tasks(self) -> int:
        return int(np.clip(self.points // _FEWEST_POINTS, 1, self.sample.scrambles))

    def work(self, s: Complexes) -> Work:
        return self._tasks * self._inverted.work(s, -(-self.points // self._tasks))

    def by_loan_work(self, s: Complexes) -> Work:
        work = self.work(s)
        control = self.points * control_work(self.means) if self.means else Work()
        products = 0 if _can_keep(self.sample, s) else 1 + bool(self.means)
        return (2 + products) * work + control

    def _tails(self, s: Complexes, weights: Complexes, executor: Executor) -> Tails:
        def tails(points: Floats) -> Floats:
            pieces = np.array_split(points, max(len(points) // (2 * _FEWEST_POINTS), 1))
            task = _PilotTails(self.pilot, s, weights, pieces)
            return np.vstack(list(executor(task, range(len(pieces)))))

        return tails

    def _steering(self, tails: Tails, rng: np.random.Generator) -> Steering:
        surface = None if self.is_rough else self.means
        return learn_steering_along(self.axes, self.starts, tails, rng, surface)

    def transform(self, s: Complexes, executor: Executor) -> Complexes:
        sets = _Sets(self._inverted, self.sample, s, self._tasks)
        found: dict[int, Complexes] = {}
        for some in executor(sets.by_scramble, range(sets.count)):
            found |= some
        shares = [found[scramble] for scramble in range(self.sample.scrambles)]
        if _can_keep(self.sample, s) and not self.is_rough:
            self._kept.clear()
            self._kept[s.tobytes()] = shares
        sums = [each.sum(axis=1) for each in shares]
        return np.array([np.mean(sums, axis=0), *sums])

    def by_loan(
        self, s: Complexes, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        rows = self.shares.shape[1] + len(self.product.factors.names)
        count = self.sample.merged(Work(grid_cells=rows))
        sets = _Sets(self.product, self.sample, s, count)
        task = _Attribution(sets, functionals, self._kept.get(s.tobytes()))
        if self.means and count > 1:
            weights = control_weights(*zip(*executor(task.of_book, range(count)), strict=True))
            control = OneFactorControl(self.means, self.sample.steering.toward)
            task = replace(task, control=control, control_weights=weights)
        main = len(functionals.main)
        width = 1 + count
        found = np.zeros((rows, main * width + len(functionals.checks)))
        by_variant, checks = np.split(found, [main * width], axis=1)
        sums = iter(executor(task, range(count)))
        for number in range(count):
            values = next(sums)
            by_variant[:, 1 + number :: width] = values[:, :main]
            values /= count
            by_variant[:, ::width] += values[:, :main]
            checks += values[:, main:]
            del values  # 0.1 GB for a million loans, which must not wait for the next set
        return found, Variants((), count)
