"""Each obligor defaults at most once: when its own risk falls below a score."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.default_events import LossFromDefaults
from rarecredit.models.conditional.draws.bands import Ladder, banded_ladder
from rarecredit.models.conditional.draws.thinning import Buckets
from rarecredit.models.conditional.draws.tilts import tilt_defaults
from rarecredit.models.conditional.protocols import FactorStakes
from rarecredit.models.conditional.score import Classes, score_of
from rarecredit.models.conditional.states import States, Terms
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.conditional.transforms.transform import transform_parts
from rarecredit.models.factors import Conditions
from rarecredit.numerics.links import probabilities
from rarecredit.numerics.runs import runs_of_equal_rows

ChanceOf = Callable[[Floats, Floats, Ints], Floats]
"""From offsets, slopes and groups to the mean, over the factors, of the link of their scores."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdLoss(LossFromDefaults):
    """Obligor k's pd is the `link` of its score, which takes the common term of `group[k]`.

    Estimators read it through `states`, so that a subclass can add more than default and survival.
    """

    link: int
    offset: Floats
    slope: Floats
    group: Ints

    @property
    def range(self) -> tuple[float, float]:
        return 0.0, self.book.largest

    @property
    def default_chance(self) -> Floats:
        return self.book.pd

    @cached_property
    def states(self) -> States:
        amounts, losses = np.zeros((len(self.book.loan_rows), 2)), np.zeros((len(self.book), 2))
        cuts, none = self.offset.reshape(-1, 1).copy(), np.zeros(len(amounts))
        return States(cuts, self.slope, self.group, amounts, losses, none, none)

    @property
    def steps(self) -> Terms:
        """The states' fixed amounts, as steps that are taken when the own risk is below a cut."""
        loans, none = len(self.book.loan_rows), slice(0)
        scores = self.group[none], self.offset[none], self.slope[none], self.group[none]
        return Terms(*scores, sparse.csr_array((loans, 0)), np.zeros(loans))

    @property
    def _severity_terms(self) -> Terms:
        book, means = self.book, self.book.severities.loans.mean
        owned = np.flatnonzero(book.owner < len(book))
        stakes = means[owned] * book.size[book.owner[owned]]
        weights = sparse.csr_array((stakes, (owned, book.owner[owned])), (len(means), len(book)))
        scores = np.arange(len(book)), self.offset, self.slope, self.group
        return Terms(*scores, weights, means * (book.owner == len(book)))

    @cached_property
    def mean_terms(self) -> Terms:
        """Each loan's mean loss given the factors."""
        return self._severity_terms + self.steps

    def with_chances(self, chance_of: ChanceOf) -> Self:
        """The same conditional loss, under another law of the factors."""
        pd = np.clip(chance_of(self.offset, self.slope, self.group), 1e-300, 1 - 1e-16)
        return replace(self, book=replace(self.book, pd=pd))

    @property
    def _distinctions(self) -> tuple[np.ndarray, ...]:
        """What tells obligors apart, besides their severity and their score."""
        return ()

    @cached_property
    def classes(self) -> Classes:
        kind, more = self.book.kinds[0], self._distinctions
        members, starts = runs_of_equal_rows(kind, self.group, self.offset, self.slope, *more)
        one = members[starts[:-1]]
        count = np.diff(np.append(0, np.cumsum(self.book.size[members]))[starts])
        shared = self.offset[one], self.slope[one], self.group[one], self.book.loss[one], kind[one]
        return Classes(*shared, count, starts, members)

    @property
    def obligor_kinds(self) -> Ints:
        return self.by_obligor(np.arange(len(self.classes.loss), dtype=float)).astype(np.int64)

    def by_obligor(self, by_class: Floats) -> Floats:
        """Give each obligor its class's value, or row."""
        values = np.empty((len(self.book), *by_class.shape[1:]))
        values[self.classes.members] = np.repeat(by_class, np.diff(self.classes.starts), axis=0)
        return values

    def pds(self, conditions: Conditions, obligors: Ints) -> Floats:
        """The (scenarios, obligors) default probabilities."""
        return probabilities(self.link, self.scores(conditions, obligors)[..., 0])

    def scores(self, conditions: Conditions, obligors: Ints) -> Floats:
        """(scenarios, obligors, cuts), of which the first is default's."""
        scale, common = (
            conditions.scale[:, None, None],
            conditions.common[:, self.group[obligors], None],
        )
        return score_of(self.states.cuts[obligors], self.slope[obligors, None], scale, common)

    def chances(self, scores: Floats) -> Floats:
        """Along the last axis, from the cuts' scores to each state's chance."""
        below = probabilities(self.link, scores)
        return np.maximum(np.diff(below, prepend=0.0, append=1.0), 0)

    @cached_property
    def _buckets(self) -> Buckets:
        return Buckets.of(self.link, self.offset, self.slope, self.group)

    def draw(self, rng: np.random.Generator, conditions: Conditions) -> Scenarios:
        return self.scenarios(rng, self._buckets.draw(rng, conditions))

    def draw_tilted(
        self,
        rng: np.random.Generator,
        conditions: Conditions,
        aim: Floats | float,
        plain_share: Floats | float = 0.0,
    ) -> Scenarios:
        """Tilt defaults and LGDs until the mean loss is `aim`, but for a share of the scenarios."""
        ones = np.ones(len(conditions.scale))
        aims = np.clip(aim * ones, 0, self.book.reachable)
        book = self.link, self.classes, self.book.severities
        return self.scenarios(rng, *tilt_defaults(*book, conditions, aims, plain_share * ones, rng))

    def ladder(self, tilts: Floats) -> Ladder:
        """Rough cumulants of L, for a guide."""
        return banded_ladder(self.book, self.link, self.classes, tilts)

    @property
    def factor_stakes(self) -> FactorStakes:
        classes = self.classes
        sizes = classes.loss * classes.count * np.sqrt(self.book.pd[classes.first])
        return FactorStakes(classes.group, np.sign(classes.slope) * sizes)

    def transform_parts(self, *, by_group: bool) -> tuple[list[TransformPart], sparse.csr_array]:
        """E[exp(-s L)] given the factors is the product over these parts."""
        return transform_parts(self.book, self.link, self.classes, self.obligor_kinds, by_group)

    def subset(self, obligors: Ints) -> tuple[Self, Ints]:
        """The loss of some obligors and of the sure defaults, and where its loans are here."""
        book, loans = self.book.subset(obligors)
        offset, slope, group = self.offset[obligors], self.slope[obligors], self.group[obligors]
        return replace(self, book=book, offset=offset, slope=slope, group=group), loans
