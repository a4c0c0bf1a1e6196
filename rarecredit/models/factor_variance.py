"""The loss variance of a Gaussian or t factor model, without simulation.

Given the shock, two defaults have the covariance sum_m rho^m h_m(d_i) h_m(d_j), with rho their
asset correlation, d their default points and h_m = phi He_(m-1) / sqrt(m!) (Mehler's formula).
Obligors that share a direction add up before any pair is formed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.models.latent import LatentModel, runs_of_equal_rows
from rarecredit.numerics.jit import summing_kernel
from rarecredit.numerics.quadrature import expectation, reach_for
from rarecredit.numerics.subsample import systematic_sample

_MOST_GROUPS = 2000
_SERIES_UP_TO = 0.98


class _Kinds(NamedTuple):
    """Obligors that differ only in their loss: its sum, and the sum of its squares."""

    point: Floats
    strength: Floats
    group: Ints
    stake: Floats
    squares: Floats


def factor_variance(model: LatentModel) -> float:
    """Exact up to 2000 distinct directions; beyond, the small high-order terms are subsampled."""
    order, starts = runs_of_equal_rows(model.group, model.offset, model.slope)
    one, loss = order[starts[:-1]], model.book.loss[order]
    noise = 1 / np.hypot(1, model.slope[one])
    kinds = _Kinds(
        model.offset[one] * noise,
        model.slope[one] * noise,
        model.group[one],
        np.add.reduceat(loss, starts[:-1]),
        np.add.reduceat(loss**2, starts[:-1]),
    )
    strongest = float((kinds.strength**2).max())
    if strongest > _SERIES_UP_TO and len(one) > (1500 if model.shock is None else 300):
        strongest = min(strongest, 0.999)
    elif strongest > _SERIES_UP_TO:
        strongest = 1.0
    covariance = (
        _Pairs(kinds, model.directions) if strongest == 1 else _Series(kinds, model, strongest)
    )
    mean = model.book.mean - model.book.sure_mean

    def given_scale(scale: float) -> float:
        points = np.clip(kinds.point * scale, -38, 38)
        pd = special.ndtr(points)
        own = kinds.squares @ (pd * special.ndtr(-points))
        return float((kinds.stake @ pd - mean) ** 2 + own + covariance(points))

    if (shock := model.shock) is None:
        return given_scale(1.0)
    size = np.array([model.book.loss**2 @ model.book.pd])
    reach = reach_for(size[0] / loss.sum() ** 2 * 1e3)
    return float(expectation(lambda y: np.array([given_scale(shock(y)[0])]), 1, size, reach)[0])


@summing_kernel
def _high_orders(
    kinds: _Kinds,
    points: Floats,
    sample: Ints,
    inflate: Floats,
    cosines: Floats,
    first: Floats,
    terms: int,
) -> float:
    """Fill `first` with orders 1 and 2 by group, and return all else of the series."""
    _, strength, group, stake, squares = kinds
    previous, current = np.zeros(len(points)), np.empty(len(points))
    for k in range(len(points)):
        current[k] = strength[k] * math.exp(-0.5 * points[k] ** 2) / math.sqrt(2 * math.pi)
    powers, sampled, by_group = cosines.copy(), inflate.copy(), first[0].copy()
    total, scale, negligible = 0.0, 0.0, 0
    for m in range(1, terms):
        by_group[:] = 0.0
        term, lag, shrink = 0.0, math.sqrt(m - 1), 1 / math.sqrt(m)
        for k in range(len(points)):
            by_group[group[k]] += stake[k] * current[k]
            term -= squares[k] * current[k] ** 2
            following = (points[k] * current[k] - lag * strength[k] * previous[k]) * strength[k]
            previous[k], current[k] = current[k], following * shrink
        for index in range(len(by_group)):
            if m <= 2:
                first[m - 1, index] = by_group[index]
                scale += by_group[index] ** 2
            else:
                term += by_group[index] ** 2
        for row in range(len(sample)):
            sampled[row] = by_group[sample[row]] * inflate[row]
            paired = 0.0
            for column in range(row):
                paired += powers[row, column] * sampled[column]
                power = powers[row, column] * cosines[row, column]
                powers[row, column] = power if abs(power) > 1e-100 else 0.0
            term += 2 * paired * sampled[row] * (m > 2)
        total += term / m
        negligible = negligible + 1 if abs(term) <= 1e-10 * m * scale else 0
        if negligible == 4:
            break
    return total


class _Series:
    """The sum of covariances between different obligors, by Mehler's formula."""

    def __init__(self, kinds: _Kinds, model: LatentModel, strongest: float) -> None:
        self.kinds, self.directions = kinds, model.directions
        self.terms = 8 + int(math.log(1e-8) / math.log(max(strongest, 1e-3)))
        groups = len(self.directions)
        self.sample, self.inflate = np.arange(groups), np.ones(groups)
        if groups > _MOST_GROUPS:
            stakes = np.bincount(model.group, model.book.pd**0.7 * model.book.loss, groups)
            self.sample, self.inflate = systematic_sample(np.asarray(stakes), _MOST_GROUPS)
        self.cosines = self.directions[self.sample] @ self.directions[self.sample].T

    def __call__(self, points: Floats) -> float:
        first = np.zeros((2, len(self.directions)))
        rest = _high_orders(
            self.kinds, points, self.sample, self.inflate, self.cosines, first, self.terms
        )
        linear = np.sum((first[0] @ self.directions) ** 2)
        quadratic = np.sum(((self.directions.T * first[1]) @ self.directions) ** 2)
        return float(linear + quadratic / 2 + rest)


class _Pairs:
    """The same sum pair by pair, for correlations at which the series is too slow."""

    def __init__(self, kinds: _Kinds, directions: Floats) -> None:
        self.first, self.second = np.triu_indices(len(kinds.stake))
        loadings = kinds.strength[:, None] * directions[kinds.group]
        self.rho = np.clip(loadings @ loadings.T, -1, 1)[self.first, self.second]
        weight = 2 * np.outer(kinds.stake, kinds.stake) - np.diag(kinds.stake**2 + kinds.squares)
        self.weight = weight[self.first, self.second]

    def __call__(self, points: Floats) -> float:
        points = np.where(np.abs(points) < 1e-100, -1e-100, points)
        h, k, pd = points[self.first], points[self.second], special.ndtr(points)
        spread = np.maximum(np.sqrt((1 - self.rho) * (1 + self.rho)), 1e-12)
        p, q = pd[self.first], pd[self.second]
        joint = (p + q) / 2 - 0.5 * (h * k < 0)
        joint -= special.owens_t(h, (k - self.rho * h) / (h * spread))
        joint -= special.owens_t(k, (h - self.rho * k) / (k * spread))
        return float(self.weight @ (joint - p * q))
