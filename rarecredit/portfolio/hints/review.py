"""All the warnings of one tape."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow
from pyarrow import compute

from rarecredit.errors import Fault, Key
from rarecredit.portfolio.hints.borrowers import as_borrower
from rarecredit.portfolio.hints.columns import (
    STAND_IN_WORDS,
    as_correlation,
    as_pool,
    as_rate,
)
from rarecredit.portfolio.hints.unused import UnusedColumn
from rarecredit.portfolio.hints.weights import as_weights
from rarecredit.portfolio.labels import as_held
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.tape.columns import STANDS_FOR, Mapped
from rarecredit.portfolio.tape.sources import Source
from rarecredit.tables.column import Column, as_mask
from rarecredit.tables.faults import column_key, listed, shown
from rarecredit.tables.layout.headers import header_words
from rarecredit.tables.numbers.notation import CURRENCY

_HIGH_MEDIAN_PD = 0.25
# Yearly default rates of investment grades are well below 1%.
_HIGH_INVESTMENT_GRADE_PD = 0.05
_INVESTMENT_GRADE = re.compile(r"(?:AAA|AA|BBB)[-+]?|(?:Aaa|Aa|Baa)[123]?")
_NO_NAMES = {"na", "n/a", "n.a.", "nan", "null", "none", "unknown", "missing", "-", "--", "?"}
_A_CURRENCY = re.compile(rf"{CURRENCY}|[A-Z]{{3}}")


def review(
    portfolio: Portfolio, sources: list[Source], mapped: Mapped, pd_has_unit: bool
) -> Iterator[Fault]:
    """A name that `mapped` settles, even by leaving it unused, is not asked about again."""
    if not portfolio.expected_defaults and _are_outcomes(portfolio):
        yield _outcomes(portfolio)
    elif not pd_has_unit:
        yield from _high_pds(portfolio)
    yield from _opposites(mapped)
    yield from _placeholder_obligors(portfolio)
    settled = {STANDS_FOR.get(ours, ours) for ours in mapped}
    for source in sources:
        table = source.table
        place = "" if source is sources[0] else f" of {source.file_name}"
        columns = [UnusedColumn(source, index) for index in source.unused]
        columns = [each for each in columns if not portfolio.origin.terms.name_of(each.header)]
        for column in columns:
            for hint in (as_rate, as_correlation, as_pool):
                ours, advice = hint(column, portfolio) or ("", ())
                if ours and STANDS_FOR.get(ours, ours) not in settled:
                    said = f"Column {shown(column.header)}{place} is unused. "
                    yield Fault("unused_column", (said, *advice, "."))
                    break
            yield from _currencies(column)
        if "obligor" not in settled and (borrower := as_borrower(columns, portfolio)):
            said = f"Column {shown(borrower[0])}{place} is unused. "
            yield Fault("unused_column", (said, *borrower[1], "."))
        headers, advice = as_weights(columns, portfolio) if len(table) else ([], ())
        if headers:
            said = f"The columns {listed(headers)}{place} are unused. "
            yield Fault("unused_column", (said, *advice, "."))


def _are_outcomes(portfolio: Portfolio) -> bool:
    is_zero = portfolio.pd == 0
    is_one = portfolio.pd == 1
    return bool(is_zero.any() and is_one.any() and (is_zero | is_one).all())


def _outcomes(portfolio: Portfolio) -> Fault:
    header = portfolio.origin.headers.get("pd", "pd")
    said = (
        f"Every pd in {shown(header)} is 0 or 1, so no default is in doubt and there is no risk. "
        "If it tells who has defaulted, it is no pd. For the observed rate, give "
    )
    rate = Key("portfolio.constants", float(f"{portfolio.pd.mean():.3g}"), "pd")
    return Fault("outcomes_as_pds", (said, column_key("pd", ""), " ", rate, " instead."))


def _high_pds(portfolio: Portfolio) -> Iterator[Fault]:
    signs = []
    half_are_high = 2 * np.count_nonzero(portfolio.pd > _HIGH_MEDIAN_PD) >= len(portfolio)
    if half_are_high and (median := np.median(portfolio.pd)) > _HIGH_MEDIAN_PD:
        signs.append(f"The median pd is {median:.1%}")
    elif "rating" in portfolio.columns:
        ratings, places = portfolio.groups("rating")
        is_high = portfolio.pd >= _HIGH_INVESTMENT_GRADE_PD
        may_be_high = 2 * np.bincount(places[is_high], minlength=len(ratings)) >= np.bincount(
            places
        )
        for place, rating in enumerate(ratings):
            if not (may_be_high[place] and _INVESTMENT_GRADE.fullmatch(rating)):
                continue
            if (median := np.median(portfolio.pd[places == place])) >= _HIGH_INVESTMENT_GRADE_PD:
                signs.append(f"Loans rated {rating} have a pd of {median:.1%}")
    if signs:
        said = f"{signs[0]}, which is high. If the column is in percent, say so with "
        yield Fault("high_pd", (said, Key("portfolio.units", "percent", "pd"), "."))


def _placeholder_obligors(portfolio: Portfolio) -> Iterator[Fault]:
    if "obligor" not in portfolio.columns:
        return
    obligors = as_held(portfolio.columns, "obligor")
    names, places = (obligors if isinstance(obligors, Column) else Column.of(obligors)).coding
    no_names = pyarrow.array(_NO_NAMES, names.text.type)
    for place in np.flatnonzero(as_mask(compute.is_in(compute.ascii_lower(names.text), no_names))):
        if (loans := np.count_nonzero(places == place)) > 1:
            said = (
                f"{loans:,} loans have the obligor {shown(names[place])}, so they default "
                "together. If that stands for a missing name, leave those cells empty."
            )
            yield Fault("placeholder_obligor", (said,))


def _opposites(mapped: Mapped) -> Iterator[Fault]:
    """A column that was named as one of ours, and whose header suggests its stand-in."""
    for stand_in, ours in STANDS_FOR.items():
        words = set(header_words(theirs := mapped.get(ours) or ""))
        if words & STAND_IN_WORDS[stand_in] and ours not in words:
            said = f"Column {shown(theirs)} was read as the {ours} itself. If it is the "
            said += f"{stand_in.replace('_', ' ')}, write "
            yield Fault("wrong_column", (said, column_key(stand_in, theirs), " instead."))


def _currencies(column: UnusedColumn) -> Iterator[Fault]:
    if header_words(column.header)[-1] in {"currency", "ccy"} or column.words == {
        "currency",
        "code",
    }:
        cells = column.source.table.columns[column.index].encoded()[0]
        currencies = [cell for cell in dict.fromkeys(map(str.upper, cells)) if cell]
        if len(currencies) > 1 and all(map(_A_CURRENCY.fullmatch, currencies)):
            said = (
                f"Column {shown(column.header)} has several currencies, and the exposures were "
                "added as they stand. Convert them to one, or keep one with "
            )
            key = Key("portfolio.where", currencies[0], column.header)
            yield Fault("several_currencies", (said, key, "."))
