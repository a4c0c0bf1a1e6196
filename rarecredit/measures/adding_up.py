"""Making shares add up to their total, and what that tells of their errors."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rarecredit.arrays import Floats
from rarecredit.measures.contributions import Shares
from rarecredit.measures.rounding import without_strays
from rarecredit.measures.var_window import scaled_to

_LEAST_DOUBT = 1e-6  # of a share, so that the gap has somewhere to go if all errors are 0
_NOTHING = 1e-100  # what the floors on chances and on doubts leave of a share of 0


@dataclass(frozen=True)
class Parts:
    """The loans and then their groups, each of which can lose from `least` to `most`.

    `groups` is (loans, groups).
    """

    groups: sparse.csr_array
    least: Floats
    most: Floats

    @property
    def loans(self) -> int:
        return int(self.groups.shape[0])

    def adding_up(self, total: float, values: Floats, errors: Floats) -> Shares:
        """The gap to the total goes to the loans that are least sure, as far as their ranges
        allow, and counts toward their errors."""
        loans = self.loans
        gap = total - values[:loans].sum()
        doubt = np.nan_to_num(errors[:loans]) + _LEAST_DOUBT * np.abs(values[:loans]) + 1e-200
        space = np.abs((self.most if gap > 0 else self.least) - values)[:loans]
        room = np.minimum(doubt * max(abs(gap) / doubt.sum(), 1), space)
        errors = np.minimum(errors, self.most - self.least)
        moved = with_groups(room * gap / (room.sum() or np.inf), self.groups)
        within = np.clip(values + moved, self.least, self.most)
        # What their ranges leave of the gap goes to all loans, however sure they were.
        scaled = scaled_to(total, within, loans)
        scaled = without_strays(scaled, _NOTHING)
        return scaled, np.hypot(errors, np.abs(moved) + np.abs(scaled - within))

    def tightened(self, errors: Floats, total_error: float) -> Floats:
        """A part is the total less all other loans, and a group is the sum of its own.

        The sd of a sum is at most the sum of the sds. So a loan that alone is in doubt is as sure
        as the rest.
        """
        of_loans = errors[: self.loans]
        everything = total_error + of_loans.sum()
        outside = everything - with_groups(of_loans, self.groups)
        # That difference is lost to rounding where one error dwarfs the others.
        errors = np.fmin(errors, outside + _LEAST_DOUBT * everything)
        return np.asarray(np.fmin(errors, with_groups(errors[: self.loans], self.groups)))


def with_groups(by_loan: Floats, groups: sparse.csr_array) -> Floats:
    return np.append(by_loan, by_loan @ groups)
