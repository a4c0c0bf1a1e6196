"""Independent defaults."""

from typing import Literal

from rarecredit.models.base import ModelSpec
from rarecredit.models.kinds.one_factor import without_dependence
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import DEFAULT_TRAITS, Trait
from rarecredit.models.valuation.loans import Valuation
from rarecredit.portfolio.portfolio import Portfolio


class Independent(ModelSpec):
    """Obligors default independently."""

    kind: Literal["independent"] = "independent"
    offers = DEFAULT_TRAITS | {Trait.THRESHOLDS, Trait.INDEPENDENCE}

    def bind(self, portfolio: Portfolio) -> LatentModel:
        return without_dependence(self, portfolio, Valuation.of(portfolio).by_obligor(), [])
