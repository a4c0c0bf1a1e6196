"""The exact law of a model with at most one factor: quadrature over a count of the defaults."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.cores import row_blocks
from rarecredit.integration.quadrature import WeightedSum, expectation, reach_for, rough_expectation
from rarecredit.measures.distribution import Distribution, distinct_losses
from rarecredit.measures.histogram import from_top
from rarecredit.measures.rounding import OF_SUMS, without_strays
from rarecredit.methods.exact.convolution import (
    convolve_cases,
    lattice_attribution,
    lattice_masses,
)
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel

TINY = 1e-305  # a probability just above the smallest float
_NEGLIGIBLE_MASS = 1e-18  # of a probability: even many such masses leave its digits alone
_DEEPER = 1e-3  # of a level's tail: down to there, each tail keeps its own digits
_CHANCES_AT_ONCE = 2**16  # which then fit a processor's cache
# Up to so many losses, all cases are convolved at once. At 125 that takes a fifth of the time.
_SHORT_LATTICE = 256


def mass_floor(probability: float) -> float:
    """The mass below which a convolution may drop one, where `probability` must stay exact."""
    return max(probability * _NEGLIGIBLE_MASS, TINY)


def class_losses(model: LatentModel) -> Floats:
    """What a member of each class loses in each state; or in default alone, if that is all."""
    loss = model.conditional
    losses = loss.states.losses[loss.classes.first]
    losses[:, 0] += loss.classes.loss
    return losses[:, :1].copy() if loss.defaults_only else losses


def loan_gains(model: Model) -> Floats:
    """What each of the book's loans gains in its best state, from which its loss is counted."""
    book = model.book
    return np.maximum(-book.certain_by_loan[book.loan_rows], 0) / book.unit


class LatentLaw(ABC):
    """Subclasses add up independent obligors on the support `losses`, given (classes, columns)
    chances. The columns are those of `class_losses`, and `counted` is what the law takes for these.
    """

    model: LatentModel
    losses: Floats
    counted: Floats

    @abstractmethod
    def _masses(self, chances: Floats, floor: float) -> tuple[Floats, float]:
        """The mass of each loss, and the mean excess over the last."""

    @abstractmethod
    def _attribution(self, chances: Floats, payoff: Floats, floor: float) -> Floats:
        """(obligors, columns): E[g(L)] where a member ends so. `payoff` is g at the first losses,
        and its end holds on."""

    def distribution(self, targets: list[float], levels: tuple[float, ...]) -> Distribution:
        """Accurate, relative to their size, for the tails at the targets and up to the levels."""
        indices = np.minimum(np.searchsorted(self.losses, targets), len(self.losses) - 1)

        def smallest(tails: Floats) -> float:
            wanted = [*tails[indices], *((1 - level) * _DEEPER for level in levels)]
            # Where VaR is 0, all of ES may come from losses that are far rarer than its level.
            beyond = [tails[:-1].max(where=tails[:-1] < 1 - level, initial=0) for level in levels]
            return float(max(min([*wanted, *filter(None, beyond)]), TINY))

        rough = self.rough_tails(smallest)
        least = smallest(rough)
        size = np.maximum(rough, least)
        floor = mass_floor(least)
        summed = None if self.model.factors.shock else partial(self._summed_tails, floor)
        tails = self._mean(partial(self._tails, floor=floor), size, least, rough, summed)
        return Distribution(self.losses, tails[:-1], float(tails[-1]))

    def rough_tails(self, smallest: Callable[[Floats], float]) -> Floats:
        def given(point: Floats) -> Floats:
            return self._tails(self._chances(point), TINY)

        dimension = self.model.factors.dimension
        return rough_expectation(given, dimension, smallest) if dimension else given(np.zeros(0))

    def split(self, first: int, last: int, weights: tuple[float, float], mass: float) -> Floats:
        """By loan, E[L_k g(L)] over `mass`, which is about E[g(L)].

        g is the first weight from losses[first] to losses[last], and the second beyond. L_k is net
        of the `loan_gains`, so that a short's small share keeps its digits.

        In a large pool, a window is met only by a narrow range of the factor, which two coarse
        rules can both miss and so agree. The chance of reaching the window is therefore integrated
        beside it: that is a step at the same place, and no rule misses a step.
        """
        book = self.model.book
        conditional = self.model.conditional
        ladders = conditional.ladders
        amounts = self._net_amounts()
        columns = self.counted.shape[1]
        stakes = ladders.by_obligor(np.abs(amounts[:, :columns]))
        means = (ladders.chances[:, :columns] * stakes).sum(axis=1, keepdims=True) + TINY
        size = (mass * (means / np.maximum(stakes, means))).ravel() + TINY
        payoff = np.concatenate(
            [np.zeros(first), np.full(last + 1 - first, weights[0]), weights[1:]]
        )

        def given(chances: Floats) -> Floats:
            floor = mass_floor(size.min())
            reached = self._masses(chances, floor)[0][first:].sum() if is_window else 0.0
            return np.append(self._attribution(chances, payoff, floor), reached)

        is_window = not weights[1]
        found = self._mean(given, np.append(size, mass), mass * book.pd.min())
        # Obligors of one class get equal shares, to the last digit.
        by_class = found[:-1].reshape(stakes.shape)[conditional.classes.first]
        chances = conditional.by_obligor(by_class) / mass
        if columns == 1:
            chances = np.hstack([chances, 1 - chances])
        chances /= chances.sum(axis=1, keepdims=True)
        return np.asarray((amounts * chances[book.owner]).sum(axis=1) * book.copies)

    def _net_amounts(self) -> Floats:
        """What a member of each loan loses by column, and then in survival if that has none."""
        model = self.model
        book = model.book
        conditional = model.conditional
        counted, true = map(conditional.by_obligor, (self.counted, class_losses(model)))
        amounts = conditional.states.amounts[:, : true.shape[1]].copy()
        amounts[:, 0] += book.severities.loans.mean
        # What a bracket's grid changed is shared among an obligor's loans by their size.
        changed = without_strays(counted - true, OF_SUMS * true)
        shares = amounts.sum(axis=1) / true.sum(axis=1)[book.owner]
        amounts += shares[:, None] * changed[book.owner]
        amounts = np.pad(amounts, ((0, 0), (0, int(true.shape[1] == 1))))
        gains = (loan_gains(model) / book.copies)[:, None]
        return without_strays(amounts - gains, OF_SUMS * gains)

    def factor_means(
        self, first: int, last: int, weights: tuple[float, float], mass: float
    ) -> Floats:
        """As `split`, with each common factor in the place of L_k."""
        model = self.model
        factors = self.model.factors

        def given(point: Floats) -> Floats:
            masses, _ = self._masses(self._chances(point), mass_floor(mass))
            paid = np.dot(weights, [masses[first : last + 1].sum(), masses[last + 1 :].sum()])
            means = paid * factors.named_at(point[None])[0]
            return np.append(means / mass, masses[first:].sum() / mass)

        size = np.ones(len(factors.names) + 1)
        if not factors.dimension:
            return size[:-1]
        return expectation(given, factors.dimension, size, reach_for(mass), steep=model.steep)[:-1]

    def _chances(self, point: Floats) -> Floats:
        return self._of_states(self.model.class_cdfs(point))

    def _of_states(self, cdfs: Floats) -> Floats:
        if self.model.conditional.defaults_only:
            return np.ascontiguousarray(cdfs[..., :1])
        return np.maximum(np.diff(cdfs, prepend=0.0, append=1.0), 0)

    def _tails(self, chances: Floats, floor: float) -> Floats:
        masses, excess = self._masses(chances, floor)
        return np.concatenate((from_top(masses), (excess,)))

    def _summed_tails(self, floor: float, nodes: Floats, weights: Floats) -> Floats:
        """On a short lattice, Python's work at each node would take longer than the recursion."""
        total = np.zeros(len(self.losses) + 1)
        for rows in row_blocks(len(nodes), self.cases_at_once):
            cdfs = self.model.class_cdfs_along(nodes[rows])
            total += weights[rows] @ self.masses_by_case(cdfs, floor)
        return np.append(from_top(total[:-1]), total[-1])

    @cached_property
    def cases_at_once(self) -> int:
        """How many cases `masses_by_case` should be given."""
        return max(_CHANCES_AT_ONCE // max(self.counted.size, len(self.losses)), 1)

    def masses_by_case(self, cdfs: Floats, floor: float) -> Floats:
        """For (cases, classes, cuts) cdfs: each case's masses, and then its mean excess."""
        found = np.empty((len(cdfs), len(self.losses) + 1))
        for row, chances in zip(found, self._of_states(cdfs), strict=True):
            row[:-1], row[-1] = self._masses(chances, floor)
        return found

    def _mean(
        self,
        given: Callable[[Floats], Floats],
        size: Floats,
        least: float,
        without_factors: Floats | None = None,
        summed: WeightedSum | None = None,
    ) -> Floats:
        model = self.model
        if model.factors.dimension == 0:
            return given(self._chances(np.zeros(0))) if without_factors is None else without_factors
        return expectation(
            lambda point: given(self._chances(point)),
            model.factors.dimension,
            size,
            reach_for(least),
            steep=model.steep,
            summed=summed,
        )


class LatticeLaw(LatentLaw):
    """A member loses its class's `origin` plus `steps` times `step`. There are `top` steps."""

    def __init__(
        self, model: LatentModel, step: float, steps: Ints, top: int, origin: Floats | float = 0.0
    ) -> None:
        count = model.conditional.classes.count
        origins = origin + np.zeros(len(steps))
        self.model = model
        self.step = step
        self.counted = origins[:, None] + step * steps
        self.losses = count @ origins + np.arange(top + 1, dtype=np.float64) * step
        # Only two states can be counted a class at a time, as a binomial.
        is_binomial = steps.shape[1] <= 2
        self.copies = np.ones(len(count), np.int64) if is_binomial else count.astype(np.int64)
        self.steps = np.repeat(steps, self.copies, axis=0)
        self.count = np.repeat(count.astype(np.int64) // self.copies, self.copies)

    def _masses(self, chances: Floats, floor: float) -> tuple[Floats, float]:
        if len(self.count) > len(chances):
            chances = np.repeat(chances, self.copies, axis=0)
        top = len(self.losses) - 1
        masses, excess = lattice_masses(chances, self.steps, self.count, top, floor)
        return masses, excess * self.step

    def masses_by_case(self, cdfs: Floats, floor: float) -> Floats:
        are_single = self.steps.shape[1] == 1 and self.count.max() == 1
        if not are_single or not 1 < len(self.losses) <= _SHORT_LATTICE:
            return super().masses_by_case(cdfs, floor)
        found = np.zeros((len(self.losses) + 1, len(cdfs)))
        found[0] = 1
        pds = np.ascontiguousarray(cdfs[..., 0].T)
        convolve_cases(pds, np.ascontiguousarray(self.steps[:, 0]), found[:-1], found[-1])
        found[-1] *= self.step
        return found.T

    def _attribution(self, chances: Floats, payoff: Floats, floor: float) -> Floats:
        chances = np.repeat(chances, self.copies, axis=0)
        found = lattice_attribution(chances, self.steps, self.count, payoff, floor)
        return self.model.conditional.by_obligor(found[np.cumsum(self.copies) - 1])


class EnumeratedLaw(LatentLaw):
    """Every way for a few obligors to end, whatever their losses. The last changes slowest."""

    def __init__(self, model: LatentModel) -> None:
        self.model = model
        self.counted = class_losses(model)
        sums = np.zeros(1)
        for losses in self._by_state(self.counted, np.zeros_like(self.counted)):
            sums = np.add.outer(losses, sums).ravel()
        self.losses, self.index = distinct_losses(sums, model.book)

    def _by_state(self, columns: Floats, if_surviving: Floats) -> Floats:
        by_class = np.hstack([columns, if_surviving]) if columns.shape[1] == 1 else columns
        return self.model.conditional.by_obligor(by_class)

    def _joint(self, chances: Floats) -> Floats:
        joint = np.ones(1)
        for own in self._by_state(chances, 1 - chances):
            joint = (own[:, None] * joint).ravel()
        return joint

    def _masses(self, chances: Floats, floor: float) -> tuple[Floats, float]:
        return np.asarray(np.bincount(self.index, self._joint(chances))), 0.0

    def _attribution(self, chances: Floats, payoff: Floats, floor: float) -> Floats:
        weighted = self._joint(chances) * payoff[np.minimum(self.index, len(payoff) - 1)]
        found = np.empty((len(self.model.book), max(chances.shape[1], 2)))
        for obligor in reversed(range(len(found))):
            by_state = weighted.reshape(found.shape[1], -1)
            found[obligor] = by_state.sum(axis=1)
            weighted = by_state.sum(axis=0)
        return found[:, : chances.shape[1]]
