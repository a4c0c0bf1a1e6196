"""The common factors: their laws, a portfolio's loadings on them, and stresses of them."""

from rarecredit.models.factors.laws import (
    BENT,
    Conditions,
    Factors,
    GammaFactors,
    NormalFactors,
    Transform,
)

__all__ = ["BENT", "Conditions", "Factors", "GammaFactors", "NormalFactors", "Transform"]
