"""Independent defaults."""

from typing import Literal

from rarecredit.models.horizon import TimedSpec
from rarecredit.models.kinds.normal_assets import without_factors
from rarecredit.models.kinds.one_factor import without_dependence
from rarecredit.models.latent import LatentModel
from rarecredit.models.traits import DEFAULT_TRAITS, Trait
from rarecredit.models.valuation.loans import Valuation
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.portfolio.portfolio import Portfolio


class Independent(TimedSpec):
    """Obligors default independently."""

    kind: Literal["independent"] = "independent"
    offers = DEFAULT_TRAITS | {Trait.THRESHOLDS, Trait.INDEPENDENCE}

    def bind_over(self, portfolio: Portfolio, timeline: Timeline | None) -> LatentModel:
        ladders = Valuation.of(portfolio).over(timeline).by_obligor()
        if ladders.chances.shape[1] > 2:
            return without_factors(self, portfolio, ladders)
        return without_dependence(self, portfolio, ladders, [])
