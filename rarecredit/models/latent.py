"""Threshold defaults under factors that are functions of standard normals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.integration.quadrature import expectation, reach_for
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.book import Book
from rarecredit.models.conditional.base import Scenarios
from rarecredit.models.conditional.draws.thinning import Buckets
from rarecredit.models.conditional.draws.tilts import Survivors, solve_tilt
from rarecredit.models.conditional.score import score_of
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.factors import Conditions, NormalFactors, Transform
from rarecredit.models.severity import tilted_severities
from rarecredit.models.tilted import TiltedLaw
from rarecredit.models.traits import Trait
from rarecredit.numerics.links import LOGIT, probabilities
from rarecredit.portfolio.portfolio import Portfolio

_STEEP_SLOPE = 30  # a pd then goes from 0 to 1 within a tenth of a standard deviation


class _TiltedIndependent(TiltedLaw):
    """Without factors one tilt serves every scenario, and survivors can be skipped."""

    tilt: float

    def __init__(self, conditional: ThresholdLoss, aim: float) -> None:
        book, classes, size = conditional.book, conditional.classes, len(conditional.book)
        log_odds, owners = np.append(special.logit(book.pd), np.inf), np.append(classes.first, size)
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
    def bad_side(self) -> int:
        """With one factor: -1 if its low values hurt every obligor, 1 if its high ones, else 0."""
        slope = self.conditional.slope
        return -1 if (slope >= 0).all() else int((slope <= 0).all())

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
        return self.conditional.states.cuts[self.conditional.classes.first]

    def class_cdfs(self, point: Floats) -> Floats:
        """(classes, cuts): the chance of each state or a worse one, at one point."""
        factors, classes = self.factors, self.conditional.classes
        values, scale = point[: factors.count], 1.0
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
        return self.book.loan_covariances(
            self.default_covariances() if len(self.book) else self.book.pd
        )

    def default_covariances(self) -> Floats:
        """Of each obligor's default with L, with every LGD at its mean."""
        classes, dimension = self.conditional.classes, self.factors.dimension
        stake, pd = classes.count * classes.loss, self.book.pd[classes.first]
        alone = classes.loss * pd * (1 - pd)
        if dimension == 0:
            return self.conditional.by_obligor(alone)

        def given(point: Floats) -> Floats:
            pds = self.class_pds(point)
            return (pds - pd) * (stake @ (pds - pd)) + classes.loss * pds * (1 - pds)

        reach = reach_for(min(stake @ alone / stake.sum() ** 2, pd.min()))
        size = alone + 1e-3 * (stake @ alone) / stake.sum()
        return self.conditional.by_obligor(
            expectation(given, dimension, size, reach, steep=self.steep)
        )

    def tilted(self, aim: float) -> TiltedLaw:
        is_plain = self.has(Trait.DEFAULTS_ONLY) and self.has(Trait.UNLINKED_LGD)
        if is_plain and not self.factors.dimension:
            return _TiltedIndependent(self.conditional, aim)
        return super().tilted(aim)

    def stressed_means(self) -> Callable[[float], Floats] | None:
        if self.factors.dimension > 1 or not self.bad_side:
            return None
        point, terms = (
            np.full((1, self.factors.dimension), self.bad_side),
            self.conditional.mean_terms,
        )

        def means(stress: float) -> Floats:
            scale, common = self.factors.at(stress * point)
            scores = score_of(terms.offset, terms.slope, scale, common[0, terms.group])
            return np.asarray(
                terms.constant + terms.weights @ probabilities(self.conditional.link, scores)
            )

        # A worse state may lose less, as when a default is well secured.
        if (terms.weights.data < 0).any():
            totals = np.array([means(stress).sum() for stress in np.arange(-6, 6, 0.1)])
            if (np.diff(totals) < -1e-9 * self.sd).any():
                return None
        return means

    def stressed_factors(self, stress: float) -> Floats:
        point = np.full((1, self.factors.dimension), self.bad_side * stress)
        return self.factors.named_at(point).ravel()


def without_dependence(
    spec: ModelSpec, portfolio: Portfolio, book: Book, notes: list[str]
) -> LatentModel:
    """A model without factors; also what the others become at zero correlation."""
    slope, group = np.zeros(len(book)), np.zeros(len(book), dtype=np.int64)
    loss = ThresholdLoss(
        book=book, link=LOGIT, offset=special.logit(book.pd), slope=slope, group=group
    )
    return LatentModel(
        spec=spec,
        portfolio=portfolio,
        factors=NormalFactors.none(),
        conditional=loss,
        notes=tuple(notes),
    )


def with_one_factor(
    spec: ModelSpec,
    portfolio: Portfolio,
    book: Book,
    notes: list[str],
    *,
    link: int,
    offset: Floats,
    key: str,
    slope: float = 1.0,
    mixing: Transform | None = None,
) -> LatentModel:
    """All obligors meet one factor alike. Refuses a parameter `key` that floats cannot carry."""
    slopes, group = np.full(len(book), slope), np.zeros(len(book), dtype=np.int64)
    loss = ThresholdLoss(book=book, link=link, offset=offset, slope=slopes, group=group)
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
