"""The keys that give a model a horizon."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field

from rarecredit.errors import InputError, Key
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.valuation.loans import Valuation
from rarecredit.models.valuation.schedule import Schedule
from rarecredit.models.valuation.timeline import Timeline, period_ends
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.ratings.powers import MatrixPowers

USE_NORMAL_ASSETS = "give ", Key("model.kind", "gaussian"), " or t."


class TimedSpec(ModelSpec):
    """A model that can be bound to any timeline of its loans."""

    horizon: float | None = Field(
        None,
        ge=1e-4,
        le=100,
        description="In years. Without it: one year, whatever a loan's maturity",
    )
    periods_per_year: int = Field(
        1, ge=1, le=366, description="With a horizon: the steps in which defaults are timed"
    )
    discount_rate: float = Field(
        0.0, ge=-0.2, le=1, description="With a horizon: the yearly rate, compounded continuously"
    )

    def bind(self, portfolio: Portfolio) -> Model:
        notes: list[str] = []
        timeline = self._timeline(portfolio, notes) if self.horizon else None
        model = self.bind_over(portfolio, timeline)
        return replace(model, notes=tuple(dict.fromkeys([*notes, *model.notes])), timeline=timeline)

    @abstractmethod
    def bind_over(self, portfolio: Portfolio, timeline: Timeline | None) -> Model:
        """Without a timeline, over one year."""

    def of_defaults(self) -> Self:
        """The same model, in which only defaults lose anything."""
        return self

    def _timeline(self, portfolio: Portfolio, notes: list[str]) -> Timeline:
        assert self.horizon
        schedule = Schedule.of(portfolio, self.pays_coupons(portfolio), notes)
        ends = period_ends(self.horizon, self.periods_per_year)
        matrices = self._matrices(portfolio)
        rate = 0.0 if self.pays_coupons(portfolio) else self.discount_rate
        return Timeline.of(portfolio, ends, rate, schedule, matrices, notes)

    def pays_coupons(self, portfolio: Portfolio) -> bool:
        """Whether loans are valued at the horizon, from their cash flows."""
        return False

    def of_losses(self, portfolio: Portfolio, timeline: Timeline) -> Timeline:
        """The timeline of what defaults lose. Beside cash flows, that is the whole exposure's."""
        return timeline.at_face_value() if self.pays_coupons(portfolio) else timeline

    def _matrices(self, portfolio: Portfolio) -> Sequence[MatrixPowers]:
        matrix = portfolio.origin.ratings_matrix
        return [matrix] if matrix else []


class OneYearSpec(TimedSpec):
    """A model whose parameters describe one year. It takes a horizon that changes nothing."""

    def bind_over(self, portfolio: Portfolio, timeline: Timeline | None) -> Model:
        # A tranche's spread asks for the dates within the year, of which such a model knows none.
        if timeline and (timeline.ends.tolist() != [1] or _changes_loans(portfolio, timeline)):
            raise InputError.of(
                "model_unfit",
                Key("model.horizon"),
                f": the parameters of the {self.kind} model describe the default rate of one whole "
                "year, and say nothing of when loans default. Leave it out, or ",
                *USE_NORMAL_ASSETS,
            )
        return self.bind_one_year(portfolio)

    @abstractmethod
    def bind_one_year(self, portfolio: Portfolio) -> Model: ...


def _changes_loans(portfolio: Portfolio, timeline: Timeline) -> bool:
    held = Valuation.of(portfolio).over(timeline).held
    can_default = portfolio.pd > 0
    is_whole = (held.at_default.exposure == np.abs(portfolio.exposure))[can_default].all()
    return not (is_whole and np.array_equal(held.pd, portfolio.pd) and held.default_states == 1)
