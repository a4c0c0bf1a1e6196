"""The one-year pd of a loan that has none: from cumulative pds, a hazard rate or a spread."""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Key
from rarecredit.portfolio.labels import Labels
from rarecredit.portfolio.origin import Origin
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.terms.cells import rates
from rarecredit.portfolio.terms.names import IMPLIED
from rarecredit.portfolio.terms.term_structure import cumulative_hazards, given_pds
from rarecredit.tables.numbers.column_parsing import Mask
from rarecredit.tables.numbers.reader import Quantity
from rarecredit.tables.table import Table
from rarecredit.wording import counted


def _yearly(name: str) -> Quantity:
    """A rate above 1 is far likelier to lack its unit than to be meant."""
    in_points = "If it is in basis points, give ", Key("portfolio.units", "basis_points", name), "."
    return Quantity("fraction", 0, 1, if_above=in_points)


def fill_implied_pds(
    numbers: dict[str, Floats], columns: Labels, table: Table, origin: Origin, notes: list[str]
) -> None:
    """Give a pd to each loan of a tape that has none, and say so."""
    pd = numbers.setdefault("pd", np.full(len(table), np.nan))
    if not np.isnan(pd).any():
        return
    table.acted.add(IMPLIED)
    # Of these loans only the text and the LGDs count. Nothing is checked before they have pds.
    loans = Portfolio.from_arrays(
        np.zeros(len(pd)),
        lgd=numbers.get("lgd", 1.0),
        columns=columns,
        name=table.name,
        lines=table.lines,
        origin=origin,
    )

    def fill(values: Floats, source: str) -> None:
        taken: Mask = np.isnan(pd) & ~np.isnan(values)
        pd[taken] = values[taken]
        if taken.any():
            notes.append(f"The pd of {counted(int(taken.sum()), 'loan')} {source}.")

    dates, given = given_pds(loans, np.isnan(pd))
    fill(given[:, dates == 1].ravel(), "is their cumulative pd at one year")
    hazards = cumulative_hazards(loans, dates, given)[:, 1:][:, dates == 1].ravel()
    fill(-np.expm1(-hazards), "follows from their cumulative pds, at a constant hazard")
    hazards = rates(loans, "hazard_rate", _yearly("hazard_rate"), np.isnan(pd))
    fill(-np.expm1(-hazards), "is 1 - exp(-hazard_rate)")
    spreads = rates(loans, "cds_spread", _yearly("cds_spread"), np.isnan(pd))
    fault = "has an lgd of 0, so its cds_spread implies no pd. Give it a pd or an lgd."
    loans.refuse({fault: (spreads >= 0) & (loans.lgd == 0)})
    fill(
        -np.expm1(-spreads / np.where(loans.lgd > 0, loans.lgd, 1)),
        "is 1 - exp(-cds_spread / lgd). Pds from spreads are risk-neutral, and as a rule well "
        "above observed default rates",
    )
    fault = "has no pd, nor a cumulative pd, hazard_rate or cds_spread that gives one. Fill one in."
    loans.refuse({fault: np.isnan(pd)}, "bad_cell")
