"""True values for small portfolios, straight from each model's definition.

Nothing here uses the package's models or kernels.
"""

from itertools import product

import numpy as np
from scipy import optimize, special, stats


def normal_rule(count=48):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def outcomes(size):
    return np.array(list(product([0, 1], repeat=size)))


def mixed(weights, pds):
    """The chance of each outcome, from (nodes, obligors) conditional pds."""
    rows = outcomes(pds.shape[1])
    return np.array([weights @ np.where(row, pds, 1 - pds).prod(axis=1) for row in rows])


def from_joint(size, all_of):
    """The chance of each outcome, from the chance that all of a set occur (Moebius inversion)."""
    table = np.array([all_of(row == 1) for row in outcomes(size)]).reshape((2,) * size)
    for axis in range(size):
        either, occurs = np.moveaxis(table, axis, 0)
        table = np.moveaxis(np.array([either - occurs, occurs]), 0, axis)
    return np.maximum(table.ravel(), 0)


def factor_chances(pd, loadings, dof=None):
    nodes, weights = normal_rule(40)
    axes = loadings.shape[1] + (dof is not None)
    points = np.array(list(product(nodes, repeat=axes)))
    weights = np.array(list(product(weights, repeat=axes))).prod(axis=1)
    barrier = stats.norm.ppf(pd)
    if dof is not None:
        shock = np.sqrt(stats.chi2.isf(stats.norm.sf(np.maximum(points[:, -1:], -8)), dof) / dof)
        barrier = shock * np.where(
            pd == 0, -np.inf, np.where(pd == 1, np.inf, stats.t.ppf(pd, dof))
        )
    common = points[:, : loadings.shape[1]] @ loadings.T
    return mixed(weights, special.ndtr((barrier - common) / np.sqrt(1 - (loadings**2).sum(axis=1))))


def copula_chances(pd, kind, theta, tail):
    def copula(u):
        if (u == 0).any():
            return 0.0
        if kind == "clayton":
            return (1 + (u**-theta - 1).sum()) ** (-1 / theta)
        return np.exp(-(((-np.log(u)) ** theta).sum() ** (1 / theta)))

    if tail == "lower":
        return from_joint(len(pd), lambda chosen: copula(pd[chosen]))
    return from_joint(len(pd), lambda chosen: copula(1 - pd[chosen]))[::-1]


def link_chances(pd, link, sigma):
    nodes, weights = normal_rule(80)

    def given(p):
        if p in (0, 1):
            return np.full(len(nodes), p)
        mu = optimize.brentq(lambda mu: weights @ link(mu + sigma * nodes) - p, -40, 40)
        return link(mu + sigma * nodes)

    return mixed(weights, np.column_stack([given(p) for p in pd]))


def beta_chances(pd, correlation):
    doubtful, total = (pd > 0) & (pd < 1), 1 / correlation - 1
    mean = pd[doubtful].max(initial=0)

    def all_of(chosen):
        steps = np.arange((chosen & doubtful).sum())
        return pd[chosen & ~doubtful].prod() * ((mean * total + steps) / (total + steps)).prod()

    return from_joint(len(pd), all_of)


def chances(spec, pd, loadings):
    kind = spec["kind"]
    if kind == "independent":
        return mixed(np.ones(1), pd[None, :])
    if kind in ("gaussian", "t"):
        return factor_chances(pd, loadings, spec.get("dof"))
    if kind in ("clayton", "gumbel"):
        return copula_chances(pd, kind, spec["theta"], spec["tail"])
    if kind == "beta":
        return beta_chances(pd, spec["default_correlation"])
    return link_chances(
        pd, special.ndtr if kind == "probit_normal" else special.expit, spec["sigma"]
    )


def severity_law(exposure, lgd, lgd_sd, losses):
    """A scaled beta's mass nearest to each loss; a fixed loss must be one of them."""
    edges = losses + losses[1] / 2
    if not lgd_sd:
        return np.diff(edges > exposure * lgd, prepend=False).astype(float)
    total = lgd * (1 - lgd) / lgd_sd**2 - 1
    # The mirrored beta's cdf keeps the upper tail's digits, and is much quicker than `sf`.
    beyond = special.betainc((1 - lgd) * total, lgd * total, np.clip(1 - edges / exposure, 0, 1))
    return -np.diff(beyond, prepend=1)


class Truth:
    """`by_loan` is (outcomes, loans): the mean loss of each loan in each outcome."""

    step = 0.0  # of the grid that a random LGD was rounded to

    def __init__(self, chances, by_loan):
        self.chances, self.by_loan = chances, by_loan
        self.losses = np.round(by_loan.sum(axis=1), 9)

    @classmethod
    def enumerated(cls, spec, pd, loss, loadings):
        return cls(chances(spec, pd, loadings), outcomes(len(pd)) * loss)

    @classmethod
    def poisson(cls, pd, loss, weights, variance, size=1024):
        """CreditRisk+ on whole losses, by inverting its generating function."""
        sure = np.where(pd == 1, loss, 0)
        powers = np.exp(-2j * np.pi * np.outer(np.arange(size), loss) / size)
        rates, specific = np.where(pd == 1, 0, pd), 1 - weights.sum(axis=1)
        base = 1 - variance * ((powers - 1) * rates) @ weights
        pgf = np.exp(((powers - 1) * rates) @ specific) * (base ** (-1 / variance)).prod(axis=1)
        moments = pgf[:, None] * powers * rates * loss * (specific + (1 / base) @ weights.T)
        masses, moments = np.fft.ifft(pgf).real, np.fft.ifft(moments, axis=0).real
        kept = masses > 1e-14
        truth = cls(masses[kept], moments[kept] / masses[kept, None] + sure)
        truth.losses = np.flatnonzero(kept) + sure.sum()
        return truth

    def with_random_lgd(self, pd, exposure, lgd, lgd_sd, step):
        """The same defaults, where each loses its exposure times a beta LGD, rounded to a grid.

        `by_loan` must be each outcome's numbers of defaults, and these at most 1.
        """
        size = 1 << int(exposure.sum() / step + len(pd) + 1).bit_length()
        losses = step * np.arange(size)
        laws = [severity_law(*loan, losses) for loan in zip(exposure, lgd, lgd_sd, strict=True)]
        plain, weighted = np.fft.rfft(laws), np.fft.rfft(laws * losses)
        total, parts = 0, np.zeros_like(plain)
        for chance, row in zip(self.chances, self.by_loan > 0, strict=True):
            for k in np.flatnonzero(row):
                parts[k] += chance * weighted[k] * plain[row & (np.arange(len(pd)) != k)].prod(0)
            total = total + chance * plain[row].prod(axis=0)
        return Truth.on_grid(losses, np.fft.irfft(total), np.fft.irfft(parts).T)

    @classmethod
    def poisson_with_random_lgd(cls, pd, exposure, lgd, lgd_sd, weights, variance, step):
        losses = step * np.arange(1 << int(12 * exposure.sum() / step).bit_length())
        laws = [severity_law(*loan, losses) for loan in zip(exposure, lgd, lgd_sd, strict=True)]
        plain, weighted = np.fft.rfft(laws).T, np.fft.rfft(laws * losses).T
        specific, base = 1 - weights.sum(axis=1), 1 - variance * ((plain - 1) * pd) @ weights
        pgf = np.exp(((plain - 1) * pd) @ specific) * (base ** (-1 / variance)).prod(axis=1)
        parts = pgf[:, None] * weighted * pd * (specific + (1 / base) @ weights.T)
        return cls.on_grid(losses, np.fft.irfft(pgf), np.fft.irfft(parts, axis=0))

    @classmethod
    def on_grid(cls, losses, masses, moments):
        kept = masses > 1e-16
        truth = cls(masses[kept], moments[kept] / masses[kept, None])
        truth.losses, truth.step = losses[kept], losses[1]
        return truth

    def tranche_loss(self, low, high):
        return self.chances @ np.clip((self.losses - low) / (high - low), 0, 1)

    def var_contributions(self, level):
        at = self.losses == self.var(level)
        return np.average(self.by_loan[at], axis=0, weights=self.chances[at])

    def covariances(self):
        return (self.chances * (self.losses - self.chances @ self.losses)) @ self.by_loan

    def tail(self, x):
        return self.chances[self.losses >= x - 1e-9].sum()

    def var(self, level):
        order = np.argsort(self.losses)
        return self.losses[order][np.argmax(np.cumsum(self.chances[order]) >= level - 1e-12)]

    def contributions(self, level):
        var = self.var(level)
        at, above = self.losses == var, self.losses > var
        share = (1 - level - self.chances[above].sum()) / self.chances[at].sum()
        return (self.chances * (above + share * at)) @ self.by_loan / (1 - level)

    def es(self, level):
        return self.contributions(level).sum()

    def tail_mean(self, level):
        reached = self.losses >= self.var(level)
        at_var, *after = self.chances[reached][:2]
        if self.step and after and at_var < 2 * after[0]:
            return self.es(level)  # What the grid makes an atom is a stretch of a density.
        return np.average(self.losses[reached], weights=self.chances[reached])

    @property
    def sd(self):
        return np.sqrt(self.chances @ (self.losses - self.chances @ self.losses) ** 2)
