"""How the transform of a settled pass changes with each input, on that pass's nodes and points.

An input that moves only each obligor's own chances takes the pass by loan: the change of the
obligor's factor replaces its loss as the weight. Any other takes one more evaluation of the
transform, or for sectors a term from their tables. None is aimed or refined again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.engine.executors import Executor
from rarecredit.methods.inversion.aiming import FIRST_TERMS
from rarecredit.methods.inversion.enumeration import Enumeration
from rarecredit.methods.inversion.integrals.choice import choose_integral, has_tables, integral_of
from rarecredit.methods.inversion.integrals.closed_form import ClosedForm
from rarecredit.methods.inversion.integrals.integral import Integral
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.methods.inversion.integrals.sampled import SampledIntegral
from rarecredit.methods.inversion.integrals.sampled_loans import SampledLoans
from rarecredit.methods.inversion.integrals.sampled_tables import SampledTables
from rarecredit.methods.inversion.passes import Fourier, Pass
from rarecredit.methods.inversion.sensitivities.sector_pairs import correlation_change
from rarecredit.methods.inversion.sensitivities.slopes import SlopeReader, Slopes, var_is_smooth
from rarecredit.models.base import Model
from rarecredit.models.conditional.outcomes import Outcomes, OutcomesPart
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.conditional.transforms.ladder_parts import LadderPart
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP, EXTRA
from rarecredit.models.factors import NormalFactors

# An elasticity needs three digits where VaR gets five, so a share of a pass's points will do. Its
# error is then about 0.001 under sectors, and 0.01 at the fewest points, which are for dear ones.
_SHARE_OF_POINTS = 1 / 16
_USUAL_POINTS, _FEWEST_POINTS = 1024, 128
_POINTS_WITH_SHOCK = 4096  # Under t, the noise is ten times as large, and tables cost most.
_SCRAMBLES = 8
_CHEAP_SECONDS = 0.03  # of counted work for the usual points, where each one meets every loan
_DEAR_SECONDS = 0.1  # of counted work in a pass by loan
_FEWER_TERMS, _FEWER_DEAR_TERMS = 2, 4  # the factors by which the series is shortened
_UNFOLLOWED = "the least change of it changes the form of the model"


class LeftOutError(Exception):
    """An input has a meaning here, but its derivatives cannot be told. The message says why."""


@dataclass(frozen=True)
class Changes:
    """Each method takes the model with one input scaled by 1 - `step`, and gives each level's."""

    model: Model
    current: Pass
    levels: list[float]
    executor: Executor

    def cheapened(self) -> "Changes":
        """With fewer terms, if no VaR loses its derivative by that.

        A smooth law's last terms give only spare digits. A lumpy one's place VaR among its atoms,
        which ES barely feels, so they go if they are dear.
        """
        basis = self.current.basis
        integral = self.current.integral
        is_dear = integral.by_loan_work(basis.s).seconds > _DEAR_SECONDS
        terms = max(len(basis.s) // (_FEWER_DEAR_TERMS if is_dear else _FEWER_TERMS), FIRST_TERMS)
        can_spare = is_dear or len(self._smooth_levels) == len(self.levels)
        if not (can_spare and isinstance(basis, Fourier) and terms < len(basis.s)):
            return self
        shorter = basis.with_terms(terms)
        transforms = np.delete(self.current.law.transforms, np.s_[terms:-EXTRA], axis=1)
        law = shorter.law_of(transforms, integral, self.executor)
        fewer = replace(self, current=Pass(shorter, integral, law))
        return fewer if fewer._smooth_levels >= self._smooth_levels else self

    @property
    def _smooth_levels(self) -> set[float]:
        return {at for at in self.levels if var_is_smooth(self.model, self.current, at)}

    def of_chances(self, moved: Model, step: float) -> list[Slopes]:
        """`moved` has the same obligors, amounts and factors."""
        reader = self._reader(step)
        s = self.current.basis.s
        book = self.model.book
        integral = self._integral
        if isinstance(integral, ClosedForm):
            values = integral.by_pd(s, reader.functionals, self.executor)
            variants = integral.variants
            row_of = np.arange(len(book))
            weights = book.size
        else:
            integral = integral.with_parts(partial(_moving_to, moved.as_latent().conditional))
            values, variants = integral.by_loan(s, reader.functionals, self.executor)
            # An obligor's change stands in the first row of its first loan.
            row_of = integral.shares.indices[integral.shares.indptr[book.severities.starts[:-2]]]
            weights = book.size / -step
        totals = reader.of_values(np.bincount(row_of, weights, len(values)) @ values, variants)
        by_obligor = reader.es_by_row(values, variants)[:, row_of] * weights
        return [own._replace(by_obligor=x) for own, x in zip(totals, by_obligor, strict=True)]

    def of_law(self, moved: Model, step: float) -> list[Slopes]:
        """`moved` has the same amounts, and any other chances and factors."""
        change = (self._transform - self._transform_of(moved, self.current.basis.s)) / step
        return self._reader(step).of_transform(change, self._integral.variants)

    @property
    def has_sector_tables(self) -> bool:
        return isinstance(self._integral, Quadrature | SampledTables)

    def of_sector_correlations(self, change: Floats) -> list[Slopes]:
        """`change` is the derivative of the sectors' correlation matrix."""
        assert isinstance(self._integral, Quadrature | SampledTables)
        found = correlation_change(self._integral, change, self.current.basis.s, self.executor)
        return self._reader(0.0).of_transform(*found)

    def of_amounts(
        self, moved: Sequence[Model], step: float, *, beyond_growth: bool
    ) -> list[Slopes]:
        """With `beyond_growth`, what they add beyond scaling all amounts alike.

        A second model, at twice the step, cancels the first one's error of second order. That is
        off any lattice, and would ring through a series that has no taper.
        """
        changes = []
        for count, model in enumerate(moved, 1):
            by = 1 - count * step if beyond_growth else 1.0
            changes.append(self._change_of_amounts(model, by) * (by / (count * step)))
        first, *second = changes
        change = 2 * first - second[0] if second else first
        reader = self._reader(step, moves_amounts=True)
        return reader.of_transform(change, self._integral.variants)

    def _change_of_amounts(self, moved: Model, by: float) -> Complexes:
        """From the moved loss over `by`, which is `shift` plus `ratio` times its own L, to ours."""
        book = self.model.book
        basis = self.current.basis
        ratio = moved.book.unit / by / book.unit
        shift = (moved.book.certain / by - book.certain) / book.unit
        if isinstance(basis, Enumeration):
            ours, theirs = (Outcomes(m.as_latent().conditional).losses for m in (self.model, moved))
            if ours.shape != theirs.shape:
                raise LeftOutError(_UNFOLLOWED)
            return self._transform * np.pad(ours - shift - ratio * theirs, (0, EXTRA))
        transform = self._transform_of(moved, ratio * basis.s)
        transform[:, :-EXTRA] *= np.exp(-shift * basis.s)
        mass = transform[:, -2]
        mass.imag = ratio * mass.imag - COMPLEX_STEP * shift * mass.real
        change = self._transform - transform
        of_usual = self.model.conditional.usual_loss - shift - ratio * moved.conditional.usual_loss
        change[:, -1] = self._transform[:, -1] * of_usual
        return change

    @cached_property
    def _integral(self) -> Integral:
        """With fewer points, in few scrambles: each is a column of the pass by loan."""
        integral = self.current.integral
        if not isinstance(integral, SampledIntegral):
            return integral
        fewest = _POINTS_WITH_SHOCK if integral.shocks else _USUAL_POINTS
        if isinstance(integral, SampledLoans):
            a_point = integral.work(self.current.basis.s).seconds / integral.points
            while fewest > _FEWEST_POINTS and fewest * a_point > _CHEAP_SECONDS:
                fewest //= 2
        points = min(max(int(integral.points * _SHARE_OF_POINTS), fewest), integral.points)
        sample = replace(integral.sample, points=points, most_scrambles=_SCRAMBLES)
        return replace(integral, sample=sample)

    @cached_property
    def _transform(self) -> Complexes:
        if self._integral is self.current.integral:
            return self.current.law.transforms
        return self._integral.transform(self.current.basis.s, self.executor)

    def _reader(self, step: float, *, moves_amounts: bool = False) -> SlopeReader:
        on_points = self._transform if self._integral.points else None
        return SlopeReader(self.model, self.current, self.levels, step, moves_amounts, on_points)

    def _transform_of(self, model: Model, s: Complexes) -> Complexes:
        """Another model's, on our nodes and points."""
        loss = model.conditional
        factors = model.factors
        rarity = 1 - max(self.levels)
        if isinstance(loss, ThresholdLoss) and isinstance(factors, NormalFactors):
            is_enumerated = isinstance(self.current.basis, Enumeration)
            source = Outcomes(loss).parts if is_enumerated else loss.transform_parts
            parts, shares = source(by_group=has_tables(self.model))
            stakes = self.model.as_latent().conditional.factor_stakes
            own = integral_of(self.model, factors, stakes, parts, shares, rarity)
        else:
            own = choose_integral(model, rarity)
        if following := own.following(self._integral):
            return following.transform(s, self.executor)
        raise LeftOutError(_UNFOLLOWED)


def _moving_to(moved: ThresholdLoss, part: TransformPart) -> TransformPart:
    if isinstance(part, OutcomesPart):
        return replace(part, moved=moved)
    assert isinstance(part, LadderPart)
    return part.moving_to(moved.states, moved.book.severities.starts)
