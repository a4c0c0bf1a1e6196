"""Poisson defaults under gamma factors, for which the loss's transform has a closed form.

With g_k = E[exp(theta c_k)] over obligor k's severity, and t_j the sum of w_jk p_k (g_k - 1),

    log E[exp(theta L)] = t_0 - sum_j log(1 - v_j t_j) / v_j,

where v_j is sector j's variance and sector 0 is specific risk. Under the tilt theta, each p_k
becomes p_k g_k, and sector j is scaled by 1 / (1 - v_j t_j).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize

from rarecredit.arrays import Floats
from rarecredit.models.base import Model
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.poisson import PoissonDefaults, PoissonLoss
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import GammaFactors
from rarecredit.models.severity import LARGEST_EXPONENT, tilted_severities
from rarecredit.models.tilted import TiltedLaw
from rarecredit.models.traits import Trait

_ROOM = 1.5  # times the aim: the largest loss that is tilted in full


def _work(model: "SectorModel", defaults: float) -> float:
    """Naming a default costs about as much as eight visits to a loan."""
    return 8 * (defaults + len(model.factors.variance)) + len(model.book.loan_rows) / 8


class _TiltedSectors(TiltedLaw):
    """Tilting the loss keeps the model's form, so it steers sectors, defaults and LGDs at once."""

    tilt: float

    def __init__(self, model: "SectorModel", aim: float) -> None:
        # Tilted in full, the very largest loans would take all of the tilt from the others.
        capped = model.book.severities._replace(tilted_up_to=_ROOM * aim if aim > 0 else math.inf)
        book = replace(model.book, severities=capped)
        model = replace(model, conditional=replace(model.conditional, book=book))
        self._model = model
        self.tilt = model.tilt_to(aim)
        self._log_normaliser, _, sector_means = model.cumulants(self.tilt)
        everyone = np.arange(len(book)), np.full(len(book), self.tilt)
        log_growth = tilted_severities(book.severities, *everyone)[0]
        self._exponents = model.conditional.rates @ np.expm1(log_growth[book.kinds[1]])
        self._defaults = PoissonDefaults(model.conditional.weights, book.pd * np.exp(log_growth))
        self.work = _work(model, sector_means @ self._defaults.intensity)

    def draw(self, rng: np.random.Generator, count: int) -> Scenarios:
        sectors = self._model.factors.draw_points(rng, count, self._exponents)
        tilts = Tilts.constant(count, self.tilt, self._log_normaliser)
        drawn = self._model.conditional.scenarios(rng, self._defaults.draw(rng, sectors), tilts)
        return replace(drawn, factors=partial(self._model.factors.named_at, sectors))


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorModel(Model):
    """Factor 0 is specific risk, with variance 0."""

    factors: GammaFactors
    conditional: PoissonLoss
    implements = frozenset({Trait.GAMMA_SECTORS, Trait.TILT})

    def as_sectors(self) -> "SectorModel":
        return self

    @property
    def work(self) -> float:
        return _work(self, self.book.pd.sum())

    def has(self, trait: Trait) -> bool:
        return super().has(trait) and not (trait is Trait.RECURSION and self.factors.tails)

    def covariances(self) -> Floats:
        """A number of defaults has the covariance p_k (c_k + sum_j w_jk v_j EL_j) with L."""
        book = self.book
        weights = self.conditional.weights
        systematic = (self.factors.variance * (weights @ (book.pd * book.loss))) @ weights
        return book.loan_covariances(book.pd * (book.loss + systematic), book.severities.loans.mean)

    def tilted(self, aim: float) -> TiltedLaw:
        return _TiltedSectors(self, aim)

    def stressed_means(self) -> Callable[[float], Floats] | None:
        if self.factors.dimension != 1:
            return None
        sector = int(self.factors.variance.argmax())
        book = self.book
        weight = self.conditional.weights[[sector]].toarray()[0]

        def means(stress: float) -> Floats:
            level = self.factors.quantile(sector, stress)
            return book.by_loan(book.loss * book.pd * (1 - weight + weight * level))

        return means

    def stressed_factors(self, stress: float) -> Floats:
        sector = int(self.factors.variance.argmax())
        values = np.ones(len(self.factors.names))
        values[sector] = self.factors.quantile(sector, stress)
        return self.factors.named_at(values[None]).ravel()

    def cumulants(self, tilt: float) -> tuple[float, float, Floats]:
        """log E exp(tilt L), its derivative, and the tilted mean of each sector; or infinity."""
        book = self.book
        rates = self.conditional.rates
        owners = np.append(book.kinds[1], len(book))
        log_growth, amounts = tilted_severities(book.severities, owners, np.full(len(owners), tilt))
        most = book.severities.most[owners]
        amounts *= np.minimum(most, book.severities.tilted_up_to) / np.where(most > 0, most, 1)
        growth = np.expm1(log_growth[:-1])
        log_transform, means = self.factors.cumulants(rates @ growth)
        if log_transform == math.inf:
            return math.inf, math.inf, means
        mean = means @ (rates @ (amounts[:-1] * (growth + 1))) + amounts[-1]
        return log_transform + float(log_growth[-1]), float(mean), means

    def tilt_to(self, target: float) -> float:
        """The tilt, not below 0, under which the mean of L is `target`.

        The Newton steps of `next_tilt` need a variance, which a stressed sector does not give, and
        this mean has a pole. They pay where each scenario has its own tilt. Here one serves a whole
        run, and Brent's method takes about 17 evaluations: 3 ms on 2,000 loans.
        """
        if target <= self.cumulants(0.0)[1]:
            return 0.0

        def shortfall(tilt: float) -> float:
            """It has the sign of the mean less the target, and stays finite beyond the pole."""
            return 1 - 2 / (1 + self.cumulants(tilt)[1] / target)

        severities = self.book.severities
        steepest = LARGEST_EXPONENT / min(severities.most.max(), severities.tilted_up_to)
        if shortfall(steepest) < 0:
            return float(steepest)
        tilt = optimize.brentq(shortfall, 0, steepest, xtol=1e-300, rtol=1e-10, maxiter=500)
        return float(tilt * (1 - 1e-9))

    def loss_beyond(self, log_probability: float) -> float:
        """A loss that L exceeds with less than the given probability, by Chernoff's bound."""
        low, high = self.mean, self.mean + self.sd
        while self.log_bound(high) > log_probability:
            low, high = high, 2 * high
        for _ in range(4):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self.log_bound(middle) > log_probability else (low, middle)
            )
        return high

    def log_bound(self, loss: float) -> float:
        """Chernoff's bound on log P(L >= loss): the least of log E[exp(theta (L - loss))]."""
        tilt = self.tilt_to(loss)
        return self.cumulants(tilt)[0] - tilt * loss
