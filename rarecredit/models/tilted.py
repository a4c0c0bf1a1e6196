"""A whole model under an exponential tilt of its loss."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.draws.thinning import Buckets
from rarecredit.models.conditional.protocols import HasTilt
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.conditional.tilts.log_odds import Survivors, solve_tilt
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import Conditions, Factors
from rarecredit.models.severity import tilted_severities
from rarecredit.numerics.links import LOGIT


class TiltedLaw(ABC):
    """Draws weighted scenarios. `work` is about the number of loans that one visits.

    `tilt` is the one theta of all scenarios, which then steers the factors too. It is None where
    each scenario has its own, given factors that are drawn as they come.
    """

    tilt: float | None
    work: float

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Scenarios: ...


class TiltedGivenFactors(TiltedLaw):
    """Each scenario is tilted until its mean loss, given its factors, is `aim`."""

    tilt = None

    def __init__(self, factors: Factors, loss: HasTilt, aim: float, work: float) -> None:
        self._factors = factors
        self._loss = loss
        self._aim = aim
        self.work = work

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        # A proposal spends these on choosing its part. Doing so too keeps each seed's results.
        rng.random(count)
        points = self._factors.draw_points(rng, count)
        drawn = self._loss.draw_tilted(rng, self._factors.at(points), self._aim)
        return replace(drawn, factors=partial(self._factors.named_at, points))


class TiltedIndependent(TiltedLaw):
    """Without factors one tilt serves every scenario, and survivors can be skipped.

    It adds log E[exp(theta c)], for the severity c, to each obligor's log-odds of default.
    """

    tilt: float

    def __init__(self, conditional: ThresholdLoss, aim: float) -> None:
        book = conditional.book
        classes = conditional.classes
        size = len(book)
        log_odds = np.append(special.logit(book.pd), np.inf)
        owners = np.append(classes.first, size)
        self.conditional = conditional
        self.work = len(book.loan_rows)
        self.tilt = solve_tilt(
            log_odds[owners],
            book.amounts.take(owners),
            Survivors(),
            np.append(classes.count, 1.0),
            float(np.clip(aim, 0, book.reachable)),
            start=0.0,
            tolerance=1e-12,
        )
        everyone = np.arange(size + 1), np.full(size + 1, self.tilt)
        log_growth = tilted_severities(book.severities, *everyone)[0]
        tilted = (log_odds + log_growth)[:size]
        self._buckets = Buckets.of(LOGIT, tilted, np.zeros(size), np.zeros(size, dtype=np.int64))
        normalisers = special.log_expit(-log_odds[:size]) - special.log_expit(-tilted)
        self._log_normaliser = float(normalisers.sum() + log_growth[-1])

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        defaults = self._buckets.draw(rng, Conditions(np.ones(count), np.zeros((count, 1))))
        tilts = Tilts.constant(count, self.tilt, self._log_normaliser)
        return self.conditional.scenarios(rng, defaults, tilts)
