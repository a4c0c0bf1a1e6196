"""Every estimate that a history supports, with standard errors and intervals, as one table."""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
import pandas

from rarecredit.calibration.beta_likelihood import BetaCounts
from rarecredit.calibration.history import History, RateHistory, SectorHistory
from rarecredit.calibration.history_file import HistoryFile, HistoryFrame
from rarecredit.calibration.moments import yearly_shares
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.calibration.obstacles import (
    ALL_OR_NONE,
    count_obstacle,
    is_all_or_none,
    rate_obstacle,
    warned_of_few,
)
from rarecredit.calibration.rate_likelihood import BetaRates, NormalRates
from rarecredit.calibration.rows import Row, beta_rows, moment_rows, normal_rows
from rarecredit.calibration.sectors import SectorFit, fit_sectors
from rarecredit.errors import InputError, Key, as_keyword, spelt, suggest

NORMAL_FAMILIES = ("probit_normal", "logit_normal")
FAMILIES = ("beta", *NORMAL_FAMILIES)

Source = History | RateHistory | pandas.DataFrame | str | Path


@dataclass(frozen=True, eq=False)
class Fit:
    """`table` has fit.csv's columns, from `group` to `ci_high`."""

    table: pandas.DataFrame
    history: History | RateHistory
    joint: bool

    def estimates(self, method: str, group: str) -> dict[str, float]:
        """One method's estimates for one group, by parameter."""
        rows = self.table
        for column, wanted in (("group", group), ("method", method)):
            if wanted not in (known := dict.fromkeys(rows[column])):
                raise InputError.of(
                    f"unknown_{column}",
                    f"The fit has no {column} '{wanted}'. {suggest(wanted, known)}",
                )
            rows = rows[rows[column] == wanted]
        return dict(zip(rows["parameter"], rows["estimate"].tolist(), strict=True))

    def model(self, kind: str, group: str) -> dict[str, Any] | None:
        """The group's fitted family as a config's `model`; None if it could not be fitted."""
        if kind not in FAMILIES:
            raise InputError.of(
                "unknown_family", f"'{kind}' is no fitted family. {suggest(kind, FAMILIES)}"
            )
        found = self.estimates(kind, group)
        if own := {key: value for key, value in found.items() if key in {"a", "b", "mu", "sigma"}}:
            return {"kind": kind, **own}
        return {"kind": kind, "default_correlation": 0} if "joint_pd" in found else None


@overload
def fit(
    history: Source, *, joint: bool = False, sectors: Literal[False] = False, **options: Any
) -> Fit: ...
@overload
def fit(history: Source, *, sectors: Literal[True], **options: Any) -> SectorFit: ...
def fit(
    history: Source, *, joint: bool = False, sectors: bool = False, **options: Any
) -> Fit | SectorFit:
    """Estimate by moments and by maximum likelihood, from a history, its file or a DataFrame.

    With `joint`, the groups share one factor a year and one sigma; beta has no such form.
    With `sectors`, each sector has its own factor, and their correlations are estimated too.
    The options, such as `columns` and `sheet`, are those of `HistoryFile`.
    """
    name = str(history) if isinstance(history, str | PathLike) else "history"
    with spelt(as_keyword):
        if joint and sectors:
            said = ": gives all groups one factor, and ", Key("sectors", True), " gives each sector"
            raise InputError.of("conflict", Key("joint", True), *said, " its own. Leave one out.")
        if not isinstance(history, History | RateHistory):
            if isinstance(history, pandas.DataFrame):
                file: HistoryFile = HistoryFrame.checked(file=name, frame=history, **options)
            else:
                file = HistoryFile.checked(file=str(history), **options)
            if sectors:
                return fit_sectors(name, file.build_by_sector(Path()))
            history = file.build(Path())
        elif options:
            raise InputError.of(
                "option_needs_file", f"{', '.join(options)}: applies to files only. Leave it out."
            )
        if sectors:
            return fit_sectors(name, SectorHistory.of_groups(history))
        if isinstance(history, History):
            rows = _from_counts(name, history, joint)
        else:
            rows = list(_from_rates(name, history, joint))
    rows.sort(key=lambda row: history.groups.index(row.group))
    return Fit(pandas.DataFrame(rows), history, joint)


def _from_counts(name: str, history: History, joint: bool) -> list[Row]:
    if not ((history.obligors > 1).sum(axis=0) > 1).any():
        raise InputError.of(
            "history_too_short",
            f"{name}: is too short. Give at least two years with two obligors each.",
        )
    rows: list[Row] = []
    fitted = []
    for index, group in enumerate(history.groups):
        obligors, defaults = history.obligors[:, index], history.defaults[:, index]
        if obstacle := count_obstacle(obligors, defaults):
            pd = defaults.sum() / obligors.sum() if obligors.any() else np.nan
            methods = ("moments", *(NORMAL_FAMILIES if joint else FAMILIES))
            rows += [Row(group, method, "pd", pd, warning=obstacle) for method in methods]
            continue
        fitted.append(index)
        rows += moment_rows(group, yearly_shares(obligors, defaults))
        if joint:
            continue
        if is_all_or_none(obligors, defaults):
            rows.append(Row(group, "beta", "pd", np.nan, warning=ALL_OR_NONE))
        else:
            rows += beta_rows(group, BetaCounts(obligors, defaults))
    for together in [fitted] if joint and fitted else [[index] for index in fitted]:
        groups = [history.groups[index] for index in together]
        obligors, defaults = history.obligors[:, together], history.defaults[:, together]
        for kind in NORMAL_FAMILIES:
            if is_all_or_none(obligors, defaults):
                rows += [Row(group, kind, "pd", np.nan, warning=ALL_OR_NONE) for group in groups]
            else:
                rows += normal_rows(groups, Likelihood(kind, obligors, defaults))
    totals = dict(zip(history.groups, history.defaults.sum(axis=0), strict=True))
    return [warned_of_few(row, totals[row.group]) for row in rows]


def _from_rates(name: str, history: RateHistory, joint: bool) -> Iterator[Row]:
    observed = ~np.isnan(history.rates)
    if not (observed.sum(axis=0) > 1).any():
        raise InputError.of("history_too_short", f"{name}: is too short. Give at least two years.")
    if joint:
        raise InputError.of(
            "joint_fit_needs_counts",
            f"{name}: has rates alone, and a joint fit needs counts of obligors and defaults. "
            "Give those, or leave out ",
            Key("joint", True),
            ".",
        )
    for group, column, known in zip(history.groups, history.rates.T, observed.T, strict=True):
        rates = column[known]
        pd = rates.mean() if rates.size else np.nan
        obstacle = rate_obstacle(rates)
        if len(rates) > 1 and 0 < pd < 1:
            yield from moment_rows(group, np.array([rates, rates**2]))
        else:
            yield Row(group, "moments", "pd", pd, warning=obstacle or "")
        if obstacle:
            yield from (Row(group, kind, "pd", np.nan, warning=obstacle) for kind in FAMILIES)
            continue
        yield from beta_rows(group, BetaRates(rates))
        for kind in NORMAL_FAMILIES:
            yield from normal_rows([group], NormalRates(kind, rates))
