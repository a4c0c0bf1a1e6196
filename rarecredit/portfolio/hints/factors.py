"""Text columns that a model's own input shows to be more: sectors, loadings or the pd's sd."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Fault, Key
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.tables.faults import Parts, column_key, listed, shown
from rarecredit.tables.layout.headers import header_words
from rarecredit.tables.numbers.column_parsing import plain_numbers

_OF_ASSETS = Key("model.asset_correlation", 1)
_SAMPLE = 2_000
_PLAUSIBLE_PD_SD = (0.1, 3)  # In pds. CreditRisk+'s own examples have 0.5.


def other_readings(portfolio: Portfolio, factors: Collection[str]) -> Parts:
    """For a matrix that does not fit the portfolio as it was read: the readings that it fits."""
    advice: Parts = ()
    if loadings := _named_after(portfolio, factors):
        advice = (f" The columns {listed(loadings.values())} are named after its factors. ",)
        advice += (*_as_loadings(loadings), ".")
    known = {name.casefold() for name in factors}
    for name, labels in portfolio.columns.items():
        values = {str(label).casefold() for label in set(labels.tolist())} - {""}
        if not values or not values <= known:
            continue
        header = portfolio.origin.header_of(name)
        keys: Parts = (column_key("sector", header),)
        if name in ("obligor", "rating"):  # Else the column would give up that job.
            keys += (" ", column_key(name, header))
        advice += (f" Its names are those in the column {shown(header)}. ",)
        if _is_one_each(portfolio, name) and not portfolio.factors:
            advice += ("If it holds the correlations of the obligors' assets, give ", *keys)
            advice += (" ", _OF_ASSETS, ". ")
        return (*advice, "If it holds those of the sectors' factors, give ", *keys, ".")
    return advice


def matrix_doubts(portfolio: Portfolio, factors: Collection[str], basel: bool) -> Iterator[Fault]:
    """For a matrix that was taken to be between the sectors."""
    if loadings := _named_after(portfolio, factors):
        said = f"The columns {listed(loadings.values())} are unused, but named after the factors. "
        yield Fault("unused_column", (said, *_as_loadings(loadings), "."))
    is_called_sector = portfolio.origin.header_of("sector").casefold() == "sector"
    repeats_names = (
        np.array_equal(portfolio.columns["sector"], portfolio.columns.get(name, ()))
        for name in ("id", "obligor")
    )
    if basel and _is_one_each(portfolio, "sector") and (not is_called_sector or any(repeats_names)):
        said = (
            "Each obligor has a factor of its own, so two obligors' assets are correlated by the "
            "matrix times Basel's correlation. If the matrix is between those assets, give "
        )
        yield Fault("matrix_of_obligors", (said, _OF_ASSETS, "."))


def pd_sd_doubts(portfolio: Portfolio) -> Iterator[Fault]:
    """CreditRisk+ books give the pd's standard deviation right after the pd, and of its size."""
    said_already = " ".join(map(str, portfolio.warnings))
    for before, use in pairwise(portfolio.origin.uses):
        if before.role != "pd" or use.role or not use.kept_as or shown(use.header) in said_already:
            continue
        pds = portfolio.pd[:_SAMPLE]
        ratios = _numbers(portfolio, use.kept_as)[pds > 0] / pds[pds > 0]
        low, high = _PLAUSIBLE_PD_SD
        if ratios.size and ((ratios >= low) & (ratios <= high)).all():
            said = f"Column {shown(use.header)} is unused. If it is the pd's standard deviation, "
            keys = column_key("pd_sd", use.header), ", and no ", Key("model.variance")
            yield Fault("unused_column", (said, "give ", *keys, "."))


def _is_one_each(portfolio: Portfolio, column: str) -> bool:
    """Whether each obligor has a label of its own. Loans without obligors may share a name."""
    labels, _ = portfolio.groups(column)
    obligors = int((portfolio.obligor_of == np.arange(len(portfolio))).sum())
    return len(labels) == obligors > 1 and not (portfolio.pool_size > 1).any()


def _numbers(portfolio: Portfolio, column: str) -> Floats:
    cells = [str(cell) or "0" for cell in portfolio.columns[column][:_SAMPLE].tolist()]
    return plain_numbers(cells)


def _named_after(portfolio: Portfolio, factors: Collection[str]) -> dict[str, str]:
    """Each factor's header, if most factors have one, all in one pattern such as Alpha_<factor>."""
    if portfolio.factors:
        return {}
    words = {factor: f" {' '.join(header_words(factor))} " for factor in factors}
    patterns: dict[str, dict[str, str]] = {}
    for name in portfolio.columns:
        header = portfolio.origin.header_of(name)
        spaced = f" {' '.join(header_words(header))} "
        within = [factor for factor, own in words.items() if own in spaced]
        if within and (np.abs(_numbers(portfolio, name)) <= 1).all():
            factor = max(within, key=len)
            patterns.setdefault(spaced.replace(words[factor], "*", 1), {})[factor] = header
    best = max(patterns.values(), key=len, default={})
    return best if len(best) > 1 and 2 * len(best) >= len(factors) else {}


def _as_loadings(headers: dict[str, str]) -> Parts:
    keys = (column_key(f"loading_{factor}", header) for factor, header in headers.items())
    return "If they are the loadings, give", *(part for key in keys for part in (" ", key))
