"""The loss of a threshold model: an obligor's own risk and its scores decide its state."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.book import Book
from rarecredit.models.conditional.base import Jumps, Scenarios
from rarecredit.models.conditional.default_events import LossFromDefaults
from rarecredit.models.conditional.draws.state_draws import draw_states, draw_tilted_states
from rarecredit.models.conditional.draws.thinning import Buckets
from rarecredit.models.conditional.draws.tilted_defaults import tilt_defaults
from rarecredit.models.conditional.protocols import FactorStakes
from rarecredit.models.conditional.score import Classes, score_of
from rarecredit.models.conditional.states import NEVER, States
from rarecredit.models.conditional.terms import LadderTerms, Terms
from rarecredit.models.conditional.tilts.bands import RoughCumulants, banded_cumulants
from rarecredit.models.conditional.tilts.state_cumulants import state_cumulants
from rarecredit.models.conditional.transforms.ladder_parts import LadderPart, ladder_parts
from rarecredit.models.conditional.transforms.obligors import Obligors
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import Amounts
from rarecredit.models.traits import Trait
from rarecredit.models.valuation.obligors import ObligorLadders
from rarecredit.numerics.links import probabilities
from rarecredit.numerics.runs import number_equal_rows, runs_of_equal_rows

ChanceOf = Callable[[Floats, Floats, Ints], Floats]
"""From offsets, slopes and groups to the mean, over the factors, of the link of their scores."""
# An obligor that loses nothing with this chance has that as its usual loss. So the transform keeps
# P(L = 0) wherever that can decide VaR, at any level from this one up.
_LIKELY = 1 / 3


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdLoss(LossFromDefaults):
    """Given the factors, obligor k ends in state j of its ladder, or in a worse one, with chance

        link(cuts[k, j] x scale - slope[k] x common[group[k]]).

    For j = 0 that is its conditional pd.
    """

    ladders: ObligorLadders
    link: int
    cuts: Floats
    slope: Floats
    group: Ints
    book: Book = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "book", self.ladders.book)

    @cached_property
    def offset(self) -> Floats:
        """The cut of default."""
        return np.ascontiguousarray(self.cuts[:, 0])

    @cached_property
    def states(self) -> States:
        ladders = self.ladders
        return States(
            cuts=self.cuts,
            slope=self.slope,
            group=self.group,
            amounts=ladders.amounts,
            losses=ladders.losses,
            lgd_shift=ladders.lgd_shift,
            exposure=ladders.exposure,
            link=self.link,
            at_risk=ladders.at_risk,
        )

    @cached_property
    def defaults_only(self) -> bool:
        """Whether nothing is lost but the severities of state 0."""
        return not (self.ladders.amounts.any() or self.ladders.is_timed)

    @cached_property
    def _is_plain(self) -> bool:
        """Whether the kernels for default or not will do. Those for ladders give the same law.

        On 2,000 unlike loans they take 0.6 ns a loan for a draw, against 10 ns, as they skip the
        survivors. A tilted draw takes 55 ns against 190.
        """
        return self.defaults_only and not self.ladders.is_linked.any()

    @cached_property
    def lacks(self) -> frozenset[Trait]:
        is_linked = self.ladders.is_linked.any()
        holds = {
            Trait.DEFAULTS_ONLY: self.defaults_only,
            Trait.UNLINKED_LGD: not is_linked,
            Trait.KNOWN_AMOUNTS: not (is_linked or self.book.random_lgd),
        }
        return frozenset(trait for trait in holds if not holds[trait])

    def with_chances(self, chance_of: ChanceOf) -> Self:
        """The same conditional loss, under another law of the factors."""
        obligor, cut = np.nonzero(self.cuts < NEVER)
        cdfs = np.ones_like(self.cuts)
        cdfs[obligor, cut] = chance_of(
            self.cuts[obligor, cut], self.slope[obligor], self.group[obligor]
        )
        cdfs[:, 0] = np.clip(cdfs[:, 0], 1e-300, 1 - 1e-16)
        shifted_pd = self.ladders.shifted_pd.copy()
        if self.ladders.is_linked.any():
            shifted = self.terms.linked
            shifted_pd[self.ladders.is_linked] = chance_of(
                shifted.offset, shifted.slope, shifted.group
            )
        ladders = replace(
            self.ladders,
            book=replace(self.book, pd=cdfs[:, 0].copy()),
            chances=_between(cdfs),
            shifted_pd=shifted_pd,
        )
        return replace(self, ladders=ladders)

    def subset(self, obligors: Ints) -> tuple[Self, Ints]:
        """The loss of some obligors and of the sure defaults, and where its loans are here."""
        ladders, loans = self.ladders.subset(obligors)
        part = replace(
            self,
            ladders=ladders,
            cuts=self.cuts[obligors],
            slope=self.slope[obligors],
            group=self.group[obligors],
        )
        return part, loans

    # Means

    @cached_property
    def terms(self) -> LadderTerms:
        return LadderTerms(self.ladders, self.states)

    @cached_property
    def mean_terms(self) -> Terms:
        """Each loan's mean loss given the factors."""
        return self.terms.severities + self.terms.steps

    @cached_property
    def _severity_means(self) -> Floats:
        return self.terms.severities.means if self.ladders.is_linked.any() else super().loan_means

    @cached_property
    def loan_means(self) -> Floats:
        return np.maximum(self._severity_means + self.terms.steps.means, 0)

    @property
    def mean_of_defaults(self) -> float | None:
        book = self.book
        amounts = self.ladders.default_amounts
        if not amounts.size or not len(book):
            return None
        chances = np.pad(self.ladders.chances[:, : amounts.shape[1]], ((0, 1), (0, 0)))
        lost = self._severity_means + book.copies * (chances[book.owner] * amounts).sum(axis=1)
        return float(lost @ np.append(self.ladders.defaulting, True)[self.book.owner])

    @property
    def default_jumps(self) -> tuple[Floats, Floats]:
        """The mean loss in default less that in the best state: by obligor, and by loan."""
        losses = self.ladders.mean_losses
        amounts = self.ladders.mean_amounts
        return (
            self.book.loss + losses[:, 0] - losses[:, -1],
            self.book.severities.loans.mean + amounts[:, 0] - amounts[:, -1],
        )

    @property
    def loan_stakes(self) -> Floats:
        return np.maximum(super().loan_stakes, -self.default_jumps[1])

    @cached_property
    def jumps(self) -> Jumps:
        """From the likeliest state to each other. A linked LGD's sd is a rough guess."""
        of_defaults = super().jumps
        if self._is_plain:
            return of_defaults
        book = self.book
        chances = self.ladders.chances
        losses = self.ladders.mean_losses.copy()
        losses[:, 0] += of_defaults.sizes
        likeliest = np.take_along_axis(losses, chances.argmax(axis=1)[:, None], axis=1)
        sizes = np.abs(losses - likeliest)
        linked = book.by_obligor(self.ladders.is_linked * book.severities.loans.mean)
        if self.ladders.is_timed:
            variances = self.ladders.at_risk**2 * book.severities.loans.variance[:, None]
            sds = np.sqrt(self.ladders.by_obligor(variances))
        else:
            sds = np.zeros_like(losses)
            sds[:, 0] = of_defaults.sds + linked * np.abs(self.slope) / 4
        moves = (sizes > 0) & (chances > 0)
        members = np.repeat(book.size, moves.sum(axis=1))
        return Jumps(chances[moves], sizes[moves], members, sds[moves])

    @cached_property
    def _usual_losses(self) -> Floats:
        """By obligor: 0 if that is likely, else that of its likeliest state without a severity."""
        ladders = self.ladders
        if self.defaults_only:
            return np.zeros(len(self.book))
        has_severity = (self.book.severities.loans.mean > 0) | ladders.is_linked
        is_fixed = ladders.by_obligor(ladders.at_risk * has_severity[:, None]) == 0
        chances = ladders.chances * is_fixed
        likeliest = np.take_along_axis(ladders.losses, chances.argmax(axis=1)[:, None], axis=1)
        of_no_loss = (chances * (ladders.losses == 0)).sum(axis=1)
        return np.where(of_no_loss < _LIKELY, likeliest[:, 0], 0.0)

    @cached_property
    def usual_loss(self) -> float:
        losses = self._usual_losses * self.book.size
        return math.fsum(losses[losses > 0])

    # Sure bounds

    @cached_property
    def range(self) -> tuple[float, float]:
        """L stays above 0 where an obligor's loans cannot all be at their best at once."""
        book = self.book
        losses = self.ladders.losses
        if self.defaults_only:
            return 0.0, book.largest
        sure = self._unlinked_amounts
        in_default = losses[:, 0] + book.by_obligor(sure.most * (sure.a == 0))
        least = book.rounded(np.minimum(in_default, losses[:, 1:].min(axis=1)))
        return float(np.append(least, 0.0) @ np.append(book.size, 1.0)), book.largest

    @property
    def loan_ranges(self) -> tuple[Floats, Floats]:
        ladders = self.ladders
        severity = np.where(ladders.is_linked, ladders.exposure, self.book.severities.loans.most)
        most = (ladders.amounts + ladders.at_risk * severity[:, None]).max(axis=1)
        return np.zeros(len(most)), most * self.book.copies

    @property
    def default_chance(self) -> Floats:
        return self.book.pd

    @property
    def _unlinked_amounts(self) -> Amounts:
        is_linked = self.ladders.is_linked
        loans = self.book.severities.loans
        if self.ladders.is_timed:
            share = self.ladders.at_risk[:, 0]
            return Amounts(loans.mean * share, loans.most * share, loans.a * (share > 0), loans.b)
        return Amounts(*(column * ~is_linked for column in loans)) if is_linked.any() else loans

    def excess_alone(self, loss: float) -> Floats:
        """A linked loan counts with its mean loss in default, as Jensen's inequality allows."""
        at_mean = self._severity_means - self.book.expected_defaults * max(loss, 0.0)
        return np.where(self.ladders.is_linked, np.maximum(at_mean, 0), super().excess_alone(loss))

    # Interchangeable obligors and loans

    @cached_property
    def classes(self) -> Classes:
        book = self.book
        ladders = self.ladders
        kind = book.kinds[0]
        keys = [kind, self.group, self.offset, self.slope]
        if not self._is_plain:
            starts = book.severities.starts[:-1]
            apart = np.where(np.diff(starts) > 1, np.arange(len(book)), -1)
            keys += [apart, *self.cuts.T, *ladders.losses.T]
            keys += [ladders.lgd_shift[starts[:-1]], ladders.exposure[starts[:-1]]]
        if ladders.is_timed:
            keys += [*ladders.at_risk[book.severities.starts[:-2]].T]
        members, starts = runs_of_equal_rows(*keys)
        one = members[starts[:-1]]
        count = np.diff(np.append(0, np.cumsum(book.size[members]))[starts])
        shared = self.offset[one], self.slope[one], self.group[one], book.loss[one], kind[one]
        return Classes(*shared, count, starts, members)

    @property
    def obligor_kinds(self) -> Ints:
        return self.by_obligor(np.arange(len(self.classes.loss), dtype=float)).astype(np.int64)

    @cached_property
    def alike(self) -> Ints:
        if self._is_plain:
            return super().alike
        ladders = self.ladders
        at_risk = ladders.at_risk.T if ladders.is_timed else ()
        return number_equal_rows(super().alike, ladders.lgd_shift, *ladders.amounts.T, *at_risk)[0]

    def by_obligor(self, by_class: Floats) -> Floats:
        """Give each obligor its class's value, or row."""
        values = np.empty((len(self.book), *by_class.shape[1:]))
        values[self.classes.members] = np.repeat(by_class, np.diff(self.classes.starts), axis=0)
        return values

    # Given the factors

    def pds(self, conditions: Conditions, obligors: Ints) -> Floats:
        """The (scenarios, obligors) default probabilities."""
        return probabilities(self.link, self.scores(conditions, obligors)[..., 0])

    def scores(self, conditions: Conditions, obligors: Ints) -> Floats:
        """(scenarios, obligors, cuts), of which the first is default's."""
        scale = conditions.scale[:, None, None]
        common = conditions.common[:, self.group[obligors], None]
        return score_of(self.cuts[obligors], self.slope[obligors, None], scale, common)

    def chances(self, scores: Floats) -> Floats:
        """Along the last axis, from the cuts' scores to each state's chance."""
        return _between(probabilities(self.link, scores))

    @cached_property
    def _buckets(self) -> Buckets:
        return Buckets.of(self.link, self.offset, self.slope, self.group)

    def draw(self, rng: np.random.Generator, conditions: Conditions) -> Scenarios:
        if self._is_plain:
            return self.scenarios(rng, self._buckets.draw(rng, conditions))
        return draw_states(self.book, self.states, conditions, rng)

    def draw_tilted(
        self,
        rng: np.random.Generator,
        conditions: Conditions,
        aim: Floats | float,
        plain_share: Floats | float = 0.0,
    ) -> Scenarios:
        """Tilt states and LGDs until the mean loss is `aim`, but for a share of the scenarios."""
        aims = np.full(len(conditions.scale), aim, dtype=float)
        shares = np.full(len(aims), plain_share, dtype=float)
        if self._is_plain:
            drawn = tilt_defaults(self.book, self.link, self.classes, conditions, aims, shares, rng)
            return self.scenarios(rng, *drawn)
        return draw_tilted_states(self.book, self.states, conditions, aims, shares, rng)

    def rough_cumulants(self, tilts: Floats) -> RoughCumulants:
        """Those of L at some rising tilts, for a guide."""
        if self._is_plain:
            return banded_cumulants(self.book, self.link, self.classes, tilts)
        return state_cumulants(self.states, self.book.severities, tilts)

    @property
    def factor_stakes(self) -> FactorStakes:
        classes = self.classes
        # Net of its shorts, an obligor's default may be a gain.
        net = np.minimum(classes.loss, self.default_jumps[0][classes.first])
        sizes = net * classes.count * np.sqrt(self.book.pd[classes.first])
        return FactorStakes(classes.group, np.sign(classes.slope) * sizes)

    def transform_parts(self, *, by_group: bool) -> tuple[list[LadderPart], sparse.csr_array]:
        """E[exp(-s L)] given the factors is the product over these parts."""
        classes = self.classes.first, self.obligor_kinds
        obligors, shares = Obligors.of(
            self.book, self.states, self._usual_losses, *classes, merge_fixed=self._is_plain
        )
        return ladder_parts(obligors, shares, by_group=by_group)


def _between(cdfs: Floats) -> Floats:
    """Along the last axis, from the chances of each state or a worse one to each state's own."""
    return np.maximum(np.diff(cdfs, prepend=0.0, append=1.0), 0)
