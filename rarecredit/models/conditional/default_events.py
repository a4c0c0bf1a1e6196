"""Losses that come from defaults: from who defaults to what each loan loses."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rarecredit.arrays import Floats, Ints
from rarecredit.models.conditional.base import ConditionalLoss, Scenarios
from rarecredit.models.conditional.tilts.weights import Tilts
from rarecredit.models.severity import LARGEST_EXPONENT, Amounts, Severities, draw_amount, own_tilt
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.random import State, new_state
from rarecredit.numerics.runs import number_equal_rows


class Defaults(NamedTuple):
    """In scenario r, the obligors from starts[r] to starts[r + 1] default."""

    starts: Ints
    obligors: NDArray[np.int32]


@kernel
def _known_losses(
    defaults: Defaults, loss: Floats, tilts: Floats, up_to: float
) -> tuple[Floats, Floats]:
    totals = np.zeros(len(tilts))
    exponents = np.zeros(len(tilts))
    for scenario in range(len(totals)):
        total = exponent = 0.0
        for index in range(defaults.starts[scenario], defaults.starts[scenario + 1]):
            amount = loss[np.uint32(defaults.obligors[np.uint64(index)])]
            total += amount
            exponent += min(tilts[scenario] * min(amount, up_to), LARGEST_EXPONENT)
        totals[scenario] = total
        exponents[scenario] = exponent
    return totals, exponents


@kernel
def _loan_losses(
    defaults: Defaults, severities: Severities, tilts: Floats, applied: Floats, state: State
) -> tuple[tuple[Floats, Ints, Ints], Floats]:
    """The three arrays of a sparse (scenarios, loans) matrix of losses, and the exponents."""
    first = severities.starts
    scenarios = len(defaults.starts) - 1
    sure = len(first) - 2
    size = scenarios * (first[sure + 1] - first[sure])
    for obligor in defaults.obligors:
        size += first[obligor + 1] - first[obligor]
    amounts = np.empty(size)
    loans = np.empty(size, dtype=np.int64)
    starts = np.zeros(scenarios + 1, dtype=np.int64)
    exponents = np.zeros(scenarios)
    filled = 0
    for scenario in range(scenarios):
        end = defaults.starts[scenario + 1]
        for index in range(defaults.starts[scenario], end + 1):
            owner = defaults.obligors[index] if index < end else sure
            tilt = own_tilt(severities, owner, tilts[scenario])
            drawn_at = tilt if applied[scenario] else 0.0
            for loan in range(first[owner], first[owner + 1]):
                amounts[filled], state = draw_amount(severities.loans, loan, drawn_at, state)
                exponents[scenario] += tilt * amounts[filled]
                loans[filled] = loan
                filled += 1
        starts[scenario + 1] = filled
    return (amounts, loans, starts), exponents


@dataclass(frozen=True, eq=False, kw_only=True)
class LossFromDefaults(ConditionalLoss):
    """Each default loses the obligor's severity, which is independent of everything else."""

    @property
    @abstractmethod
    def obligor_kinds(self) -> Ints:
        """A number for each obligor, which interchangeable obligors share."""

    @property
    @abstractmethod
    def default_chance(self) -> Floats:
        """For each obligor, at most its chance of defaulting at all."""

    @property
    def loan_means(self) -> Floats:
        book = self.book
        return np.asarray(book.expected_defaults * book.severities.loans.mean)

    @cached_property
    def alike(self) -> Ints:
        book = self.book
        owner = self.book.owner
        alone = np.diff(book.severities.starts)[owner] == 1
        key = np.where(alone, np.append(self.obligor_kinds, -1)[owner], -2 - owner)
        return number_equal_rows(key, *book.severities.loans)[0]

    @property
    def _unlinked_amounts(self) -> Amounts:
        """By loan: its severity, or nothing if that depends on the factors."""
        return self.book.severities.loans

    @cached_property
    def _at_least(self) -> Amounts:
        """By loan: amounts that never add up to more than their obligor loses.

        An obligor's fixed loans count as one, which makes for better bounds.
        """
        book = self.book
        loans = self._unlinked_amounts
        fixed = np.flatnonzero(loans.a == 0)
        first = fixed[np.diff(book.owner[fixed], prepend=-1) > 0]
        most = np.where(loans.a == 0, 0.0, loans.most)
        most[first] = np.bincount(book.owner[fixed], loans.most[fixed])[book.owner[first]]
        return loans._replace(mean=np.where(loans.a == 0, most, loans.mean), most=most)

    def chance_alone(self, loss: float) -> float:
        chance = np.append(self.default_chance, 1.0)[self.book.owner]
        return float((chance * self._at_least.moment_from(loss)).max(initial=0))

    def excess_alone(self, loss: float) -> Floats:
        amounts = self._at_least
        loss = max(loss, 0.0)
        excess = amounts.moment_from(loss, 1) - loss * amounts.moment_from(loss)
        return np.asarray(self.book.expected_defaults * np.maximum(excess, 0))

    def scenarios(
        self, rng: np.random.Generator, defaults: Defaults, tilts: Tilts | None = None
    ) -> Scenarios:
        """Draw what the defaults lose, under the tilts that they were drawn with."""
        book = self.book
        state = new_state(rng)
        tilts = tilts or Tilts.constant(len(defaults.starts) - 1)
        split = partial(self._by_loan, defaults, tilts, state)
        if book.random_lgd:
            by_loan, exponents = split()
            return Scenarios(by_loan.sum(axis=1), tilts.log_weights(exponents), lambda: by_loan)
        losses, exponents = _known_losses(
            defaults, book.loss, tilts.tilt, book.severities.tilted_up_to
        )
        return Scenarios(losses, tilts.log_weights(exponents), lambda: split()[0])

    def _by_loan(
        self, defaults: Defaults, tilts: Tilts, state: State
    ) -> tuple[sparse.csr_array, Floats]:
        book = self.book
        arrays, exponents = _loan_losses(defaults, book.severities, *tilts[:2], state)
        return sparse.csr_array(arrays, (len(exponents), len(book.loan_rows))), exponents
