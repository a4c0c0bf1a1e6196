"""A Gaussian model with one factor for each sector, from the sectors' default histories.

Each sector's sigma is fitted alone, then each pair's factor correlation by the likelihood of that
pair. The estimates need not make a correlation matrix, so the nearest one is taken.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas
from numpy.typing import NDArray

from rarecredit.arrays import Floats
from rarecredit.calibration.history import ONLY_GROUP, History, RateHistory, SectorHistory
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.calibration.obstacles import (
    ALL_OR_NONE,
    count_obstacle,
    is_all_or_none,
    rate_obstacle,
    warned_of_few,
)
from rarecredit.calibration.pair_likelihood import (
    WHOLE_RANGE,
    Estimate,
    SectorCounts,
    correlation_of_counts,
    correlation_of_rates,
)
from rarecredit.calibration.rate_likelihood import NormalRates
from rarecredit.calibration.rows import Row, normal_rows
from rarecredit.errors import InputError
from rarecredit.models.factors.correlation import nearest_correlation
from rarecredit.tables.faults import listed, shown
from rarecredit.wording import counted

FAMILY = "probit_normal"  # the Gaussian model, within one sector
_FEWEST_YEARS = 3  # two points always lie on a line
_FEW_YEARS = 10  # about one credit cycle
_WIDEST_INTERVAL = 1.0  # half of all that a correlation can be
_VISIBLE_MOVE = 0.005  # correlations are shown to two decimals
_UNUSED = "With no default or no survivor, this group says nothing of its sector's correlations."


@dataclass(frozen=True, eq=False)
class SectorFit:
    """The tables of `fit --sectors`, and what it warns of.

    `correlation` is the factors' matrix, with the sectors as its index and columns. `sectors`,
    `pairs` and `table` have the columns of sectors.csv, pairs.csv and fit.csv.
    """

    correlation: pandas.DataFrame
    sectors: pandas.DataFrame
    pairs: pandas.DataFrame
    table: pandas.DataFrame
    warnings: tuple[str, ...]
    history: SectorHistory


class _Sector(NamedTuple):
    """`sigma` is NaN if it could not be fitted. `record` is the counts, or each year's rate."""

    rows: list[Row]
    sigma: float
    is_observed: NDArray[np.bool_]
    record: SectorCounts | Floats


class _Pair(NamedTuple):
    sector: str
    other_sector: str
    years: int
    estimate: float
    ci_low: float
    ci_high: float
    warning: str


def fit_sectors(name: str, history: SectorHistory) -> SectorFit:
    """`name` is the history's, for messages."""
    every = {sector: _fit_one(name, sector, own) for sector, own in history.sectors.items()}
    fitted = {sector: own for sector, own in every.items() if not np.isnan(own.sigma)}
    left_out = [
        f"The sector {shown(sector)} is left out. {own.rows[0].warning}"
        for sector, own in every.items()
        if sector not in fitted
    ]
    if len(fitted) < 2:
        raise InputError.of(
            "too_few_sectors",
            f"{name}: has {counted(len(fitted), 'sector')} that can be fitted, and a correlation "
            "needs two. Give a longer history, with a column of sectors.",
            *(f" {reason}" for reason in left_out[:1]),
        )
    names = list(fitted)
    pairs = pandas.DataFrame([_fit_pair(fitted, *two) for two in combinations(names, 2)])
    matrix, remarks = _matrix(len(names), pairs)
    pairs.insert(2, "correlation", matrix[np.triu_indices(len(names), 1)])
    variances = np.array([own.sigma**2 for own in fitted.values()])
    table = pandas.DataFrame([row for own in every.values() for row in own.rows])
    table.insert(0, "sector", [sector for sector, own in every.items() for _ in own.rows])
    doubts = [
        f"Sector {shown(sector)}: {row.warning}"
        for sector, own in fitted.items()
        for row in [next(row for row in own.rows if row.parameter == "asset_correlation")]
        if row.warning
    ]
    return SectorFit(
        pandas.DataFrame(matrix, pandas.Index(names, name="sector"), names),
        pandas.DataFrame({"sector": names, "asset_correlation": variances / (1 + variances)}),
        pairs,
        table,
        (*left_out, *doubts, *_too_short(pairs), *remarks),
        history,
    )


def _fit_one(name: str, sector: str, history: History | RateHistory) -> _Sector:
    groups = [sector if group == ONLY_GROUP else group for group in history.groups]
    if isinstance(history, History):
        return _from_counts(groups, history)
    if len(groups) > 1:
        raise InputError.of(
            "joint_fit_needs_counts",
            f"{name}: has rates alone, and the groups of a sector can only be fitted together from "
            "counts of obligors and defaults. Give those, or one rate a year for each sector.",
        )
    rates = history.rates[:, 0]
    is_observed = ~np.isnan(rates)
    if obstacle := rate_obstacle(rates[is_observed]):
        rows = [Row(groups[0], FAMILY, "pd", np.nan, warning=obstacle)]
    else:
        rows = normal_rows(groups, NormalRates(FAMILY, rates[is_observed]))
    return _Sector(rows, _sigma(rows), is_observed, rates)


def _from_counts(groups: list[str], history: History) -> _Sector:
    """A group without a default or without a survivor says nothing of the sector's factor."""
    obligors, defaults = history.obligors, history.defaults
    is_used = (defaults.sum(axis=0) > 0) & ((obligors - defaults).sum(axis=0) > 0)
    likelihood = Likelihood(FAMILY, obligors[:, is_used], defaults[:, is_used])
    used = [group for group, is_in in zip(groups, is_used, strict=True) if is_in]
    counts = (likelihood.obligors, likelihood.defaults) if used else (obligors, defaults)
    obstacle = count_obstacle(*(count.sum(axis=1) for count in counts))
    if obstacle or is_all_or_none(*counts):
        rows = [
            Row(group, FAMILY, "pd", np.nan, warning=obstacle or ALL_OR_NONE) for group in groups
        ]
    else:
        rows = [warned_of_few(row, defaults.sum()) for row in normal_rows(used, likelihood)]
        rows += [
            Row(group, FAMILY, "pd", lost.sum() / at_risk.sum(), warning=_UNUSED)
            for group, at_risk, lost in zip(groups, obligors.T, defaults.T, strict=True)
            if group not in used and at_risk.any()
        ]
    mu = np.array([row.estimate for row in rows if row.parameter == "mu"])
    record = SectorCounts(likelihood, mu, _sigma(rows))
    return _Sector(rows, record.sigma, likelihood.obligors.sum(axis=1) > 0, record)


def _sigma(rows: list[Row]) -> float:
    return next((row.estimate for row in rows if row.parameter == "sigma"), np.nan)


def _fit_pair(sectors: Mapping[str, _Sector], name: str, other_name: str) -> _Pair:
    first, second = sectors[name], sectors[other_name]
    is_shared = first.is_observed & second.is_observed
    years = int(is_shared.sum())
    if years < _FEWEST_YEARS or not (first.sigma and second.sigma):
        found = Estimate(np.nan, WHOLE_RANGE)
    elif isinstance(first.record, SectorCounts) and isinstance(second.record, SectorCounts):
        found = correlation_of_counts(first.record, second.record, years)
    else:
        rates = np.array([first.record, second.record])[:, is_shared]
        found = correlation_of_rates(*rates)
    low, high = found.interval
    if years < _FEW_YEARS:
        warning = f"The two sectors share only {counted(years, 'year')}."
    elif np.isnan(found.value):
        warning = "One of the two sectors shows no good and bad years to compare."
    elif high - low > _WIDEST_INTERVAL:
        warning = "Its interval holds more than half of all possible values."
    else:
        warning = ""
    return _Pair(name, other_name, years, found.value, low, high, warning)


def _too_short(pairs: pandas.DataFrame) -> list[str]:
    vague = pairs[pairs["warning"] != ""]
    if vague.empty:
        return []
    first = vague.iloc[0]
    return [
        f"The history is too short to tell {len(vague):,} of "
        f"{counted(len(pairs), 'factor correlation')}, such as that of "
        f"{listed([first['sector'], first['other_sector']])}. {first['warning']} Add years, merge "
        "sectors, or see what the ends of the intervals do to capital."
    ]


def _matrix(size: int, pairs: pandas.DataFrame) -> tuple[Floats, list[str]]:
    """The correlation matrix nearest to the pairs' estimates, and warnings of where it differs."""
    estimates = pairs["estimate"].to_numpy(copy=True)
    remarks = []
    is_unknown = np.isnan(estimates)
    if is_unknown.any():
        # A 0 would claim a diversification of which the history shows nothing.
        filler = 1.0 if is_unknown.all() else estimates[~is_unknown].mean()
        source = "as on one common factor" if is_unknown.all() else "the mean of the others"
        estimates[is_unknown] = filler
        remarks.append(
            f"For {counted(int(is_unknown.sum()), 'pair')} of sectors, the history gives no "
            f"estimate at all, so {filler:.2f} was taken, {source}."
        )
    above = np.triu_indices(size, 1)
    matrix = _symmetric(size, estimates)
    if np.linalg.eigvalsh(matrix)[0] < 0:
        matrix = _symmetric(size, np.clip(nearest_correlation(matrix)[above], -1, 1))
    moves = np.abs(matrix[above] - estimates)
    if moves.max() > _VISIBLE_MOVE:
        at = int(moves.argmax())
        remarks.append(
            "The pairs' estimates make no correlation matrix, so the nearest one was taken. The "
            f"largest move is that of {listed(pairs[['sector', 'other_sector']].iloc[at])}, from "
            f"{estimates[at]:.2f} to {matrix[above][at]:.2f}."
        )
    return matrix, remarks


def _symmetric(size: int, entries_above: Floats) -> Floats:
    above = np.zeros((size, size))
    above[np.triu_indices(size, 1)] = entries_above
    return above + above.T + np.eye(size)
