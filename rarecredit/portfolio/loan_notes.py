"""What a reader of the results should know about how a loan file was understood."""

from collections.abc import Iterator, Mapping

import numpy as np

from rarecredit.portfolio.loan_columns import TEXT_COLUMNS, quantity_of
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.tables.faults import entry, listed, shown
from rarecredit.tables.headers import header_key
from rarecredit.tables.table import Table

_BORROWER_WORDS = {"borrower", "counterparty", "customer", "client", "debtor", "issuer", "obligor"}
_HIGH_MEDIAN_PD = 0.25


def assumptions(portfolio: Portfolio, table: Table, found: Mapping[str, int]) -> Iterator[str]:
    headers = table.headers
    if renamed := [
        f"{ours} from {shown(headers[index])}"
        for ours, index in found.items()
        if headers[index].lower() != ours.lower()
    ]:
        yield f"Read {', '.join(renamed)}."
    others = [index for index in range(len(headers)) if index not in found.values()]
    if others:
        yield f"Kept as text only: {listed(headers[index] for index in others)}."
    if "lgd" not in found:
        yield "There is no lgd column, so a default loses the whole exposure."
    if gaps := [
        headers[index]
        for ours, index in found.items()
        if ours not in TEXT_COLUMNS
        and quantity_of(ours).blank == 0
        and (table.columns[index] == "").any()
    ]:
        yield f"Empty cells count as 0 in {listed(gaps)}."
    if random := (portfolio.lgd_sd > 0).sum():
        yield f"Loans with an lgd_sd ({random:,}) have independent, beta-distributed LGDs."
    if (obligors := len(np.unique(portfolio.obligor_of))) < len(portfolio):
        yield f"The loans of each obligor ({obligors:,}) default together."
    if "obligor" in found and (alone := (portfolio.columns["obligor"] == "").sum()):
        yield f"Loans with an empty obligor ({alone:,}) each default on their own."
    if certain := (portfolio.pd == 1).sum():
        yield f"Loans with a pd of 1 ({certain:,}) count as certain losses."
    if (median := np.median(portfolio.pd)) > _HIGH_MEDIAN_PD:
        yield (
            f"The median pd is {median:.1%}, which is high. If the column is in percent, say so "
            f"with {entry('units', 'pd', 'percent')}."
        )
    for index in others:
        words, name = set(header_key(headers[index]).split("_")), shown(headers[index])
        if words & _BORROWER_WORDS and "obligor" not in found:
            yield (
                f"Each loan defaults on its own. If {name} names the borrower, join its loans "
                f"with {entry('columns', 'obligor', 'NAME')}."
            )
        if "recovery" in words and "lgd" not in found:
            yield f"Column {name} does not lower losses. Add an lgd column: 1 less the recovery."
        if words & {"currency", "ccy"} and len(set(table.columns[index].tolist()) - {""}) > 1:
            yield f"Column {name} has several currencies. Exposures were added as they stand."
