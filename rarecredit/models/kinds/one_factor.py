"""Building the models in which every obligor meets one factor alike, or none."""

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.integration.quadrature import expectation, reach_for
from rarecredit.models.base import ModelSpec
from rarecredit.models.conditional.threshold import ThresholdLoss
from rarecredit.models.factors import NormalFactors, Transform
from rarecredit.models.latent import LatentModel
from rarecredit.models.valuation.obligors import ObligorLadders
from rarecredit.numerics.links import LOGIT
from rarecredit.portfolio.portfolio import Portfolio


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
