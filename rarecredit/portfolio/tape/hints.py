"""Warnings of a tape that may have been misread. A column gets one only if both its header and
its cells suggest that it would change the answer."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.errors import Fault, Key
from rarecredit.portfolio.portfolio import Portfolio, first_loans
from rarecredit.portfolio.tape.columns import STANDS_FOR, Mapped, numbered_weights
from rarecredit.portfolio.tape.sources import Source
from rarecredit.tables.column_parsing import Cells, parse_column
from rarecredit.tables.faults import Parts, column_key, listed, shown
from rarecredit.tables.headers import header_words, stated_unit
from rarecredit.tables.labels import texts
from rarecredit.tables.notation import CURRENCY

_SAMPLE = 2_000  # Rows that are looked at, spread over the table.
_HIGH_MEDIAN_PD = 0.25
# Yearly default rates of investment grades are well below 1%.
_HIGH_INVESTMENT_GRADE_PD = 0.05
_INVESTMENT_GRADE = re.compile(r"(?:AAA|AA|BBB)[-+]?|(?:Aaa|Aa|Baa)[123]?")
_A_CURRENCY = re.compile(rf"{CURRENCY}|[A-Z]{{3}}")

_SPREAD = {"sd", "std", "stdev", "stddev", "vol", "volatility", "sigma", "deviation"}
_BORROWERS = {
    "borrower",
    "counterparty",
    "cpty",
    "customer",
    "client",
    "debtor",
    "issuer",
    "obligor",
}
_NAMING = {
    "id",
    "name",
    "no",
    "nr",
    "num",
    "number",
    "code",
    "key",
    "ref",
    "lei",
    "group",
    "parent",
}
_COUNTING = {"count", "cnt", "n", "num", "number", "no", "nr", "nb", "size", "#"}
_COUNTED = {"loan", "obligor", "borrower", "account", "contract", "name", "pool", "exposure"}
_STAND_IN_WORDS = {
    "recovery": {"recovery", "rr"},
    "asset_correlation": {"correlation", "corr", "rho", "rsq", "rsquared", "r²"},
}
_NO_RATE = {"band", "bucket", "class", "grade", "date", "id", "flag", "floor", "cap", "year", "lag"}


@dataclass(frozen=True)
class _Column:
    """A column that gave no loan a value."""

    source: Source
    index: int

    @property
    def header(self) -> str:
        return self.source.table.headers[self.index]

    @cached_property
    def words(self) -> set[str]:
        return set(header_words(self.header))

    @property
    def sample(self) -> Cells:
        return self.source.table.columns[self.index][:: len(self.source.table) // _SAMPLE + 1]

    @cached_property
    def numbers(self) -> Floats:
        """The sample's numbers, with NaN for the rest. Empty unless most cells are numbers."""
        parsed = parse_column(self.sample)
        numbers = np.fmin(parsed.with_point, parsed.with_comma)
        is_numeric = 2 * np.isfinite(numbers).sum() > (self.sample != "").sum()
        return numbers if is_numeric else np.empty(0)

    @cached_property
    def scale(self) -> int | None:
        """1 if it holds fractions, 100 if bare percentages, and None if it holds neither."""
        numbers = self.numbers[np.isfinite(self.numbers)]
        if not numbers.any() or numbers.min() < 0 or numbers.max() > 100 or self.words & _NO_RATE:
            return None
        has_signs = np.strings.endswith(self.sample, "%").any()
        in_percent = numbers.max() > 1 or stated_unit(self.header) == "percent"
        return 100 if in_percent and not has_signs else 1

    def differs_from(self, used: Floats) -> bool:
        rows, matched = self.source.rows, self.source.rows >= 0
        by_row = np.full(len(self.source.table), np.nan)
        by_row[rows[matched]] = used[matched]
        own = self.numbers / (self.scale or 1)
        return bool((np.abs(own - by_row[:: len(by_row) // _SAMPLE + 1]) > 1e-3 * own + 1e-9).any())

    def use_as(self, ours: str) -> Parts:
        """The options that read it as this column of ours."""
        if self.scale == 100 and ours != "pool_size" and not stated_unit(self.header):
            return column_key(ours, self.header), " and ", Key("portfolio.units", "percent", ours)
        return (column_key(ours, self.header),)


def warnings(
    portfolio: Portfolio, sources: list[Source], mapped: Mapped, pd_has_unit: bool
) -> Iterator[Fault]:
    """A name that `mapped` settles, even by leaving it unused, is not asked about again."""
    if not pd_has_unit:
        yield from _high_pds(portfolio)
    yield from _opposites(mapped)
    settled = {STANDS_FOR.get(ours, ours) for ours in mapped}
    for source in sources:
        table = source.table
        place = "" if source is sources[0] else f" of {source.file_name}"
        columns = [_Column(source, index) for index in source.unused]
        for column in columns:
            for hint in (_rate, _correlation, _pool, _borrower):
                ours, advice = hint(column, portfolio) or ("", ())
                if ours and STANDS_FOR.get(ours, ours) not in settled:
                    said = f"Column {shown(column.header)}{place} is unused. "
                    yield Fault("unused_column", (said, *advice, "."))
                    break
            yield from _currencies(column)
        headers, advice = _weights(columns, portfolio) if len(table) else ([], ())
        if headers:
            said = f"The columns {listed(headers)}{place} are unused. "
            yield Fault("unused_column", (said, *advice, "."))


def _high_pds(portfolio: Portfolio) -> Iterator[Fault]:
    signs = []
    if (median := np.median(portfolio.pd)) > _HIGH_MEDIAN_PD:
        signs.append(f"The median pd is {median:.1%}")
    elif "rating" in portfolio.columns:
        ratings = portfolio.columns["rating"]
        for rating in filter(_INVESTMENT_GRADE.fullmatch, dict.fromkeys(map(str, ratings))):
            if (median := np.median(portfolio.pd[ratings == rating])) >= _HIGH_INVESTMENT_GRADE_PD:
                signs.append(f"Loans rated {rating} have a pd of {median:.1%}")
    if signs:
        said = f"{signs[0]}, which is high. If the column is in percent, say so with "
        yield Fault("high_pd", (said, Key("portfolio.units", "percent", "pd"), "."))


def _opposites(mapped: Mapped) -> Iterator[Fault]:
    """A column that was named as one of ours, and whose header suggests its stand-in."""
    for stand_in, ours in STANDS_FOR.items():
        words = set(header_words(theirs := mapped.get(ours) or ""))
        if words & _STAND_IN_WORDS[stand_in] and ours not in words:
            said = f"Column {shown(theirs)} was read as the {ours} itself. If it is the "
            said += f"{stand_in.replace('_', ' ')}, write "
            yield Fault("wrong_column", (said, column_key(stand_in, theirs), " instead."))


Hint = tuple[str, Parts] | None  # The column of ours that it may be, and the advice.


def _rate(column: _Column, portfolio: Portfolio) -> Hint:
    words, headers = column.words, portfolio.origin.headers
    of_pd = "pd" in words or {"default", "probability"} <= words
    of_lgd = "lgd" in words or {"loss", "given"} <= words
    is_recovery = bool(words & _STAND_IN_WORDS["recovery"])
    is_bare_spread = words <= _SPREAD and not column.source.gives_text
    if not (of_pd or of_lgd or is_recovery or is_bare_spread) or not column.scale:
        return None
    if words & _SPREAD and (of_pd or is_bare_spread):
        said = "If it is the pd's standard deviation, CreditRisk+ takes its variances from it with "
        return None if "pd_sd" in headers else ("pd_sd", (said, *column.use_as("pd_sd")))
    if words & _SPREAD:
        said = "If it is the standard deviation of the lgd, give "
        return None if "lgd_sd" in headers else ("lgd_sd", (said, *column.use_as("lgd_sd")))
    if of_pd == of_lgd and not is_recovery:  # Their product, or neither.
        return None
    ours, used = ("pd", portfolio.pd) if of_pd else ("lgd", portfolio.lgd)
    if not (of_pd or of_lgd):
        differs = column.differs_from(1 - used)
        advice = ("If it is the share that is recovered, give ", *column.use_as("recovery"))
        return ("recovery", advice) if differs else None
    if not column.differs_from(used):
        return None
    return ours, (f"It looks like another {ours}. To use it instead, give ", *column.use_as(ours))


def _correlation(column: _Column, portfolio: Portfolio) -> Hint:
    words = column.words
    is_r_squared = words in ({"r", "2"}, {"r", "squared"})
    is_square = is_r_squared or (
        words & _STAND_IN_WORDS["asset_correlation"] and "default" not in words
    )
    is_loading = words & {"loading", "sensitivity"} and words <= {
        "loading",
        "sensitivity",
        "factor",
    }
    if not (is_square or is_loading) or not column.scale:
        return None
    if portfolio.factors not in {(), ("market",)}:
        if not column.differs_from(np.square(portfolio.loadings).sum(axis=1)):
            return None
        said = "The loading_<factor> columns alone set the correlations, and are not scaled by it"
        return "asset_correlation", (said,)
    power = 2 if is_square else 1
    if portfolio.factors and not column.differs_from(portfolio.loadings[:, 0] ** power):
        return None
    as_loading = ("If it is the loading on the common factor, give ", *column.use_as("loading"))
    if is_loading:
        return "loading", as_loading
    return "asset_correlation", (
        "If it is the asset correlation, give ",
        *column.use_as("asset_correlation"),
    )


def _pool(column: _Column, portfolio: Portfolio) -> Hint:
    words = {word.removesuffix("s") for word in column.words} - {"of", "in", "the"}
    text = column.header.lower()
    # "Loan number" names a loan, while "number of loans" counts them.
    counts = (
        words & {"count", "cnt", "n"}
        or words == {"pool", "size"}
        or "s" in {word[-1:] for word in column.words}
    )
    is_run_together = re.fullmatch(r"n(?:um)?(?:loans|obligors|accounts)", text)
    if not (is_run_together or (counts and words <= _COUNTING | _COUNTED)):
        return None
    numbers = column.numbers[np.isfinite(column.numbers)]
    cells = column.source.table.columns[column.index]
    if not numbers.size or numbers.min() < 1 or np.isin(cells, ["", "1"]).all():
        return None
    if not column.source.gives_text or (portfolio.pool_size > 1).any():
        return None
    said = (
        "Each row defaults as one loan. If a row is that many separate obligors, and its exposure "
        "their total, give "
    )
    return "pool_size", (said, *column.use_as("pool_size"))


def _borrower(column: _Column, portfolio: Portfolio) -> Hint:
    words = column.words
    if "obligor" in portfolio.columns or not words & _BORROWERS or words - _BORROWERS - _NAMING:
        return None
    source = column.source
    first = first_loans(source.by_loan(texts(source.table.columns[column.index]), ""))
    if not source.gives_text or (first == np.arange(len(first))).all():
        return None
    advice: Parts = (
        "Each loan defaults on its own. If it names the borrower, join its loans with ",
        column_key("obligor", column.header),
    )
    if (portfolio.pd != portfolio.pd[first]).any():
        advice += (" and, since their pds differ, ", Key("portfolio.obligor_pd", "weighted"))
    return "obligor", advice


def _currencies(column: _Column) -> Iterator[Fault]:
    if header_words(column.header)[-1] in {"currency", "ccy"} or column.words == {
        "currency",
        "code",
    }:
        cells = column.source.table.columns[column.index].tolist()
        currencies = [cell for cell in dict.fromkeys(map(str.upper, cells)) if cell]
        if len(currencies) > 1 and all(map(_A_CURRENCY.fullmatch, currencies)):
            said = (
                f"Column {shown(column.header)} has several currencies, and the exposures were "
                "added as they stand. Convert them to one, or keep one with "
            )
            key = Key("portfolio.where", currencies[0], column.header)
            yield Fault("several_currencies", (said, key, "."))


def _weights(columns: list[_Column], portfolio: Portfolio) -> tuple[list[str], Parts]:
    """Numbered weights, or neighbouring columns of fractions that add up to 1 in every row."""
    if portfolio.factors or portfolio.sectors:
        return [], ()
    if numbered := numbered_weights([column.header for column in columns]):
        said = "If they are factor weights as MATLAB has them, the last one idiosyncratic, give "
        return list(numbered.values()), (said, Key("portfolio.weights", "matlab"))
    for is_fraction, neighbours in groupby(columns, _may_be_weight):
        run = list(neighbours)
        if is_fraction and len(run) > 1:
            sums = np.nansum([column.numbers for column in run], axis=0)
            if np.allclose(sums, 1, atol=0.011):
                keys = [column_key(f"weight_{each.header}", each.header) for each in run]
                said = "They add up to 1. If they are CreditRisk+ sector weights, give "
                spaced = (part for key in keys for part in (key, " "))
                model = Key("model.kind", "creditrisk_plus")
                return [each.header for each in run], (said, *spaced, "and ", model)
    return [], ()


def _may_be_weight(column: _Column) -> bool:
    """A few cells tell most columns from weights, which spares parsing a wide file's samples."""
    few = parse_column(column.source.table.columns[column.index][:5])
    if (np.fmin(few.with_point, few.with_comma) > 1).any() or column.words & {"is", "has", "flag"}:
        return False
    numbers = column.numbers[np.isfinite(column.numbers)]
    return bool(numbers.size) and numbers.min() >= 0 and numbers.max() <= 1
