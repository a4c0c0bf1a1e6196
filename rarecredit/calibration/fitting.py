"""Every estimate that a history supports, with standard errors, as one table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas

from rarecredit.arrays import Floats
from rarecredit.calibration.beta_likelihood import beta_information, estimate_beta
from rarecredit.calibration.history import History
from rarecredit.calibration.history_file import HistoryFile
from rarecredit.calibration.moments import estimate_moments, moment_covariance
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.errors import InputError, suggest
from rarecredit.models.matching import LARGEST_SIGMA, normal_moments

NORMAL_FAMILIES = ("probit_normal", "logit_normal")
FAMILIES = ("beta", *NORMAL_FAMILIES)

_FEW_DEFAULTS = 20
_INDEPENDENT = (
    "Defaults vary no more than independent ones would, so the likelihood is largest at "
    "correlation 0, where that has no standard error."
)
_NEGATIVE = "The correlation is negative, which no mixture can match."
_ALL_OR_NONE = "In each year all obligors defaulted or none did, so the likelihood has no maximum."

Quantities = Callable[[Floats], dict[str, float]]


class _Row(NamedTuple):
    group: str
    method: str
    parameter: str
    estimate: float
    std_error: float = np.nan
    warning: str = ""


@dataclass(frozen=True, eq=False)
class Fit:
    """`table` has the columns group, method, parameter, estimate, std_error and warning."""

    table: pandas.DataFrame
    history: History
    joint: bool

    def estimates(self, method: str, group: str) -> dict[str, float]:
        """One method's estimates for one group, by parameter."""
        rows = self.table
        for column, wanted in (("group", group), ("method", method)):
            if wanted not in (known := dict.fromkeys(rows[column])):
                raise InputError(f"The fit has no {column} '{wanted}'. {suggest(wanted, known)}")
            rows = rows[rows[column] == wanted]
        return dict(zip(rows["parameter"], rows["estimate"].tolist(), strict=True))

    def model(self, kind: str, group: str) -> dict[str, Any] | None:
        """The group's fitted family as a config's `model`; None if it could not be fitted."""
        if kind not in FAMILIES:
            raise InputError(f"'{kind}' is no fitted family. {suggest(kind, FAMILIES)}")
        found = self.estimates(kind, group)
        if own := {key: value for key, value in found.items() if key in {"a", "b", "mu", "sigma"}}:
            return {"kind": kind, **own}
        return {"kind": kind, "default_correlation": 0} if "joint_pd" in found else None


def fit(history: History | str | Path, *, joint: bool = False, **options: Any) -> Fit:
    """Estimate by moments and by maximum likelihood, from a `History` or from a file.

    With `joint`, the groups share one factor a year and one sigma; beta has no such form.
    The options, such as `columns` and `sheet`, are those of `HistoryFile`.
    """
    name = "history"
    if not isinstance(history, History):
        name, history = (
            str(history),
            HistoryFile.checked(file=str(history), **options).build(Path()),
        )
    elif options:
        raise InputError(f"{', '.join(options)}: applies to files only. Leave it out.")
    if not ((history.obligors > 1).sum(axis=0) > 1).any():
        raise InputError(f"{name}: is too short. Give at least two years with two obligors each.")
    rows: list[_Row] = []
    fitted = []
    for index, group in enumerate(history.groups):
        obligors, defaults = history.obligors[:, index], history.defaults[:, index]
        if obstacle := _obstacle(obligors, defaults):
            pd = defaults.sum() / obligors.sum() if obligors.any() else np.nan
            methods = ("moments", *(NORMAL_FAMILIES if joint else FAMILIES))
            rows += [_Row(group, method, "pd", pd, warning=obstacle) for method in methods]
            continue
        fitted.append(index)
        rows += _moment_rows(group, obligors, defaults)
        rows += [] if joint else _beta_rows(group, obligors, defaults)
    for together in [fitted] if joint and fitted else [[index] for index in fitted]:
        for kind in NORMAL_FAMILIES:
            rows += _normal_rows(kind, history, together)
    totals = dict(zip(history.groups, history.defaults.sum(axis=0), strict=True))
    rows = [_warned_of_few(row, totals[row.group]) for row in rows]
    rows.sort(key=lambda row: history.groups.index(row.group))
    return Fit(pandas.DataFrame(rows), history, joint)


def _obstacle(obligors: Floats, defaults: Floats) -> str | None:
    """Why nothing but the pd can be estimated."""
    if (obligors > 1).sum() < 2:
        return "Fewer than two years have two obligors, so no correlation can be estimated."
    if not defaults.any():
        bound = -np.expm1(np.log(0.05) / obligors.sum())
        return (
            f"No obligor defaulted, so no correlation can be estimated. If defaults are "
            f"independent, the pd is below {bound:.2g} with 95% confidence."
        )
    if (defaults == obligors).all():
        return "Every obligor defaulted, so no correlation can be estimated."
    return None


def _warned_of_few(row: _Row, defaults: float) -> _Row:
    if row.warning or not 0 < defaults < _FEW_DEFAULTS:
        return row
    return row._replace(
        warning=f"With so few defaults ({defaults:.0f}), the correlation and the standard errors "
        "are rough."
    )


def _with_errors(
    group: str, method: str, quantities: Quantities, point: Floats, covariance: Floats, warning: str
) -> Iterator[_Row]:
    """Standard errors by the delta method. A parameter of variance 0 counts as fixed."""
    steps = np.diag(1e-5 * np.fmin(np.sqrt(np.abs(covariance.diagonal())), 1))
    values = quantities(point)
    slopes = np.zeros((len(values), len(point)))
    for index in np.flatnonzero(steps.diagonal() > 0):
        above, below = quantities(point + steps[index]), quantities(point - steps[index])
        slopes[:, index] = [(above[key] - below[key]) / (2 * steps[index, index]) for key in values]
    for (parameter, value), slope in zip(values.items(), slopes, strict=True):
        variance = slope @ covariance @ slope
        on_boundary = warning == _INDEPENDENT and parameter not in {"pd", "mu"}
        error = np.nan if on_boundary or not variance >= 0 else np.sqrt(variance)
        yield _Row(group, method, parameter, float(value), float(error), warning)


def _dependence(pd: float, joint_pd: float) -> dict[str, float]:
    correlation = (joint_pd - pd * pd) / (pd - pd * pd)
    return {"pd": pd, "joint_pd": joint_pd, "default_correlation": correlation}


def _moment_rows(group: str, obligors: Floats, defaults: Floats) -> Iterator[_Row]:
    point, covariance = estimate_moments(obligors, defaults), moment_covariance(obligors, defaults)
    warning = _NEGATIVE if point[1] < point[0] ** 2 else ""
    return _with_errors(group, "moments", lambda x: _dependence(*x), point, covariance, warning)


def _is_all_or_none(obligors: Floats, defaults: Floats) -> bool:
    return not ((defaults > 0) & (defaults < obligors)).any()


def _beta_quantities(logs: Floats) -> dict[str, float]:
    a, b = np.exp(logs)
    return _dependence(a / (a + b), a * (a + 1) / ((a + b) * (a + b + 1))) | {"a": a, "b": b}


def _beta_rows(group: str, obligors: Floats, defaults: Floats) -> list[_Row]:
    if _is_all_or_none(obligors, defaults):
        return [_Row(group, "beta", "pd", np.nan, warning=_ALL_OR_NONE)]
    (pd,), (dispersion,) = estimate_beta(obligors[None], defaults[None])
    if not dispersion:
        point, variance = np.array([pd]), np.array([[pd * (1 - pd) / obligors.sum()]])
        rows = _with_errors(
            group, "beta", lambda x: _dependence(x[0], x[0] * x[0]), point, variance, _INDEPENDENT
        )
        return list(rows)
    a, b = pd / dispersion, (1 - pd) / dispersion
    covariance = np.linalg.pinv(beta_information(a, b, obligors, defaults)).astype(float)
    return list(_with_errors(group, "beta", _beta_quantities, np.log([a, b]), covariance, ""))


def _normal_quantities(kind: str, point: Floats) -> dict[str, float]:
    mu, sigma = point
    pd, joint_pd = normal_moments(kind, mu, abs(sigma))
    return _dependence(pd, joint_pd if sigma else pd * pd) | {"mu": mu, "sigma": sigma}


def _normal_rows(kind: str, history: History, together: list[int]) -> list[_Row]:
    groups = [history.groups[index] for index in together]
    obligors, defaults = history.obligors[:, together], history.defaults[:, together]
    unbounded = [_Row(group, kind, "pd", np.nan, warning=_ALL_OR_NONE) for group in groups]
    if _is_all_or_none(obligors, defaults):
        return unbounded
    point, information = Likelihood(kind, obligors, defaults).maximise()
    if point[-1] > LARGEST_SIGMA:
        warning = f"Defaults cluster so much that sigma exceeds {LARGEST_SIGMA:g}."
        return [row._replace(warning=warning) for row in unbounded]
    free = slice(None) if point[-1] else slice(-1)
    covariance = np.zeros_like(information)
    covariance[free, free] = np.linalg.pinv(information[free, free])
    quantities, warning = partial(_normal_quantities, kind), "" if point[-1] else _INDEPENDENT
    rows: list[_Row] = []
    for index, group in enumerate(groups):
        own = [index, -1]
        rows += _with_errors(group, kind, quantities, point[own], covariance[own][:, own], warning)
    return rows
