"""A threshold loss under factors that are functions of standard normals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.integration.quadrature import expectation, reach_for
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.draws.thinning import Buckets
from rarecredit.models.conditional.score import score_of
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.conditional.tilts.log_odds import Survivors, solve_tilt
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import Conditions, NormalFactors, Transform
from rarecredit.models.severity import tilted_severities
from rarecredit.models.tilted import TiltedLaw
from rarecredit.models.traits import Trait
from rarecredit.models.valuation.obligors import ObligorLadders
from rarecredit.numerics.links import FARTHEST, LOGIT, probabilities
from rarecredit.portfolio.portfolio import Portfolio

_STEEP_SLOPE = 30  # a pd then goes from 0 to 1 within a tenth of a standard deviation


class _TiltedIndependent(TiltedLaw):
    """Without factors one tilt serves every scenario, and survivors can be skipped."""

    tilt: float

    def __init__(self, conditional: ThresholdLoss, aim: float) -> None:
        book, classes = conditional.book, conditional.classes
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
            0.0,
            1e-12,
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


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentModel(Model):
    factors: NormalFactors
    conditional: ThresholdLoss
    implements = frozenset({Trait.THRESHOLDS})

    def as_latent(self) -> "LatentModel":
        return self

    @property
    def steep(self) -> bool:
        """Whether the factors all but decide the defaults."""
        return bool(np.abs(self.conditional.slope).max(initial=0) > _STEEP_SLOPE)

    @property
    def _pd_side(self) -> int:
        """With one factor: -1 if its low values raise every pd, 1 if its high ones do, else 0."""
        slope = self.conditional.slope
        return -1 if (slope >= 0).all() else int((slope <= 0).all())

    @property
    def bad_side(self) -> int:
        """With one factor: -1 if its low values hurt every obligor, 1 if its high ones, else 0."""
        return 0 if self.portfolio.has_shorts else self._pd_side

    @cached_property
    def one_by_one(self) -> "LatentModel":
        book = self.book
        if book.members == len(book):
            return self
        members = np.repeat(np.arange(len(book)), book.size.astype(np.int64))
        return replace(self, conditional=self.conditional.subset(members)[0])

    @cached_property
    def _scales(self) -> dict[float, float]:
        return {}

    def class_pds(self, point: Floats) -> Floats:
        """Each class's default probability at one point."""
        return self.class_cdfs(point)[:, 0]

    @cached_property
    def _class_cuts(self) -> Floats:
        return self.conditional.cuts[self.conditional.classes.first]

    def class_cdfs(self, point: Floats) -> Floats:
        """(classes, cuts): the chance of each state or a worse one, at one point."""
        factors, classes = self.factors, self.conditional.classes
        values = point[: factors.count]
        scale = 1.0
        if factors.shock:
            # Quadrature comes back to the same few shocks thousands of times.
            if point[-1] not in self._scales:
                self._scales[point[-1]] = float(factors.shock(point[-1:])[0])
            scale = self._scales[point[-1]]
        common = factors.directions @ (factors.mixing(values) if factors.mixing else values)
        scores = score_of(
            self._class_cuts, classes.slope[:, None], scale, common[classes.group, None]
        )
        return probabilities(self.conditional.link, scores)

    def covariances(self) -> Floats:
        """For ladders of two states whose LGDs are not linked."""
        by_obligor, by_loan = self.conditional.default_jumps
        of_defaults = self.default_covariances() if by_obligor.any() else np.zeros(len(self.book))
        return self.book.loan_covariances(of_defaults, by_loan)

    def default_covariances(self) -> Floats:
        """Of each obligor's default D with L, with every LGD at its mean.

        With P its conditional pd and c the jump of its loss in default, it is
        cov(P, E[L | factors]) + c E[P (1 - P)].
        """
        loss = self.conditional
        classes = loss.classes
        jump = loss.default_jumps[0][classes.first]
        stake = classes.count * jump
        pd = self.book.pd[classes.first]
        alone = jump * pd * (1 - pd)
        if self.factors.dimension == 0:
            return loss.by_obligor(alone)

        def given(point: Floats) -> Floats:
            pds = self.class_pds(point)
            return (pds - pd) * (stake @ (pds - pd)) + jump * pds * (1 - pds)

        gross = np.abs(stake).sum()
        reach = reach_for(min(stake @ alone / gross**2, pd.min()))
        size = np.abs(alone) + 1e-3 * (stake @ alone) / gross
        return loss.by_obligor(
            expectation(given, self.factors.dimension, size, reach, steep=self.steep)
        )

    def tilted(self, aim: float) -> TiltedLaw:
        is_plain = self.has(Trait.DEFAULTS_ONLY) and self.has(Trait.UNLINKED_LGD)
        if is_plain and not self.factors.dimension:
            return _TiltedIndependent(self.conditional, aim)
        return super().tilted(aim)

    def _loan_means_at(self, side: int, stress: float) -> Floats:
        terms = self.conditional.mean_terms
        scale, common = self.factors.at(np.full((1, self.factors.dimension), side * stress))
        scores = score_of(terms.offset, terms.slope, scale, common[0, terms.group])
        chances = probabilities(self.conditional.link, scores)
        return np.asarray(terms.constant + terms.weights @ chances)

    @cached_property
    def _stress_side(self) -> int:
        """The side of a single factor towards which the mean loss only rises, or else 0."""
        side = self._pd_side
        if self.factors.dimension > 1 or not side:
            return 0
        if (self.conditional.mean_terms.weights.data >= 0).all():
            return side
        # A worse state may lose less, as when a default is well secured. Shorts can turn the mean
        # loss round at any depth, or cancel its slope, which leaves the limit nothing to go by.
        has_shorts = self.portfolio.has_shorts
        reach = FARTHEST if has_shorts else 6
        stresses = np.arange(-reach, reach, 0.1)
        rises = np.diff([self._loan_means_at(side, stress).sum() for stress in stresses])
        rounding = 1e-9 * self.sd
        if not has_shorts:
            return side if rises.min() >= -rounding else 0
        return side * (int(rises.max() > rounding) - int(rises.min() < -rounding))

    def stressed_means(self) -> Callable[[float], Floats] | None:
        return partial(self._loan_means_at, self._stress_side) if self._stress_side else None

    def stressed_factors(self, stress: float) -> Floats:
        point = np.full((1, self.factors.dimension), self._stress_side * stress)
        return self.factors.named_at(point).ravel()


def _alike(ladders: ObligorLadders, link: int, offset: Floats, slope: float) -> ThresholdLoss:
    """Ladders of two states, which all meet one common term alike."""
    return ThresholdLoss(
        ladders=ladders,
        link=link,
        cuts=offset.reshape(-1, 1).copy(),
        slope=np.full(len(offset), slope),
        group=np.zeros(len(offset), dtype=np.int64),
    )


def without_dependence(
    spec: ModelSpec, portfolio: Portfolio, ladders: ObligorLadders, notes: list[str]
) -> LatentModel:
    """A model without factors; also what the others become at zero correlation."""
    return LatentModel(
        spec=spec,
        portfolio=portfolio,
        factors=NormalFactors.none(),
        conditional=_alike(ladders, LOGIT, special.logit(ladders.book.pd), 0.0),
        notes=tuple(notes),
    )


def with_one_factor(
    spec: ModelSpec,
    portfolio: Portfolio,
    ladders: ObligorLadders,
    notes: list[str],
    *,
    link: int,
    offset: Floats,
    key: str,
    slope: float = 1.0,
    mixing: Transform | None = None,
) -> LatentModel:
    """All obligors meet one factor alike. Refuses a parameter `key` that floats cannot carry."""
    book = ladders.book
    loss = _alike(ladders, link, offset, slope)
    factors = NormalFactors.single(mixing)
    if len(book):
        tried = np.argsort(book.pd)[np.linspace(0, len(book) - 1, 5).astype(int)]
        pd = book.pd[tried]

        def given(point: Floats) -> Floats:
            return np.nan_to_num(loss.pds(factors.at(point[None, :]), tried).ravel(), nan=0.0)

        if not np.allclose(expectation(given, 1, pd, reach_for(pd[0])), pd, 1e-6, 0):
            raise InputError.of(
                "extreme_parameter",
                Key(f"model.{key}"),
                f": is too extreme for {spec.kind} to keep the portfolio's pds accurate. "
                "Use a more moderate value.",
            )
    return LatentModel(
        spec=spec, portfolio=portfolio, factors=factors, conditional=loss, notes=tuple(notes)
    )
