"""The column `margin`: a loan's yearly income before losses, as a share of its exposure.

It is text in the portfolio, since files have such a column for other ends too.
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Key
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.regulatory import distinct_cells
from rarecredit.tables.faults import Parts, listed
from rarecredit.tables.numbers.column_parsing import Mask, parse_column

_FEW = 0.1  # the share of the cells up to which those beyond 100% are exceptions, and not the unit


class Margins(NamedTuple):
    """By loan, with NaN for an unusable cell. `faults` has the loans of each message."""

    values: Floats
    faults: dict[Parts, Mask]

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Margins":
        """A loan without exposure earns nothing, whatever its cell says."""
        cells, index = distinct_cells(portfolio, "margin")
        parsed = parse_column(cells)
        marked, other = parsed.with_point, parsed.with_comma
        if portfolio.origin.notation_of("margin").decimal == ",":
            marked, other = other, marked
        # Under either decimal mark, 1.250% is a percent and a quarter.
        numbers = np.where(
            np.isnan(marked) | (abs(other) < abs(marked)) & (abs(marked) > 1), other, marked
        )
        is_held = portfolio.exposure != 0
        is_blank = cells == ""
        is_unread = np.isnan(numbers) & ~is_blank
        is_beyond = np.abs(numbers) > 1
        is_bare = ~np.isnan(numbers) & ~parsed.percent
        is_in_doubt = is_beyond
        if (is_bare & is_beyond)[index].sum() > _FEW * is_bare[index].sum():
            is_in_doubt = is_beyond | is_bare
        in_percent = Key("portfolio.units", "percent", "margin")
        faults: dict[Parts, Mask] = {
            ("the margin is empty. Fill it in.",): is_blank,
            (f"the margin is no number: {listed(cells[is_unread][:4].tolist())}. Correct it.",): (
                is_unread
            ),
            (
                "the margin must be a share of the exposure, from -1 to 1, but the column has "
                f"{listed(cells[is_beyond][:4].tolist())}. If it is in percent, give ",
                in_percent,
                ".",
            ): is_in_doubt,
        }
        values = np.where(is_held, np.where(is_in_doubt, np.nan, numbers)[index], 0.0)
        return cls(
            values, {said: bad[index] & is_held for said, bad in faults.items() if bad.any()}
        )
