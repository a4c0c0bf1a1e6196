"""Which of our columns an unused one may be, and the options that would read it so."""

import re

import numpy as np

from rarecredit.errors import Key
from rarecredit.portfolio.hints.unused import UnusedColumn
from rarecredit.portfolio.portfolio import Portfolio, first_loans
from rarecredit.tables.faults import Parts, column_key
from rarecredit.tables.labels import texts
from rarecredit.tables.layout.headers import header_words
from rarecredit.tables.numbers.column_parsing import parse_column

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
_COUNTED = "(?:loan|obligor|borrower|account|contract|customer|facility|facilitie|name|exposure)"
# "Loan number" names a loan, while "number of loans" counts them.
_COUNT = re.compile(
    rf"(?:(?:{_COUNTED}s?|pool)?(?:count|cnt)|n|poolsize|(?:loan|obligor|borrower|account)s"
    rf"|(?:n|no|nr|nb|num|number|count|#)(?:of)?{_COUNTED}s)(?:inpool)?|(?:n|#){_COUNTED}"
)
STAND_IN_WORDS = {
    "recovery": {"recovery", "rr"},
    "asset_correlation": {"correlation", "corr", "rho", "rsq", "rsquared", "r²"},
}
Hint = tuple[str, Parts] | None  # The column of ours that it may be, and the advice.


def as_rate(column: UnusedColumn, portfolio: Portfolio) -> Hint:
    words, headers = column.words, portfolio.origin.headers
    of_pd = "pd" in words or {"default", "probability"} <= words
    of_lgd = "lgd" in words or {"loss", "given"} <= words
    is_recovery = bool(words & STAND_IN_WORDS["recovery"])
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
    has_one = of_pd or headers.keys() & {"lgd", "recovery"}
    return ours, (
        f"It looks like {'another' if has_one else 'the'} {ours}. To use it, give ",
        *column.use_as(ours),
    )


def as_correlation(column: UnusedColumn, portfolio: Portfolio) -> Hint:
    words = column.words
    is_r_squared = words in ({"r", "2"}, {"r", "squared"})
    is_square = is_r_squared or (
        words & STAND_IN_WORDS["asset_correlation"] and "default" not in words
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


def as_pool(column: UnusedColumn, portfolio: Portfolio) -> Hint:
    if not _COUNT.fullmatch("".join(header_words(column.header))) or not column.source.gives_text:
        return None
    parsed = parse_column(column.sample)
    counts = np.fmax(parsed.with_point, parsed.with_comma)  # 1,215 obligors are not 1.215.
    counts = counts[np.isfinite(counts)]
    are_single = np.isin(column.source.table.columns[column.index], ["", "1", "1.0"]).all()
    if not counts.size or (counts % 1).any() or are_single or (portfolio.pool_size > 1).any():
        return None
    said = (
        "Each row defaults as one loan. If a row is that many separate obligors, and its exposure "
        "their total, give "
    )
    return "pool_size", (said, *column.use_as("pool_size"))


def as_borrower(column: UnusedColumn, portfolio: Portfolio) -> Hint:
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
