"""Each loan's mean loss given the factors, as a sum of terms that are each a link of a score.

A loss that depends on the state is the best state's, plus a step for each cut that the own risk
falls below. The severity is one more step, at the cut of default. A linked LGD turns that step into
one at a shifted cut, of the whole exposure.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.states import States
from rarecredit.models.valuation.obligors import ObligorLadders


class Terms(NamedTuple):
    """By loan: `constant`, plus `weights` (loans, terms) times the link of each term's score.

    `chance` is the mean of that link over the factors.
    """

    obligor: Ints
    offset: Floats
    slope: Floats
    group: Ints
    chance: Floats
    weights: sparse.csr_array
    constant: Floats

    def __add__(self, other: "Terms") -> "Terms":  # type: ignore[override]
        return Terms(
            np.append(self.obligor, other.obligor),
            np.append(self.offset, other.offset),
            np.append(self.slope, other.slope),
            np.append(self.group, other.group),
            np.append(self.chance, other.chance),
            sparse.hstack([self.weights, other.weights], format="csr"),
            self.constant + other.constant,
        )

    @property
    def means(self) -> Floats:
        return np.asarray(self.constant + self.weights @ self.chance)


@dataclass(frozen=True, eq=False)
class LadderTerms:
    """The terms of some `ladders`, whose cuts, slopes and groups are in `states`."""

    ladders: ObligorLadders
    states: States

    def _terms(
        self, obligor: Ints, offset: Floats, chance: Floats, entries: tuple[Floats, Ints, Ints]
    ) -> Terms:
        """`entries` are a member's amounts, each with its loan and its term."""
        book = self.ladders.book
        amount, loan, term = entries
        shape = len(book.loan_rows), len(obligor)
        weights = sparse.csr_array((amount * book.copies[loan], (loan, term)), shape)
        scores = offset, self.states.slope[obligor], self.states.group[obligor]
        return Terms(obligor, *scores, chance, weights, np.zeros(shape[0]))

    @cached_property
    def _step_places(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The loan and the cut of each change in a loss; its step; and each step's flat cut."""
        ladders = self.ladders
        cuts = self.states.cuts
        changes = np.diff(ladders.mean_amounts) != 0
        if ladders.is_timed:
            changes |= np.diff(ladders.further_risk) != 0
        loan, cut = np.nonzero(changes)
        place = ladders.book.owner[loan] * cuts.shape[1] + cut
        is_used = np.zeros(cuts.size, dtype=bool)
        is_used[place] = True
        return loan, cut, np.cumsum(is_used)[place] - 1, np.flatnonzero(is_used)

    def _as_steps(self, amounts: Floats) -> Terms:
        ladders = self.ladders
        cuts = self.states.cuts
        loan, cut, step, used = self._step_places
        entries = amounts[loan, cut] - amounts[loan, cut + 1], loan, step
        obligor = used // cuts.shape[1]
        terms = self._terms(obligor, cuts.take(used), ladders.cdfs.take(used), entries)
        return terms._replace(constant=ladders.book.copies * amounts[:, -1])

    @cached_property
    def steps(self) -> Terms:
        """The states' mean amounts, as steps that are taken when the own risk is below a cut."""
        return self._as_steps(self.ladders.mean_amounts)

    @property
    def steps_at_risk(self) -> sparse.csr_array:
        """(loans, steps): how much each of the `steps` rises with a loan's severity."""
        if not self.ladders.is_timed:
            return sparse.csr_array(self.steps.weights.shape)
        return self._as_steps(self.ladders.further_risk).weights

    @property
    def linked(self) -> Terms:
        """F(score - k) for each linked loan: its conditional pd times its mean LGD."""
        ladders = self.ladders
        loan = np.flatnonzero(ladders.is_linked)
        owner = ladders.book.owner[loan]
        shift = ladders.lgd_shift[loan]
        entries = np.sign(shift) * ladders.exposure[loan], loan, np.arange(len(loan))
        offset = self.states.cuts[owner, 0] - np.abs(shift)
        return self._terms(owner, offset, ladders.shifted_pd[loan], entries)

    @property
    def severities(self) -> Terms:
        """Each loan's whole severity in state 0, whether it is linked or not."""
        ladders = self.ladders
        book = ladders.book
        means = book.severities.loans.mean
        # A linked short loses its whole exposure in default, less its linked term.
        amount = np.where(ladders.is_linked, ladders.exposure * (ladders.lgd_shift < 0), means)
        is_sure = book.owner == len(book)
        loan = np.flatnonzero(~is_sure & (amount != 0))
        entries = amount[loan], loan, book.owner[loan]
        terms = self._terms(np.arange(len(book)), self.states.cuts[:, 0], book.pd, entries)
        terms = terms._replace(constant=means * is_sure)
        return terms + self.linked if ladders.is_linked.any() else terms
