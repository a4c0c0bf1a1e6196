"""Making the noise of a few dominant loans into factors, so that it can be steered as well."""

from dataclasses import replace

import numpy as np

from rarecredit.measures.histogram import from_top
from rarecredit.models.factor import LEAST_NOISE
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.links import PROBIT

_MOST_GIANTS = 8


def with_giants_as_factors(model: LatentModel) -> LatentModel:
    """The same law of defaults. A giant dwarfs both the next loan and the noise of all the rest."""
    book = model.book
    if model.link != PROBIT:
        return model
    order = np.argsort(-book.loss, kind="stable")
    loss, stressed = book.loss[order], np.minimum(10 * book.pd[order], 0.25)
    noise_of_rest = np.sqrt(from_top(loss**2 * stressed))[1:]
    gaps = np.flatnonzero(
        ((loss[:-1] > 2 * loss[1:]) & (loss[:-1] > 2 * noise_of_rest))[:_MOST_GIANTS]
    )
    if not gaps.size:
        return model
    giants = order[: gaps[-1] + 1]
    length = np.hypot(1, model.slope[giants])
    own = np.hstack(
        [model.slope[giants, None] * model.directions[model.group[giants]], np.eye(len(giants))]
    )
    others = np.pad(model.directions, ((0, 0), (0, len(giants))))
    offset, slope, group = model.offset.copy(), model.slope.copy(), model.group.copy()
    offset[giants] /= length * LEAST_NOISE
    slope[giants] = 1 / LEAST_NOISE
    group[giants] = len(others) + np.arange(len(giants))
    directions = np.vstack([others, own / length[:, None]])
    return replace(model, offset=offset, slope=slope, group=group, directions=directions)
