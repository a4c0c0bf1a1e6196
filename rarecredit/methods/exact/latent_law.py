"""The exact law of a model with at most one factor: quadrature over a count of the defaults."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.distribution import Distribution
from rarecredit.measures.histogram import from_top
from rarecredit.methods.exact.convolution import lattice_attribution, lattice_masses
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.quadrature import expectation, reach_for, rough_expectation

_TINY = 1e-305


class LatentLaw(ABC):
    """Subclasses count independent defaults, given each class's pd, on the support `losses`."""

    model: LatentModel
    losses: Floats

    @abstractmethod
    def _masses(self, pds: Floats, floor: float) -> tuple[Floats, float]:
        """The mass of each loss, and the mean excess over the last."""

    @abstractmethod
    def _attribution(self, pds: Floats, payoff: Floats, floor: float) -> Floats:
        """By obligor, E[L_k g(L)]. `payoff` is g at the first losses, and its end holds on."""

    def distribution(self, targets: list[float], levels: tuple[float, ...]) -> Distribution:
        """Accurate, relative to their size, for the tails at the targets and up to the levels."""
        indices = np.minimum(np.searchsorted(self.losses, targets), len(self.losses) - 1)

        def smallest(tails: Floats) -> float:
            return float(max(min([*tails[indices], *((1 - a) / 1e3 for a in levels)]), _TINY))

        rough = self.rough_tails(smallest)
        least = smallest(rough)
        size = np.maximum(rough, least)
        floor = max(least * 1e-18, _TINY)
        tails = self._mean(lambda pds: self._tails(pds, floor), size, least, rough)
        return Distribution(self.losses, tails[:-1], float(tails[-1]))

    def rough_tails(self, smallest: Callable[[Floats], float]) -> Floats:
        def given(point: Floats) -> Floats:
            return self._tails(self.model.class_pds(point), _TINY)

        dimension = self.model.factors.dimension
        return rough_expectation(given, dimension, smallest) if dimension else given(np.zeros(0))

    def split(self, first: int, last: int, weights: tuple[float, float], mass: float) -> Floats:
        """By obligor, E[L_k g(L)] over `mass`, which is about E[g(L)].

        g is the first weight from losses[first] to losses[last], and the second beyond.
        """
        book = self.model.book
        size = mass * book.loss * book.pd
        payoff = np.concatenate(
            [np.zeros(first), np.full(last + 1 - first, weights[0]), weights[1:]]
        )

        def given(pds: Floats) -> Floats:
            return self._attribution(pds, payoff, max(size.min() * 1e-18, _TINY))

        return self._mean(given, size, mass * book.pd.min()) / mass

    def _tails(self, pds: Floats, floor: float) -> Floats:
        masses, excess = self._masses(pds, floor)
        return np.append(from_top(masses), excess)

    def _mean(
        self,
        given: Callable[[Floats], Floats],
        size: Floats,
        least: float,
        without_factors: Floats | None = None,
    ) -> Floats:
        model = self.model
        if model.factors.dimension == 0:
            return (
                given(model.class_pds(np.zeros(0))) if without_factors is None else without_factors
            )
        return expectation(
            lambda point: given(model.class_pds(point)),
            model.factors.dimension,
            size,
            reach_for(least),
            steep=model.steep,
        )


class LatticeLaw(LatentLaw):
    """Each class loses `steps` times `step`, and the lattice has `top` steps."""

    def __init__(self, model: LatentModel, step: float, steps: Ints, top: int) -> None:
        self.model, self.step, self.steps = model, step, steps
        self.count = model.conditional.classes.count.astype(np.int64)
        self.losses = np.arange(top + 1, dtype=np.float64) * step

    def _masses(self, pds: Floats, floor: float) -> tuple[Floats, float]:
        masses, excess = lattice_masses(pds, self.steps, self.count, len(self.losses) - 1, floor)
        return masses, excess * self.step

    def _attribution(self, pds: Floats, payoff: Floats, floor: float) -> Floats:
        by_class = lattice_attribution(pds, self.steps, self.count, payoff, floor)
        return self.model.conditional.by_obligor(by_class * self.step)


class EnumeratedLaw(LatentLaw):
    """Every set of defaults of a few obligors, whatever their losses. Obligor k is bit k."""

    def __init__(self, model: LatentModel) -> None:
        self.model = model
        sums = np.zeros(1)
        for loss in model.book.loss:
            sums = np.concatenate([sums, sums + loss])
        order = np.argsort(sums, kind="stable")
        fresh = np.diff(sums[order], prepend=-math.inf) > 1e-14 * sums[order]
        self.losses = sums[order][fresh]
        self.index = np.empty(len(sums), dtype=np.int64)
        self.index[order] = np.cumsum(fresh) - 1

    def _chances(self, pds: Floats) -> Floats:
        chances = np.ones(1)
        for pd in self.model.conditional.by_obligor(pds):
            chances = np.concatenate([chances * (1 - pd), chances * pd])
        return chances

    def _masses(self, pds: Floats, floor: float) -> tuple[Floats, float]:
        return np.asarray(np.bincount(self.index, self._chances(pds))), 0.0

    def _attribution(self, pds: Floats, payoff: Floats, floor: float) -> Floats:
        weighted = self._chances(pds) * payoff[np.minimum(self.index, len(payoff) - 1)]
        found = self.model.book.loss.copy()
        for obligor in reversed(range(len(found))):
            survives, defaults = weighted.reshape(2, -1)
            found[obligor] *= defaults.sum()
            weighted = survives + defaults
        return found
