"""Maximum likelihood for the probit-normal and logit-normal mixtures.

In year t, an obligor of group g defaults with probability h(mu_g + sigma Z_t). Counts are
(years, groups), and the parameters are each group's mu, then sigma.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.calibration.beta_likelihood import NEGLIGIBLE_GAIN
from rarecredit.calibration.profile import Slice

_NODES = 241
# A year's peak is sought within this many standard deviations, on fewer nodes that zoom in on it.
_REACH = 40.0
_SEARCH_NODES = 41
_MOST_ZOOMS = 12
_NEGLIGIBLE_LOG = 36.0  # below the peak, where a node adds nothing to a float's digits
_HIGHEST_SCORE = 35  # beyond which erfcx would overflow, and the slope is 0 in any case
_FIRST_SIGMA = 0.5
_MOST_NEWTON_STEPS = 50
_CONVERGED_GAIN = 1e-3  # in log likelihood, which the last step's estimate then adds


@dataclass(frozen=True)
class Likelihood:
    """Each group needs a default and a survivor, or its mu is infinite."""

    kind: str
    obligors: Floats
    defaults: Floats
    _solved: dict[float, Floats] = field(default_factory=dict)  # the best mus, by sigma

    @property
    def years(self) -> int:
        return int(self.obligors.any(axis=1).sum())

    @property
    def _independent_mu(self) -> Floats:
        pooled = self.defaults.sum(axis=0) / self.obligors.sum(axis=0)
        return np.asarray(
            (special.ndtri if self.kind == "probit_normal" else special.logit)(pooled)
        )

    def _log_link(self, x: Floats) -> Floats:
        link = special.log_ndtr if self.kind == "probit_normal" else special.log_expit
        return np.asarray(link(x))

    def _link_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of log h."""
        if self.kind == "probit_normal":
            bounded = np.minimum(x, _HIGHEST_SCORE)
            ratio = math.sqrt(2 / math.pi) / special.erfcx(-bounded / math.sqrt(2))
            return ratio, -ratio * (x + ratio)
        return special.expit(-x), -special.expit(x) * special.expit(-x)

    def given_scores(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Each year's log likelihood if its groups' pds are h(x), for x of (years, ..., groups).

        Then its first two derivatives, as all groups' x move together.
        """
        shape = (len(x), *[1] * (x.ndim - 2), -1)
        lost = self.defaults.reshape(shape)
        kept = self.obligors.reshape(shape) - lost
        up, down = self._link_slopes(x), self._link_slopes(-x)
        return (
            (lost * self._log_link(x) + kept * self._log_link(-x)).sum(axis=-1),
            (lost * up[0] - kept * down[0]).sum(axis=-1),
            (lost * up[1] + kept * down[1]).sum(axis=-1),
        )

    def _log_integrand(self, parameters: Floats, z: Floats) -> Floats:
        """`z` and the result are (years, nodes)."""
        x = parameters[:-1] + parameters[-1] * z[:, :, None]
        lost, kept = self.defaults[:, None], (self.obligors - self.defaults)[:, None]
        total = (lost * self._log_link(x) + kept * self._log_link(-x)).sum(axis=2)
        return np.asarray(total - z * z / 2 - math.log(2 * math.pi) / 2)

    def _nodes(self, parameters: Floats) -> Floats:
        """Even nodes over each year's peak, which a large cohort makes very narrow.

        The integrand is log-concave, so zooming in on its largest values cannot lose the peak.
        """
        years = np.arange(len(self.obligors))
        low, high = np.full(len(years), -_REACH), np.full(len(years), _REACH)
        for _ in range(_MOST_ZOOMS):
            z = np.linspace(low, high, _SEARCH_NODES, axis=1)
            logs = self._log_integrand(parameters, z)
            matters = logs >= logs.max(axis=1, keepdims=True) - _NEGLIGIBLE_LOG
            low = z[years, np.maximum(matters.argmax(axis=1) - 1, 0)]
            high = z[years, -1 - np.maximum(matters[:, ::-1].argmax(axis=1) - 1, 0)]
            if (matters.sum(axis=1) > _SEARCH_NODES // 4).all():
                break
        return np.linspace(low, high, _NODES, axis=1)

    def evaluate(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood without binomial coefficients, its gradient and its Hessian.

        The derivatives are means over each year's factor given its defaults (Louis's formula).
        """
        z = self._nodes(parameters)
        logs = self._log_integrand(parameters, z)
        value = (special.logsumexp(logs, axis=1) + np.log(z[:, 1] - z[:, 0])).sum()
        weights = special.softmax(logs, axis=1)[:, :, None]
        z = z[:, :, None]
        x = parameters[:-1] + parameters[-1] * z
        lost, kept = self.defaults[:, None], (self.obligors - self.defaults)[:, None]
        up, down = self._link_slopes(x), self._link_slopes(-x)
        slope = lost * up[0] - kept * down[0]
        bend = weights * (lost * up[1] + kept * down[1])
        scores = np.concatenate([slope, z * slope.sum(axis=2, keepdims=True)], axis=2)
        means = (weights * scores).sum(axis=1, keepdims=True)
        spread = (np.sqrt(weights) * (scores - means)).reshape(-1, len(parameters))
        hessian = np.diag([*bend.sum(axis=(0, 1)), (bend * z * z).sum()])
        hessian[-1, :-1] = hessian[:-1, -1] = (bend * z).sum(axis=(0, 1))
        return float(value), means.sum(axis=(0, 1)), hessian + spread.T @ spread

    def maximise(self) -> tuple[Floats, Floats]:
        """The parameters and their observed information. Without overdispersion sigma is 0."""

        @lru_cache(maxsize=2)
        def at(point: tuple[float, ...]) -> tuple[float, Floats, Floats]:
            return self.evaluate(np.array(point))

        mu = self._independent_mu
        best = optimize.minimize(
            lambda point: -at(tuple(point))[0],
            np.array([*mu, _FIRST_SIGMA]),
            method="trust-exact",
            jac=lambda point: -at(tuple(point))[1],
            hess=lambda point: -at(tuple(point))[2],
            options={"gtol": 1e-7, "max_trust_radius": 2.0, "maxiter": 200},
        )
        point = (*mu, 0.0)
        if -best.fun > at(point)[0] + NEGLIGIBLE_GAIN:
            point = (*best.x[:-1], abs(best.x[-1]))  # The likelihood is even in sigma.
        return np.array(point), -at(point)[2]

    def at_scale(self, scale: float) -> Slice:
        """By Newton's method, from the nearest sigma solved. The likelihood is concave in mu."""
        nearest = min(self._solved, key=lambda sigma: abs(sigma - scale), default=None)
        mu = self._independent_mu if nearest is None or not scale else self._solved[nearest]
        for _ in range(_MOST_NEWTON_STEPS):
            value, gradient, hessian = self.evaluate(np.append(mu, scale))
            covariance = np.linalg.pinv(-hessian[:-1, :-1], hermitian=True)
            step = covariance @ gradient[:-1]
            gain = float(step @ gradient[:-1] / 2)
            mu = mu + step / max(1, np.abs(step).max() / (1 + scale))
            if gain < _CONVERGED_GAIN:
                break
        self._solved[scale] = mu
        return Slice(value + gain, mu, np.sqrt(np.abs(covariance.diagonal())))
