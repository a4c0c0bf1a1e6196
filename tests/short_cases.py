"""Small random books of long and short positions, with true values from the definition.

A position loses its signed exposure times its LGD. Nothing here uses the package's models.
"""

import numpy as np

from rarecredit.portfolio.portfolio import Portfolio
from tests import oracle, state_oracle
from tests.state_cases import MATRIX, RATINGS

STEP = 2.0**-7
_POINTS = 2**14  # of a grid that wraps around, so that its upper half stands for gains
_LOSSES = STEP * np.fft.fftfreq(_POINTS, 1 / _POINTS)

# Rows 0 and 1 are one obligor's, row 2 is a pool of two, and rows 5 and 6 have the pds 1 and 0.
_OBLIGOR = np.array([0, 0, 1, 2, 3, 4, 5])
_POOL_SIZE = np.array([1, 1, 2, 1, 1, 1, 1])
# The same with the pool written out: each position's row, and the obligor that decides it.
_ROW = np.array([0, 1, 2, 2, 3, 4, 5, 6])
_MEMBER = np.array([0, 0, 1, 2, 3, 4, 5, 6])
_FIRST_ROW = np.array([0, 2, 2, 3, 4, 5, 6])


def book(spec, shape, seed):
    """A portfolio and its truth. The `shape` is "whole", "real" or "random LGD"."""
    rng = np.random.default_rng(seed)
    sign = np.append([1, -1], rng.permutation([1, 1, -1]))
    sign = np.append(sign, rng.choice([-1, 1], 2))
    size = sign * (rng.uniform(2, 8, 7) if shape == "real" else 2.0 * rng.integers(1, 5, 7))
    pd = np.append(rng.uniform(0.05, 0.3, 1 if spec["kind"] == "beta" else 4) * np.ones(4), [1, 0])
    loading = rng.uniform(0.2, 0.6, (6, 2 if "factor_correlation" in spec else 1))
    lgd = np.full(7, 0.5)
    lgd_sd = np.zeros(7)
    if shape == "random LGD":
        lgd = rng.choice([0.25, 0.375, 0.625], 7)
        lgd_sd = rng.uniform(0.1, 0.25, 7) * (("lgd_link" in spec) | (rng.random(7) < 0.8))
    rating = np.array([1, 2, 1, 2, 2, 0])[_OBLIGOR]
    values = 9.0 - np.cumsum(rng.integers(0, 3, (7, 3)), axis=1)
    columns = {f"value_{name}": v.astype(str) for name, v in zip(RATINGS, values.T, strict=True)}
    portfolio = Portfolio.from_arrays(
        pd[_OBLIGOR],
        size * _POOL_SIZE,
        lgd=lgd,
        lgd_sd=lgd_sd,
        pool_size=_POOL_SIZE,
        loadings=dict(zip("ab", loading[_OBLIGOR].T, strict=False)),
        columns=columns | {"obligor": _OBLIGOR.astype(str), "rating": np.array(RATINGS)[rating]},
        negative="short",
    )
    pd = portfolio.pd[_FIRST_ROW]
    loading = portfolio.loadings[_FIRST_ROW]
    rows = np.column_stack([pd, 1 - pd])
    changes = np.zeros((7, 2))
    if "transitions" in spec:
        moves = np.array([MATRIX["rows"][RATINGS[own]][2::-1] for own in rating[_FIRST_ROW]])
        rows = np.column_stack([pd, moves * ((1 - pd) / moves.sum(axis=1))[:, None]])
        fall = values[np.arange(7), rating, None] - values[:, ::-1]
        changes = np.column_stack([np.zeros(7), fall * (sign / _POOL_SIZE)[:, None]])
    positions = size[_ROW], lgd[_ROW], lgd_sd[_ROW], changes[_ROW]
    if shape == "random LGD":
        truth = _on_grid(*_conditions(spec, rows, loading, lgd[_ROW]), *positions)
    else:
        truth = _enumerated(spec, rows, loading, *positions)
    truth.by_loan = truth.by_loan @ np.eye(7)[_ROW]
    return portfolio, truth


def _enumerated(spec, rows, loading, size, lgd, _, changes):
    if "transitions" in spec:
        ends, chances = _migrations(spec, rows, loading)
    else:
        ends = 1 - oracle.outcomes(len(rows))
        chances = oracle.chances(spec, rows[:, 0], loading)
    losses = np.column_stack([size * lgd, changes[:, 1:]])
    kept = chances > 1e-15
    return oracle.Truth(chances[kept], losses[np.arange(len(size)), ends[kept][:, _MEMBER]])


def _migrations(spec, rows, loading):
    """The sure default is left out of the enumeration, which it would make four times as long."""
    others = rows[:, 0] < 1
    ends, chances = state_oracle.outcomes(rows[others], loading[others], spec.get("dof"))
    return np.insert(ends, others.argmin(), 0, axis=1), chances


def _conditions(spec, rows, loading, lgd):
    """Weights, each with the chances and the mean LGDs under which obligors are independent."""
    if "transitions" not in spec and "lgd_link" not in spec:
        defaults = oracle.outcomes(len(rows))
        weights = oracle.chances(spec, rows[:, 0], loading)
        kept = weights > 1e-15
        return weights[kept], np.stack([defaults, 1 - defaults], axis=2)[kept], [lgd] * kept.sum()
    factor, weights = oracle.normal_rule(32)
    means = [lgd] * len(factor)
    if "lgd_link" in spec:
        means = state_oracle.linked_lgds(rows[_MEMBER, 0], lgd, loading[_MEMBER, 0], factor)
    chances = state_oracle.state_chances(rows, loading, None, factor[:, None])
    return weights, chances, np.clip(means, 1e-9, 1 - 1e-9)


def _spectra(size, lgd, lgd_sd):
    """Of a signed exposure times its LGD: the law, and the law weighted by the loss."""
    law = np.zeros(_POINTS)
    steps = np.arange(int(abs(size) / STEP) + 2)
    law[int(np.sign(size)) * steps] = oracle.severity_law(abs(size), lgd, lgd_sd, STEP * steps)
    return np.fft.rfft([law, law * _LOSSES])


def _on_grid(weights, chances, means, size, lgd, lgd_sd, changes):
    # By position and state. Those of default are filled in below.
    plain = np.exp(-2j * np.pi * changes[..., None] / STEP * np.fft.rfftfreq(_POINTS))
    weighted = changes[..., None] * plain
    whole = parts = 0
    for index, (weight, given, mean) in enumerate(zip(weights, chances, means, strict=True)):
        if index == 0 or (mean != means[index - 1]).any():
            sd = lgd_sd * np.sqrt(mean * (1 - mean) / (lgd * (1 - lgd)))
            plain[:, 0], weighted[:, 0] = np.stack(list(map(_spectra, size, mean, sd)), axis=1)
        # Only the first two positions share an obligor.
        together = np.concatenate([plain[:1] * plain[1:2], plain[2:]])
        factors = np.einsum("ks,ksf->kf", given, together)
        own = np.concatenate([weighted[:2] * plain[1::-1], weighted[2:]])
        others = np.array([np.delete(factors, k, axis=0).prod(axis=0) for k in range(len(given))])
        whole = whole + weight * others[0] * factors[0]
        parts = parts + weight * others[_MEMBER] * np.einsum("ls,lsf->lf", given[_MEMBER], own)
    order = np.argsort(_LOSSES)
    masses, moments = np.fft.irfft(whole)[order], np.fft.irfft(parts).T[order]
    truth = oracle.Truth.on_grid(_LOSSES[order], masses, moments)
    truth.step = STEP
    return truth
