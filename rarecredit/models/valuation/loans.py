"""Valuing a portfolio's loans: each key of a model that changes their ladder is one step."""

from dataclasses import dataclass, replace

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.models.severity import AtDefault
from rarecredit.models.valuation import frye_jacobs
from rarecredit.models.valuation.ladder import Ladder
from rarecredit.models.valuation.migration import Migration, MigrationKeys
from rarecredit.models.valuation.obligors import ObligorLadders
from rarecredit.models.valuation.shorts import sold_short
from rarecredit.models.valuation.timeline import Timeline
from rarecredit.portfolio.portfolio import Portfolio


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

    def over(self, timeline: Timeline | None) -> "Valuation":
        """Each stretch of time in which a default loses the same becomes a state."""
        if timeline is None:
            return self
        chances, at_risk, total = timeline.default_states(self.portfolio)
        largest = at_risk.max(axis=1)
        at_risk = np.pad(at_risk / np.where(largest > 0, largest, 1)[:, None], ((0, 0), (0, 1)))
        at_risk[largest == 0, 0] = 1
        at_default = self.held.at_default
        held = replace(
            self.held,
            chances=np.column_stack([chances, 1 - total]),
            losses=np.zeros(at_risk.shape),
            at_default=at_default._replace(exposure=at_default.exposure * largest),
            at_risk=at_risk,
            default_states=chances.shape[1],
        )
        return replace(self, held=held)

    def with_migration(
        self, keys: MigrationKeys, timeline: Timeline | None, notes: list[str]
    ) -> "Valuation":
        """The ratings become the states beyond default, unless a change of rating is no matter."""
        held = self.held
        defaults = held.default_states
        migration = Migration(self.portfolio, keys, timeline, held.chances[:, -1])
        notes += migration.notes
        held = replace(held, at_default=held.at_default._replace(lgd=migration.portfolio.lgd))
        if migration.losses.any():
            at_risk = held.at_risk[:, :defaults]
            in_default = migration.losses[:, :1] * at_risk * (held.at_default.exposure > 0)[:, None]
            held = replace(
                held,
                chances=np.hstack([held.chances[:, :defaults], migration.chances]),
                losses=np.hstack([in_default, migration.losses[:, 1:]]),
                at_risk=np.hstack([at_risk, np.zeros_like(migration.chances)]),
            )
        return Valuation(migration.portfolio, held)

    def with_linked_lgd(self, own_share: Floats, notes: list[str]) -> "Valuation":
        """`own_share` is the root of 1 - rho, for normal assets with the correlation rho."""
        if self.held.default_states > 1:
            said = (
                ": keeps the expected loss only where an obligor loses the same whenever it "
                "defaults. Here that changes with time, as loans repay, mature or are discounted. "
                "Leave it out, or leave out "
            )
            raise InputError.of(
                "conflicting_keys", Key("model.lgd_link"), said, Key("model.horizon"), "."
            )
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
