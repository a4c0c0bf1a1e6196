"""How loans repay: their maturities, and the share of the exposure that is left at each date."""

from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.terms.cells import distinct_texts, rates, term_columns
from rarecredit.portfolio.terms.maturities import years_left
from rarecredit.tables.faults import listed
from rarecredit.tables.layout.headers import header_key
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.tables.numbers.reader import Quantity

INSTANT = 1e-9  # years. Times that differ by less are one, as a rounded twelfth and a month are
BULLET, LINEAR, ANNUITY = range(3)
_KINDS = {"": BULLET, "bullet": BULLET, "linear": LINEAR, "annuity": ANNUITY}
_FREQUENCIES = {
    "": 1,
    **{f"{number}{ending}": number for number in range(1, 53) for ending in ("", "_0", ",0")},
    **{"annual": 1, "annually": 1, "yearly": 1, "quarterly": 4, "monthly": 12},
    **dict.fromkeys(("semiannual", "semi_annual", "semiannually", "semi_annually"), 2),
}
_COUPON = Quantity("fraction", -0.2, 1)


@dataclass(frozen=True, eq=False)
class Schedule:
    """By loan. The `maturity` is in years, and infinite for a loan that has none.

    The `coupon` is a yearly rate on the balance, in `frequency` payments a year. Where neither an
    annuity nor a valuation needs them, they are not read, and are 0 and 1.
    """

    maturity: Floats
    kind: Ints
    coupon: Floats
    frequency: Floats

    @classmethod
    def of(cls, portfolio: Portfolio, with_coupons: bool, notes: list[str]) -> "Schedule":
        maturity = years_left(portfolio)
        is_live = maturity > 0
        remedy = "Write bullet, linear or annuity."
        kind = _chosen(portfolio, "amortisation", _KINDS, is_live, remedy)
        pays = is_live & ((kind == ANNUITY) | with_coupons)
        coupon = rates(portfolio, "coupon", _COUPON, pays)
        portfolio.refuse(
            {
                "a linear or annuity loan needs a maturity. Fill it in, or make it a bullet.": (
                    (kind != BULLET) & np.isinf(maturity)
                ),
                "an annuity needs a coupon. Fill it in, or make the loan linear.": (
                    (kind == ANNUITY) & np.isnan(coupon)
                ),
            }
        )
        if unpaid := int((pays & np.isnan(coupon)).sum()):
            notes.append(f"Loans with an empty coupon ({unpaid:,}) pay no interest.")
        coupon = np.nan_to_num(coupon)
        remedy = "Give the payments a year, as a whole number from 1 to 52."
        pays &= (coupon != 0) | (kind != BULLET)
        frequency = _chosen(portfolio, "frequency", _FREQUENCIES, pays, remedy)
        return cls(maturity, kind, coupon, frequency.astype(float))

    def take(self, loans: Ints) -> "Schedule":
        return Schedule(
            self.maturity[loans], self.kind[loans], self.coupon[loans], self.frequency[loans]
        )

    @property
    def amortises(self) -> bool:
        return bool((self.kind != BULLET).any())

    def balance(self, times: Floats) -> Floats:
        """The share that is left at (loans, any number) times, or at times that all loans share.

        Before its maturity T, a linear loan has 1 - t / T left. An annuity has
        (1 - v^(T - t)) / (1 - v^T), where v discounts a year at its coupon.
        """
        maturity = self.maturity[:, None]
        left = np.maximum(maturity - times, 0)
        found = np.asarray(left > 0, dtype=float)
        repays = (self.kind != BULLET)[:, None]
        np.divide(left, maturity, out=found, where=repays)
        level = np.flatnonzero((self.kind == ANNUITY) & (self.coupon != 0))
        rate = (self.frequency * np.log1p(self.coupon / self.frequency))[level, None]
        found[level] = np.expm1(-rate * left[level]) / np.expm1(-rate * maturity[level])
        return found


def _chosen(
    portfolio: Portfolio, ours: str, choices: dict[str, int], needed: Mask, remedy: str
) -> Ints:
    """Each loan's choice. One that is not `needed` has that of an empty cell."""
    columns = term_columns(portfolio).get(ours, []) if needed.any() else []
    cells, index = distinct_texts(portfolio, columns)
    known = np.array([choices.get(header_key(cell) or cell, -1) for cell in cells])[index]
    if (unknown := needed & (known < 0)).any():
        examples = listed((cells[at] for at in np.unique(index[unknown])), 4)
        portfolio.refuse({f"the {ours} is unknown: {examples}. {remedy}": unknown}, "bad_cell")
    return np.where(needed, known, choices[""])
