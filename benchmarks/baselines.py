"""The same algorithms in NumPy, vectorised over replications. Each returns its scores."""

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.portfolio.portfolio import Portfolio

_CHUNK = 128  # the fastest size tried: a chunk's arrays stay in cache


def zv_hybrid(portfolio: Portfolio, threshold: float, count: int, seed: int) -> Floats:
    """In `exposure_desc` order, with scipy's incomplete beta function at each step."""
    rng, order = np.random.default_rng(seed), np.lexsort((-portfolio.pd, -portfolio.exposure))
    pds, losses = portfolio.pd[order], portfolio.exposure[order]
    needed, weights = np.full(count, float(threshold)), np.ones(count)
    for step, (p, c) in enumerate(zip(pds, losses, strict=True)):
        live = np.flatnonzero(needed > 0)
        v, p_rest, c_rest = needed[live], pds[step + 1 :], losses[step + 1 :]
        q = np.ones(len(live))
        if c_rest.size:
            mean, both = c_rest @ p_rest, np.array([v - c, v])
            if c_rest[0] == c_rest[-1]:
                trials, k, chance = len(c_rest), np.ceil(both / c_rest[0]), p_rest.mean()
            else:
                trials = c_rest.sum()
                size = c_rest**2 @ (p_rest * (1 - p_rest)) / mean + mean / trials
                k, chance = both / size, mean / (size * trials)
            k = np.clip(k, 1e-300, trials)
            struck, spared = np.maximum(special.betainc(k, trials - k + 1, chance), 1e-300)
            guided = np.clip(p * struck / (p * struck + (1 - p) * spared), p, 0.99)
            q = np.where(v > c_rest.sum(), 1.0, guided)
        defaults = rng.random(len(live)) < q
        weights[live] *= np.where(defaults, p, 1 - p) / np.where(defaults, q, 1 - q)
        needed[live] -= c * defaults
    return np.asarray(weights * (needed <= 0))


def two_step(
    portfolio: Portfolio, threshold: float, shift: Floats, count: int, seed: int
) -> Floats:
    """Glasserman and Li's algorithm. Only the scenarios that need a tilt solve for one, with a few
    Newton steps and one exponential for each distinct exposure."""
    rng, loss = np.random.default_rng(seed), portfolio.exposure
    noise = np.sqrt(1 - (portfolio.loadings**2).sum(axis=1))
    offset, slopes = special.ndtri(portfolio.pd) / noise, portfolio.loadings.T / noise
    sizes, size_of = np.unique(loss, return_inverse=True)
    scores = []
    for _ in range(count // _CHUNK):
        z = shift + rng.standard_normal((_CHUNK, len(shift)))
        q = special.ndtr(offset - z @ slopes)
        log_weights, theta = shift @ shift / 2 - z @ shift, np.zeros(_CHUNK)
        rows = np.flatnonzero(q @ loss < threshold)
        p = q[rows]
        tilted, normalisers = p, np.ones_like(p)
        for _ in range(3):
            mean = np.maximum(tilted @ loss, 1e-200)
            variance = np.maximum((tilted - tilted * tilted) @ loss**2, 1e-200)
            step = np.clip(np.log(threshold / mean) * mean / variance, -1, 1)
            theta[rows] = np.maximum(theta[rows] + step, 0)
            grown = p * np.exp(theta[rows, None] * sizes)[:, size_of]
            normalisers = 1 - p + grown
            tilted = grown / normalisers
        q[rows] = tilted
        log_weights[rows] += np.log(normalisers).sum(axis=1)
        total = (rng.random(q.shape) < q) @ loss
        scores.append(np.exp(np.where(total >= threshold, log_weights - theta * total, -np.inf)))
    return np.concatenate(scores)


def splitting(portfolio: Portfolio, threshold: float, runs: int, seed: int) -> Floats:
    """A fixed effort of 1000 paths at ten equal times, under the Gaussian model."""
    rng, (size, factors) = np.random.default_rng(seed), portfolio.loadings.shape
    noise, barrier = np.sqrt(1 - (portfolio.loadings**2).sum(axis=1)), -special.ndtri(portfolio.pd)
    scores = np.ones(runs)
    for run in range(runs):
        values = np.zeros((1000, factors + size))
        for _ in range(10):
            values += rng.standard_gamma(0.1, values.shape)
            x = special.ndtri(np.minimum(np.exp(-values), 1 - 2**-53))
            assets = x[:, :factors] @ portfolio.loadings.T + noise * x[:, factors:]
            alive = np.flatnonzero((assets > barrier) @ portfolio.exposure >= threshold)
            scores[run] *= len(alive) / 1000
            values = values[rng.choice(alive, 1000)]
    return scores
