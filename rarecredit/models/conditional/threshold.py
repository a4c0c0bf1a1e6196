"""Each obligor defaults at most once: when its own risk falls below a score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.default_events import LossFromDefaults
from rarecredit.models.conditional.score import Classes, score_of
from rarecredit.models.conditional.thinning import Buckets
from rarecredit.models.conditional.tilts import tilt_defaults
from rarecredit.models.conditional.transform import TransformPart, transform_parts
from rarecredit.models.factors import Conditions
from rarecredit.numerics.links import probabilities
from rarecredit.numerics.runs import runs_of_equal_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdLoss(LossFromDefaults):
    """Obligor k's pd is the `link` of its score, which takes the common term of `group[k]`."""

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
    def classes(self) -> Classes:
        kind = self.book.kinds[0]
        members, starts = runs_of_equal_rows(kind, self.group, self.offset, self.slope)
        one = members[starts[:-1]]
        count = np.diff(np.append(0, np.cumsum(self.book.size[members]))[starts])
        shared = self.offset[one], self.slope[one], self.group[one], self.book.loss[one], kind[one]
        return Classes(*shared, count, starts, members)

    @property
    def obligor_kinds(self) -> Ints:
        return self.by_obligor(np.arange(len(self.classes.loss), dtype=float)).astype(np.int64)

    def by_obligor(self, by_class: Floats) -> Floats:
        """Give each obligor its class's value."""
        values = np.empty(len(self.book))
        values[self.classes.members] = np.repeat(by_class, np.diff(self.classes.starts))
        return values

    def pds(self, conditions: Conditions, obligors: Ints) -> Floats:
        """The (scenarios, obligors) default probabilities."""
        scale, common = conditions.scale[:, None], conditions.common[:, self.group[obligors]]
        scores = score_of(self.offset[obligors], self.slope[obligors], scale, common)
        return probabilities(self.link, scores)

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

    def transform_parts(self, *, by_group: bool) -> tuple[list[TransformPart], sparse.csr_array]:
        """E[exp(-s L)] given the factors is the product over these parts."""
        return transform_parts(self.book, self.link, self.classes, self.obligor_kinds, by_group)

    def subset(self, obligors: Ints) -> tuple["ThresholdLoss", Ints]:
        """The loss of some obligors and of the sure defaults, and where its loans are here."""
        book, loans = self.book.subset(obligors)
        offset, slope, group = self.offset[obligors], self.slope[obligors], self.group[obligors]
        return ThresholdLoss(
            book=book, link=self.link, offset=offset, slope=slope, group=group
        ), loans
