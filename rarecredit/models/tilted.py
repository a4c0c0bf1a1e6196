"""A whole model under an exponential tilt of its loss."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.protocols import HasTilt
from rarecredit.models.factors import Factors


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
