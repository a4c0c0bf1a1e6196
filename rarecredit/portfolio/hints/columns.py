"""Which of our columns an unused one may be, and the options that would read it so."""

import re

import numpy as np

from rarecredit.portfolio.hints.unused import UnusedColumn
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.tables.faults import Parts
from rarecredit.tables.layout.headers import header_words
from rarecredit.tables.numbers.column_parsing import parse_column

_SPREAD = {"sd", "std", "stdev", "stddev", "vol", "volatility", "sigma", "deviation"}
_LARGEST_PD_SD = 5  # In pds.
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
    words = column.words
    headers = portfolio.origin.headers
    of_pd = "pd" in words or {"default", "probability"} <= words
    of_lgd = "lgd" in words or {"loss", "given"} <= words
    is_recovery = bool(words & STAND_IN_WORDS["recovery"])
    is_bare_spread = bool(words & _SPREAD) and words <= _SPREAD | {"standard"}
    if is_bare_spread and column.source.gives_text:  # It is that of the column before it.
        of_lgd = column.follows("lgd") or column.follows("recovery")
        is_bare_spread = column.follows("pd") and _may_be_sd(column, portfolio)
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


def _may_be_sd(column: UnusedColumn, portfolio: Portfolio) -> bool:
    """A share price's volatility may stand beside the pd too, and is far larger."""
    typical = np.nanmedian(column.numbers) / column.scale if column.scale else np.inf
    return bool(typical <= _LARGEST_PD_SD * np.median(portfolio.pd))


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
    as_square = (
        "If it is the asset correlation between two such obligors, give ",
        *column.use_as("asset_correlation"),
    )
    has_gaps = (column.sample == "").any()  # A loading must be given for every loan.
    names_a_factor = words & {"with", "index", "factor", "market"}
    is_of_assets = "asset" in words and not names_a_factor
    if is_r_squared or words & {"rsq", "rsquared", "r²"} or is_of_assets or has_gaps:
        return "asset_correlation", as_square
    of_factor = ". If it is the correlation with a factor or an index, which is the loading, give "
    return "asset_correlation", (*as_square, of_factor, *column.use_as("loading"))


def as_pool(column: UnusedColumn, portfolio: Portfolio) -> Hint:
    if not _COUNT.fullmatch("".join(header_words(column.header))) or not column.source.gives_text:
        return None
    parsed = parse_column(column.sample)
    counts = np.fmax(parsed.with_point, parsed.with_comma)  # 1,215 obligors are not 1.215.
    counts = counts[np.isfinite(counts)]
    are_single = set(column.source.table.columns[column.index].encoded()[0]) <= {"", "1", "1.0"}
    if not counts.size or (counts % 1).any() or are_single or (portfolio.pool_size > 1).any():
        return None
    said = (
        "Each row defaults as one loan. If a row is that many separate obligors, and its exposure "
        "their total, give "
    )
    return "pool_size", (said, *column.use_as("pool_size"))
