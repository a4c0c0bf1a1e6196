"""A latent model's loss as a function of gamma processes, falling as they rise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.engine.contract import UnfitError
from rarecredit.models.conditional.score import score
from rarecredit.models.factors import BENT
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import bound_row, link_bounds, link_cdf


@kernel
def _losses(
    link: int,
    bounds: Floats,
    obligors: tuple[Floats, Floats, Ints, Floats],
    scale: Floats,
    common: Floats,
    values: Floats,
) -> Floats:
    """An obligor is in default while its value is below its hazard, -log(1 - pd)."""
    offset, slope, group, loss = obligors
    totals = np.zeros(len(values))
    for path in range(len(values)):
        own = values[path, values.shape[1] - len(loss) :]
        shared = common[path]
        total = 0.0
        for k in range(len(loss)):
            barrier = score(offset[k], slope[k], scale[path], shared[np.uint64(group[k])])
            row = bound_row(barrier)
            defaults = own[k] < bounds[row, 2]
            if (own[k] < bounds[row, 1]) != defaults:
                defaults = -math.expm1(-own[k]) < link_cdf(link, barrier)
            total += loss[k] * defaults
        totals[path] = total
    return totals


@dataclass(frozen=True)
class Embedding:
    """The inputs are the model's factors, then one uniform an obligor. All start at their worst.

    `signs` is 1 for a factor whose low values are bad, and -1 for one whose high values are.
    """

    model: LatentModel
    signs: Floats

    @classmethod
    def of(cls, model: LatentModel) -> "Embedding":
        """Raises `UnfitError` if the loss is not monotone."""
        loss = model.conditional
        factors = model.factors
        if factors.is_bent:
            raise UnfitError(BENT)
        hurt = np.unique(loss.group[loss.slope > 0]), np.unique(loss.group[loss.slope < 0])
        loadings = np.vstack([factors.directions[hurt[0]], -factors.directions[hurt[1]]])
        positive = (loadings > 1e-12).any(axis=0)
        negative = (loadings < -1e-12).any(axis=0)
        if (positive & negative).any():
            raise UnfitError(
                f"independent factor {(positive & negative).argmax() + 1} has loadings of both "
                "signs, so the loss is not monotone in it; use auto"
            )
        signs = np.where(negative, -1.0, 1.0)
        if factors.shock:
            if (loss.offset > 0).any() and (loss.offset < 0).any():
                raise UnfitError(
                    "with pds on both sides of 0.5 the loss is not monotone in the shock; use auto"
                )
            signs = np.append(signs, -1.0 if (loss.offset > 0).any() else 1.0)
        return cls(model, signs)

    @property
    def inputs(self) -> int:
        return self.model.factors.dimension + len(self.model.book)

    def __call__(self, values: Floats) -> Floats:
        model = self.model
        loss = self.model.conditional
        # An increment that underflows to 0 must give a finite factor.
        factors = np.maximum(values[:, : model.factors.dimension], 1e-300)
        scale, common = model.factors.at(-special.ndtri_exp(-factors) * self.signs)
        obligors = loss.offset, loss.slope, loss.group, model.book.loss
        return _losses(loss.link, link_bounds(loss.link), obligors, scale, common, values)
