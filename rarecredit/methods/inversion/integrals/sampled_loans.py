"""Any loadings: at each sampled point, the product runs over all loans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.costs import Work
from rarecredit.engine.executors import Executor
from rarecredit.integration.steering import Tails
from rarecredit.methods.inversion.errors import Variants
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.integrals.sampled import SampledIntegral
from rarecredit.models.conditional.transforms.parts import Functionals, TransformPart
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.models.factors import Conditions, NormalFactors

_PIECE_CELLS = 2**19  # points times frequencies at once


@dataclass(frozen=True, eq=False)
class SampledLoans(SampledIntegral):
    factors: NormalFactors
    parts: Sequence[TransformPart]

    @property
    def variants(self) -> Variants:
        return Variants((), self.sample.scrambles)

    def following(self, other: Integral) -> "SampledLoans | None":
        if not isinstance(other, SampledLoans) or other.starts.shape[1] != self.starts.shape[1]:
            return None
        return replace(self, sample=replace(other.sample, borrowed=True))

    def work(self, s: Complexes) -> Work:
        count, factors = self.sample.scrambles, self.factors
        each = sum((part.work(s, self.points // count + 1) for part in self.parts), Work())
        a_point = Work(multiply_adds=factors.directions.size, coordinates=factors.dimension)
        return count * each + self.points * a_point

    def pieces(self, points: Floats, s: Complexes) -> list[slice]:
        size = max(_PIECE_CELLS // max(len(s), len(self.factors.directions) // 16), 16)
        return [slice(first, first + size) for first in range(0, len(points), size)]

    def given(self, conditions: Conditions, s: Complexes) -> Complexes:
        """(frequencies + EXTRA, points)."""
        product = np.ones((len(s) + EXTRA, len(conditions.scale)), dtype=complex)
        for part in self.parts:
            product *= part.product(_seen_by(part, conditions), s)
        return product

    def conditions(self, points: Floats) -> Conditions:
        """Laid out by group, as the parts read them, so that none has to make a copy."""
        scale, common = self.factors.at(points)
        return Conditions(scale, np.asfortranarray(common))

    def draw(self, scramble: int) -> tuple[Floats, Floats]:
        points, weights = self.sample.draw(scramble)
        return points, weights * np.exp(self.factors.log_weights(points))

    def _tails(self, s: Complexes, weights: Complexes, executor: Executor) -> Tails:
        def tails(points: Floats) -> Floats:
            pieces = (self.conditions(points[piece]) for piece in self.pieces(points, s))
            found = np.vstack([(weights @ self.given(each, s)).real.T for each in pieces])
            return np.asarray(found * np.exp(self.factors.log_weights(points))[:, None])

        return tails

    def transform(self, s: Complexes, executor: Executor) -> Complexes:
        sums = list(executor(_Scramble(self, s), range(self.sample.scrambles)))
        return np.array([np.mean(sums, axis=0), *sums])

    def by_loan(
        self, s: Complexes, functionals: Functionals, executor: Executor
    ) -> tuple[Floats, Variants]:
        rows = self.shares.shape[1] + len(self.factors.names)
        count = self.sample.scrambles
        main = len(functionals.main)
        sets = self.sample.merged(Work(grid_cells=rows))
        by_set = np.zeros((rows, main, 1 + sets))
        checks = np.zeros((rows, len(functionals.checks)))
        task = _Attribution(self, s, functionals)
        for number, values in enumerate(executor(task, range(count))):
            by_set[..., 1 + number % sets] += values[:, :main] * sets / count
            checks += values[:, main:] / count
        by_set[..., 0] = by_set[..., 1:].mean(axis=-1)
        return np.hstack([by_set.reshape(rows, -1), checks]), Variants((), sets)


def _seen_by(part: TransformPart, conditions: Conditions) -> Conditions:
    return Conditions(conditions.scale, conditions.common.T[part.groups].T)


@dataclass(frozen=True)
class _Scramble:
    integral: SampledLoans
    s: Complexes

    def __call__(self, number: int) -> Complexes:
        integral = self.integral
        points, weights = integral.draw(number)
        pieces = integral.pieces(points, self.s)
        return np.asarray(
            sum(integral.given(integral.conditions(points[p]), self.s) @ weights[p] for p in pieces)
        )


@dataclass(frozen=True)
class _Attribution:
    integral: SampledLoans
    s: Complexes
    functionals: Functionals

    def __call__(self, number: int) -> Floats:
        integral = self.integral
        points, weights = integral.draw(number)
        rows = integral.shares.shape[1]
        factors = integral.factors
        found = np.zeros((rows + len(factors.names), sum(map(len, self.functionals))))
        for piece in integral.pieces(points, self.s):
            conditions = integral.conditions(points[piece])
            shares = (integral.given(conditions, self.s) * weights[piece])[..., None]
            for part in integral.parts:
                seen = _seen_by(part, conditions)
                found[part.rows] += part.attribute(seen, self.s, shares, self.functionals)
            named = shares[..., 0] @ factors.named_at(points[piece])
            found[rows:] += self.functionals.applied(named[..., None])
        return found
