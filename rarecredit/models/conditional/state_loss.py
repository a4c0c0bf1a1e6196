"""Each obligor ends in one of several states, and its LGD may follow its conditional pd."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.base import Jumps, Scenarios
from rarecredit.models.conditional.draws import state_draws
from rarecredit.models.conditional.draws.bands import Ladder
from rarecredit.models.conditional.states import NEVER, States, Terms, scratch_copy
from rarecredit.models.conditional.threshold import ChanceOf, ThresholdLoss
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.conditional.transforms.state_transform import state_parts
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import ROUGH, Amounts, Severities
from rarecredit.models.traits import Trait
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.random import new_state

_UNWANTED = np.empty((0, 0))


@kernel
def _covariances_given(states: States, severities: Severities, conditions: Conditions) -> Floats:
    starts, _, (mean, _, a, b), _ = severities
    size, count = states.losses.shape
    found, chances = np.zeros((len(conditions.scale), len(mean))), np.empty((size, count))
    for point in range(len(conditions.scale)):
        scale, common = conditions.scale[point], conditions.common[point]
        state_draws.settle(states, severities, scale, common, chances)
        for k in range(size + 1):
            severity = mean[starts[k] : starts[k + 1]].sum()
            pd, expected = (
                (chances[k, 0], chances[k, 0] * severity) if k < size else (1.0, severity)
            )
            for end in range(count if k < size else 0):
                expected += chances[k, end] * states.losses[k, end]
            for loan in range(starts[k], starts[k + 1]):
                own, covariance = pd * mean[loan], 0.0
                if a[loan]:
                    covariance = own * mean[loan] * b[loan] / (a[loan] * (a[loan] + b[loan] + 1))
                for end in range(count if k < size else 0):
                    gap = states.losses[k, end] + (0.0 if end else severity) - expected
                    amount = states.amounts[loan, end]
                    covariance += chances[k, end] * gap * (amount + (0.0 if end else mean[loan]))
                found[point, loan] = covariance
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class StateLoss(ThresholdLoss):
    """The link is the normal cdf. The book's pds and severities are those of state 0.

    That is default, but for an obligor that cannot default: it is not among those `defaulting`, and
    its worst state takes that place. `chance_of` gives the mean of a score's link.
    """

    table: States
    defaulting: np.ndarray
    chance_of: ChanceOf

    @property
    def states(self) -> States:
        return self.table

    @cached_property
    def lacks(self) -> frozenset[Trait]:
        has = {
            Trait.DEFAULTS_ONLY: self.table.cuts.shape[1] == 1,
            Trait.UNLINKED_LGD: not self._linked.any(),
            Trait.KNOWN_AMOUNTS: not (self._linked.any() or self.book.random_lgd),
        }
        return frozenset(trait for trait, holds in has.items() if not holds)

    @property
    def _linked(self) -> np.ndarray:
        return np.asarray(self.table.lgd_shift != 0)

    @property
    def _distinctions(self) -> tuple[np.ndarray, ...]:
        starts = self.book.severities.starts[:-1]
        apart = np.where(np.diff(starts) > 1, np.arange(len(self.book)), -1)
        by_loan = self.table.lgd_shift, self.table.exposure
        return apart, *self.table.cuts.T, *self.table.losses.T, *(c[starts[:-1]] for c in by_loan)

    @cached_property
    def steps(self) -> Terms:
        book, (cuts, slope, group, amounts, *_) = self.book, self.table
        members = np.append(book.size, 1.0)[book.owner]
        rises = -np.diff(amounts) * members[:, None]
        loans, columns = np.nonzero(rises)
        used, term = np.unique(book.owner[loans] * cuts.shape[1] + columns, return_inverse=True)
        obligor, column = np.divmod(used, cuts.shape[1])
        weights = sparse.csr_array((rises[loans, columns], (loans, term)), (len(rises), len(used)))
        scores = cuts[obligor, column], slope[obligor], group[obligor]
        return Terms(obligor, *scores, weights, members * amounts[:, -1])

    @cached_property
    def _severity_terms(self) -> Terms:
        """A linked loan's mean loss is its exposure times the link of a shifted score."""
        plain, loans = super()._severity_terms, np.flatnonzero(self._linked)
        if not loans.size:
            return plain
        owner, table = self.book.owner[loans], self.table
        stakes = table.exposure[loans] * self.book.size[owner]
        weights = sparse.csr_array(
            (stakes, (loans, np.arange(len(loans)))), (len(self._linked), len(loans))
        )
        scores = self.offset[owner] - table.lgd_shift[loans], self.slope[owner], self.group[owner]
        unlinked = sparse.diags_array(1.0 * ~self._linked, format="csr") @ plain.weights
        return plain._replace(weights=unlinked) + Terms(owner, *scores, weights, 0 * plain.constant)

    def _means(self, terms: Terms) -> Floats:
        chances = self.chance_of(terms.offset, terms.slope, terms.group)
        return np.asarray(terms.constant + terms.weights @ chances)

    @cached_property
    def _severity_means(self) -> Floats:
        return self._means(self._severity_terms)

    @cached_property
    def loan_means(self) -> Floats:
        return np.maximum(self._severity_means + self._means(self.steps), 0)

    @property
    def mean_of_defaults(self) -> float | None:
        if Trait.DEFAULTS_ONLY not in self.lacks:
            return None
        return float(self._severity_means @ np.append(self.defaulting, True)[self.book.owner])

    @cached_property
    def jumps(self) -> Jumps:
        """From the likeliest state to each other. A linked LGD's sd is a rough guess."""
        book, (cuts, slope, group, _, losses, *_), count = (
            self.book,
            self.table,
            self.table.losses.shape[1],
        )
        obligor, column = np.nonzero(cuts < NEVER)
        below = np.ones_like(cuts)
        below[obligor, column] = self.chance_of(
            cuts[obligor, column], slope[obligor], group[obligor]
        )
        chances = np.maximum(np.diff(below, prepend=0.0, append=1.0), 0)
        sizes, sds = losses.copy(), np.zeros_like(losses)
        sizes[:, 0] += book.loss
        sds[:, 0] = (
            super().jumps.sds
            + book.by_obligor(self._linked * book.severities.loans.mean) * np.abs(slope) / 4
        )
        sizes = np.abs(sizes - np.take_along_axis(sizes, chances.argmax(axis=1)[:, None], axis=1))
        moves = (sizes > 0) & (chances > 0)
        return Jumps(
            chances[moves], sizes[moves], np.repeat(book.size[:, None], count, 1)[moves], sds[moves]
        )

    def with_chances(self, chance_of: ChanceOf) -> "StateLoss":
        return replace(super().with_chances(chance_of), chance_of=chance_of)

    def covariances_given(self, conditions: Conditions) -> Floats:
        """(points, loans): each loan's covariance with L, given the factors."""
        found = _covariances_given(self.table, self._scratch(), conditions)
        return np.asarray(found * np.append(self.book.size, 1.0)[self.book.owner])

    @cached_property
    def _at_least(self) -> Amounts:
        """A linked loan is sure to lose nothing."""
        amounts, kept = self.book.severities.loans, ~self._linked
        return Amounts(*(column * kept for column in amounts))

    def excess_alone(self, loss: float) -> Floats:
        """A linked loan counts with its mean loss in default, as Jensen's inequality allows."""
        at_mean = self._severity_means - self.book.expected_defaults * max(loss, 0.0)
        return np.where(self._linked, np.maximum(at_mean, 0), super().excess_alone(loss))

    def _scratch(self) -> Severities:
        return scratch_copy(self.table, self.book.severities)

    def _split(self, draw: "partial[Floats]", count: int) -> Floats:
        by_loan = np.zeros((count, len(self.book.loan_rows)))
        draw(by_loan=by_loan)
        return by_loan

    def draw(self, rng: np.random.Generator, conditions: Conditions) -> Scenarios:
        scale = np.maximum(conditions.scale, 1 / NEVER)
        arguments = self.table, self._scratch(), conditions._replace(scale=scale)
        draw = partial(state_draws.draw_plain, *arguments, state=new_state(rng))
        losses = draw(by_loan=_UNWANTED)
        return Scenarios(self._whole(losses), 0 * scale, partial(self._split, draw, len(scale)))

    def draw_tilted(
        self,
        rng: np.random.Generator,
        conditions: Conditions,
        aim: Floats | float,
        plain_share: Floats | float = 0.0,
    ) -> Scenarios:
        ones = np.ones(len(conditions.scale))
        plain = rng.random(len(ones)) < plain_share
        arguments = self.table, self._scratch(), conditions, aim * ones, plain
        draw = partial(state_draws.draw_tilted, *arguments, state=new_state(rng))
        losses, thetas, exponents, log_normalisers = draw(by_loan=_UNWANTED)
        tilts = Tilts(thetas, thetas * ~plain, log_normalisers, plain_share * ones)
        split = partial(self._split, draw, len(ones))
        return Scenarios(self._whole(losses), tilts.log_weights(exponents), split)

    def _whole(self, losses: Floats) -> Floats:
        """On a lattice an obligor's loans add up to a whole number, though each may not be one."""
        return np.rint(losses) if self.book.on_lattice else losses

    def ladder(self, tilts: Floats) -> Ladder:
        grown = np.empty((len(tilts), len(self.book) + 1, self.table.losses.shape[1] + 3))
        for tilt, out in zip(tilts, grown, strict=True):
            state_draws.grow(self.table, self.book.severities, tilt, ROUGH, True, out)
        return partial(self._climb, tilts, grown)

    def _climb(self, tilts: Floats, grown: Floats, conditions: Conditions, up_to: float) -> Floats:
        grown = grown.copy() if self._linked.any() else grown
        return state_draws.climb_ladder(
            self.table, self._scratch(), tilts, grown, conditions, up_to
        )

    def transform_parts(self, *, by_group: bool) -> tuple[list[TransformPart], sparse.csr_array]:
        return state_parts(self.book, self.table, self.classes, self.obligor_kinds, by_group)

    def subset(self, obligors: Ints) -> tuple["StateLoss", Ints]:
        part, loans = super().subset(obligors)
        cuts, _, _, amounts, losses, lgd_shift, exposure = self.table
        table = States(
            cuts[obligors],
            part.slope,
            part.group,
            amounts[loans],
            losses[obligors],
            lgd_shift[loans],
            exposure[loans],
        )
        return replace(part, table=table, defaulting=self.defaulting[obligors]), loans
