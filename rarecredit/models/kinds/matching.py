"""Parameters that give a mixture a wanted pd and default correlation."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.integration.nodes import Nodes

LARGEST_SIGMA = 30.0
_MOST_STEPS = 4000  # Brent's method can need the square of the 60 steps that bisection would


def beta_parameters(pd: float, correlation: float) -> tuple[float, float]:
    total = 1 / correlation - 1
    return pd * total, (1 - pd) * total


def _normal_rule(sigma: float) -> tuple[Floats, Floats]:
    """A trapezoid rule for E f(sigma Z), fine enough for any f that bends on the scale of 1."""
    nodes = Nodes(0.4 / max(sigma, 1.0), 14)
    return sigma * nodes.scores, nodes.masses()


def normal_moments(kind: str, mu: float, sigma: float) -> tuple[float, float]:
    """The pd and the joint pd of h(mu + sigma Z), for probit_normal or logit_normal."""
    nodes, weights = _normal_rule(sigma)
    pds = (special.ndtr if kind == "probit_normal" else special.expit)(mu + nodes)
    return float(weights @ pds), float(weights @ pds**2)


def marginal_pd(kind: str, mu: Floats, sigma: float) -> Floats:
    if kind == "probit_normal":
        return np.asarray(special.ndtr(mu / math.hypot(1, sigma)))
    total = np.zeros_like(mu)
    for node, weight in zip(*_normal_rule(sigma), strict=True):
        total += weight * special.expit(mu + node)
    return np.minimum(total, 1.0)


def location_for(kind: str, pd: Floats, sigma: float) -> Floats:
    """The mu at which h(mu + sigma Z) has the mean pd."""
    if kind == "probit_normal":
        return np.asarray(special.ndtri(pd) * math.hypot(1, sigma))
    distinct, index = np.unique(pd, return_inverse=True)
    # The log of the mean is concave in mu, so Newton's method converges from any start.
    wanted = np.log(np.minimum(distinct, 1 - distinct))
    mu = special.logit(np.exp(wanted))
    for _ in range(100):
        mean = np.zeros_like(mu)
        rate = np.zeros_like(mu)
        for node, weight in zip(*_normal_rule(sigma), strict=True):
            pds = special.expit(mu + node)
            mean += weight * pds
            rate += weight * pds * (1 - pds)
        step = np.clip((wanted - np.log(mean)) * mean / rate, -10 - 3 * sigma, 10 + 3 * sigma)
        mu += step
        if np.abs(step).max(initial=0) < 1e-11:
            break
    return np.asarray(np.where(distinct > 0.5, -mu, mu)[index])


def solve_for_correlation(
    joint_pd: Callable[[float], float], pd: float, correlation: float, largest: float
) -> float:
    """The parameter, from 0 to `largest`, at which the rising `joint_pd` gives the correlation."""

    def excess(parameter: float) -> float:
        reached = (joint_pd(parameter) - pd * pd) / (pd - pd * pd) if parameter else 0.0
        return reached - correlation

    if excess(largest) < 0:
        raise InputError.of(
            "out_of_range",
            Key("model.default_correlation"),
            f": at pd {pd:.3g} this model reaches at most "
            f"{excess(largest) + correlation:.3f}. Lower it.",
        )
    return float(optimize.brentq(excess, 0, largest, xtol=1e-14, maxiter=_MOST_STEPS))


def normal_parameters(kind: str, pd: float, correlation: float) -> tuple[float, float]:
    """The mu and sigma of probit_normal or logit_normal."""

    def mu(sigma: float) -> float:
        return float(location_for(kind, np.array([pd]), sigma)[0])

    sigma = solve_for_correlation(
        lambda sigma: normal_moments(kind, mu(sigma), sigma)[1], pd, correlation, LARGEST_SIGMA
    )
    return mu(sigma), sigma


def matching_pd(pd: Floats, notes: list[str]) -> float:
    """The pd at which a default correlation is matched."""
    if not pd.size:
        return 0.5
    if np.ptp(pd) > 1e-9 * pd.max():
        notes.append(f"The default correlation holds at the mean pd, {pd.mean():.4g}.")
    return float(pd.mean())
