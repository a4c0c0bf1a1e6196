"""The column `margin`: a loan's yearly income before losses, as a share of its exposure.

It is text in the portfolio, since files have such a column for other ends too.
"""

from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Key
from rarecredit.portfolio.labels import as_held
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.tables.column import Column
from rarecredit.tables.faults import Parts, listed
from rarecredit.tables.numbers.column_parsing import Mask, parse_column

_EXAMPLES = 3
_FEW = 0.1  # the share of the cells up to which those beyond 100% are exceptions, and not the unit


class Margins(NamedTuple):
    """By loan, with NaN for an unusable cell. `faults` has the loans of each message."""

    values: Floats
    faults: dict[Parts, Mask]

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Margins":
        """A loan without exposure earns nothing, whatever its cell says."""
        cells = as_held(portfolio.columns, "margin")
        if not isinstance(cells, Column):
            cells = Column.of(map(str, cells.tolist())).trimmed()
        parsed = parse_column(cells)
        marked = parsed.with_point
        other = parsed.with_comma
        if portfolio.origin.notation_of("margin").decimal == ",":
            marked, other = other, marked
        # Under either decimal mark, 1.250% is a percent and a quarter.
        numbers = np.where(
            np.isnan(marked) | (abs(marked) > np.maximum(abs(other), 1)), other, marked
        )
        is_held = portfolio.exposure != 0
        is_blank = cells == ""
        is_unread = np.isnan(numbers) & ~is_blank
        is_beyond = np.abs(numbers) > 1
        is_bare = ~np.isnan(numbers) & ~parsed.percent
        is_in_doubt = is_beyond
        if (is_bare & is_beyond).sum() > _FEW * is_bare.sum():
            is_in_doubt = is_beyond | is_bare

        def examples(loans: Mask) -> str:
            return listed(dict.fromkeys(cells[np.flatnonzero(loans)[:_EXAMPLES]].tolist()))

        faults: dict[Parts, Mask] = {
            ("the margin is empty. Fill it in.",): is_blank,
            (f"the margin is no number: {examples(is_unread)}. Correct it.",): is_unread,
            (
                "the margin must be a share of the exposure, from -1 to 1, but the column has "
                f"{examples(is_beyond)}. If it is in percent, give ",
                Key("portfolio.units", "percent", "margin"),
                ".",
            ): is_in_doubt,
        }
        values = np.where(is_held, np.where(is_in_doubt, np.nan, numbers), 0.0)
        return cls(values, {said: bad & is_held for said, bad in faults.items() if bad.any()})
