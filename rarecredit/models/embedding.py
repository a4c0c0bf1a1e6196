"""A latent model's loss as a function of gamma processes, falling as they rise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.models.latent import LatentModel
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import link_cdf


@kernel
def _losses(
    link: int,
    offset: Floats,
    slope: Floats,
    group: Ints,
    loss: Floats,
    scale: Floats,
    common: Floats,
    values: Floats,
) -> Floats:
    totals, first = np.zeros(len(values)), values.shape[1] - len(loss)
    for path in range(len(values)):
        for k in range(len(loss)):
            pd = link_cdf(link, offset[k] * scale[path] - slope[k] * common[path, group[k]])
            # The uniform is 1 - exp(-value), which two bounds nearly always decide.
            value = values[path, first + k]
            if value * (1 - pd) < pd and (value < pd or -math.expm1(-value) < pd):
                totals[path] += loss[k]
    return totals


@dataclass(frozen=True)
class Embedding:
    """The inputs are the model's factors, then one uniform an obligor. All start at their worst.

    `signs` is 1 for a factor whose low values are bad, and -1 for one whose high values are.
    """

    model: LatentModel
    signs: Floats

    @classmethod
    def of(cls, model: LatentModel) -> "Embedding | str":
        """The embedding, or else the reason why the loss is not monotone."""
        hurt = np.unique(model.group[model.slope > 0]), np.unique(model.group[model.slope < 0])
        loadings = np.vstack([model.directions[hurt[0]], -model.directions[hurt[1]]])
        positive, negative = (loadings > 1e-12).any(axis=0), (loadings < -1e-12).any(axis=0)
        if (positive & negative).any():
            return (
                f"independent factor {(positive & negative).argmax() + 1} has loadings of both "
                "signs, so the loss is not monotone in it; use auto"
            )
        signs = np.where(negative, -1.0, 1.0)
        if model.shock:
            if (model.offset > 0).any() and (model.offset < 0).any():
                return (
                    "with pds on both sides of 0.5 the loss is not monotone in the shock; use auto"
                )
            signs = np.append(signs, -1.0 if (model.offset > 0).any() else 1.0)
        return cls(model, signs)

    @property
    def inputs(self) -> int:
        return self.model.dimension + len(self.model.book)

    def __call__(self, values: Floats) -> Floats:
        model = self.model
        # An increment that underflows to 0 must give a finite factor.
        factors = np.maximum(values[:, : model.dimension], 1e-300)
        scale, common = model.conditions(-special.ndtri_exp(-factors) * self.signs)
        return _losses(
            model.link,
            model.offset,
            model.slope,
            model.group,
            model.book.loss,
            scale,
            common,
            values,
        )
