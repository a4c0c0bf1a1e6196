"""Valuing a portfolio's loans: each key of a model that changes their ladder is one step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.models.severity import AtDefault
from rarecredit.models.valuation import frye_jacobs
from rarecredit.models.valuation.ladder import Ladder, in_first_state
from rarecredit.models.valuation.migration import Migration
from rarecredit.models.valuation.obligors import ObligorLadders
from rarecredit.models.valuation.shorts import sold_short
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.transitions import TransitionMatrix


@dataclass(frozen=True)
class Valuation:
    """`held` is the ladder as if every position were long, so that no step need know of shorts.

    A step may complete the `portfolio`, and adds its assumptions to the `notes` that it is given.
    """

    portfolio: Portfolio
    held: Ladder

    @classmethod
    def of(cls, portfolio: Portfolio, pd: Floats | None = None) -> "Valuation":
        """Default or not. A model may set each loan's `pd`, in place of the portfolio's."""
        at_default = AtDefault(np.abs(portfolio.exposure), portfolio.lgd, portfolio.lgd_sd)
        return cls(portfolio, Ladder.of_default(portfolio.pd if pd is None else pd, at_default))

    def with_migration(
        self,
        transitions: TransitionMatrix | None,
        spreads: Mapping[str, float] | None,
        notes: list[str],
    ) -> "Valuation":
        """The ratings become the states, unless no loan would gain or lose by a change."""
        if transitions is None:
            if spreads is not None:
                said = ": values loans whose rating changes, so it needs "
                raise InputError.of(
                    "missing_key", Key("model.spreads"), said, Key("model.transitions"), "."
                )
            return self
        migration = Migration(self.portfolio, transitions, spreads)
        notes += migration.notes
        held = replace(
            self.held, at_default=self.held.at_default._replace(lgd=migration.portfolio.lgd)
        )
        if migration.losses.any():
            at_risk = in_first_state(migration.losses.shape)
            held = replace(
                held, chances=migration.chances, losses=migration.losses, at_risk=at_risk
            )
        return Valuation(migration.portfolio, held)

    def with_linked_lgd(self, own_share: Floats, notes: list[str]) -> "Valuation":
        """`own_share` is the root of 1 - rho, for normal assets with the correlation rho."""
        notes.append(frye_jacobs.NOTE)
        shifts = frye_jacobs.lgd_shifts(self.held, own_share)
        return replace(self, held=replace(self.held, lgd_shift=shifts))

    @property
    def ladder(self) -> Ladder:
        if self.portfolio.has_shorts:
            return sold_short(self.held, self.portfolio.exposure < 0)
        return self.held

    def by_obligor(self) -> ObligorLadders:
        return ObligorLadders.of(self.portfolio, self.ladder)
