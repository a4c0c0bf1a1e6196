"""One method's rows of the fit's table: estimates, standard errors and intervals."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.calibration.beta_likelihood import LARGEST_DISPERSION, BetaCounts
from rarecredit.calibration.moments import covariance_of_means
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.calibration.profile import Interval, Region
from rarecredit.calibration.rate_likelihood import BetaRates, NormalRates
from rarecredit.models.kinds.matching import LARGEST_SIGMA, normal_moments

_INDEPENDENT = (
    "Defaults vary no more than independent ones would, so the likelihood is largest at "
    "correlation 0, where that has no standard error."
)
_NEGATIVE = "The correlation is negative, which no mixture can match."
_STEP = 1e-5  # of a standard error, in a central difference

Quantities = Callable[[Floats], dict[str, float]]


class Row(NamedTuple):
    group: str
    method: str
    parameter: str
    estimate: float
    std_error: float = np.nan
    warning: str = ""
    ci_low: float = np.nan
    ci_high: float = np.nan


def moment_rows(group: str, yearly: Floats) -> list[Row]:
    """`yearly` holds each year's shares of obligors, and of pairs of them, that defaulted."""
    point = np.nanmean(yearly, axis=1) + 0.0  # Not -0.0.
    covariance = covariance_of_means(yearly)
    rows = _rows(group, "moments", lambda x: _dependence(*x), point, covariance, {})
    is_negative = point[1] < point[0] ** 2 * (1 - 1e-12)
    return [row._replace(warning=_NEGATIVE) for row in rows] if is_negative else rows


def beta_rows(group: str, likelihood: BetaCounts | BetaRates) -> list[Row]:
    pd, dispersion = likelihood.maximise()
    low, high = Region(likelihood, dispersion, LARGEST_DISPERSION).scales
    intervals = {"default_correlation": (_share(low), _share(high))}
    if not dispersion:
        assert isinstance(likelihood, BetaCounts)
        variance = np.array([[pd * (1 - pd) / likelihood.obligors.sum()]])
        rows = _rows(group, "beta", _independent, np.array([pd]), variance, intervals)
        return _at_independence(rows)
    a, b = pd / dispersion, (1 - pd) / dispersion
    covariance = np.linalg.pinv(likelihood.information(a, b)).astype(float)
    return _rows(group, "beta", _beta_quantities, np.log([a, b]), covariance, intervals)


def normal_rows(groups: list[str], likelihood: Likelihood | NormalRates) -> list[Row]:
    """The groups share one sigma."""
    kind = likelihood.kind
    point, information = likelihood.maximise()
    if point[-1] > LARGEST_SIGMA:
        warning = f"Defaults cluster so much that sigma exceeds {LARGEST_SIGMA:g}."
        return [Row(group, kind, "pd", np.nan, warning=warning) for group in groups]
    free = slice(None) if point[-1] else slice(-1)
    covariance = np.zeros_like(information)
    covariance[free, free] = np.linalg.pinv(information[free, free])
    quantities = partial(_normal_quantities, kind)
    region = Region(likelihood, point[-1], LARGEST_SIGMA)
    low, high = region.scales

    def correlation(mu: float, sigma: float) -> float:
        # The correlation is even in mu, and a pd near 1 would lose its digits.
        pd, joint_pd = normal_moments(kind, -abs(mu), sigma)
        return (joint_pd / pd - pd) / (1 - pd) if pd else 0.0

    rows: list[Row] = []
    for index, group in enumerate(groups):
        own = [index, -1]
        intervals = {
            "default_correlation": region.correlations(index, correlation),
            "sigma": (low, high),
            "asset_correlation": (_share(low**2), _share(high**2)),
        }
        rows += _rows(group, kind, quantities, point[own], covariance[own][:, own], intervals)
    return rows if point[-1] else _at_independence(rows)


def _at_independence(rows: list[Row]) -> list[Row]:
    """On the edge of its range, a measure of dependence has no standard error."""
    return [
        row._replace(
            warning=_INDEPENDENT,
            std_error=row.std_error if row.parameter in {"pd", "mu"} else np.nan,
        )
        for row in rows
    ]


def _rows(
    group: str,
    method: str,
    quantities: Quantities,
    point: Floats,
    covariance: Floats,
    intervals: Mapping[str, Interval],
) -> list[Row]:
    """Standard errors by the delta method. A parameter of variance 0 counts as fixed."""
    steps = np.diag(_STEP * np.fmin(np.sqrt(np.abs(covariance.diagonal())), 1))
    values = quantities(point)
    slopes = np.zeros((len(values), len(point)))
    for index in np.flatnonzero(steps.diagonal() > 0):
        above, below = quantities(point + steps[index]), quantities(point - steps[index])
        slopes[:, index] = [(above[key] - below[key]) / (2 * steps[index, index]) for key in values]
    rows = []
    for (parameter, value), slope in zip(values.items(), slopes, strict=True):
        variance = slope @ covariance @ slope
        error = np.sqrt(variance) if variance >= 0 else np.nan
        interval = intervals.get(parameter, (np.nan, np.nan))
        rows.append(Row(group, method, parameter, float(value), float(error), "", *interval))
    return rows


def _share(odds: float) -> float:
    return odds / (1 + odds) if odds < np.inf else 1.0


def _dependence(pd: float, joint_pd: float) -> dict[str, float]:
    correlation = (joint_pd - pd * pd) / (pd - pd * pd)
    return {"pd": pd, "joint_pd": joint_pd, "default_correlation": correlation}


def _independent(point: Floats) -> dict[str, float]:
    return _dependence(point[0], point[0] * point[0])


def _beta_quantities(logs: Floats) -> dict[str, float]:
    a, b = np.exp(logs)
    return _dependence(a / (a + b), a * (a + 1) / ((a + b) * (a + b + 1))) | {"a": a, "b": b}


def _normal_quantities(kind: str, point: Floats) -> dict[str, float]:
    mu, sigma = point
    pd, joint_pd = normal_moments(kind, mu, abs(sigma))
    quantities = _dependence(pd, joint_pd if sigma else pd * pd) | {"mu": mu, "sigma": sigma}
    if kind == "probit_normal":
        quantities["asset_correlation"] = _share(sigma**2)
    return quantities
