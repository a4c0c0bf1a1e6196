"""The covariances of events that normal or t assets decide, such as defaults.

In a slice of the factors, two defaults have the covariance sum_m rho^m h_m(d_i) h_m(d_j), with rho
their asset correlation, d their default points and h_m = phi He_(m-1) / sqrt(m!) (Mehler's
formula). Obligors that share a direction add up before any pair is formed.
"""

import inspect
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.cores import in_threads, row_blocks
from rarecredit.integration.quadrature import reach_for
from rarecredit.models.conditional.score import score_of
from rarecredit.models.factors import NormalFactors
from rarecredit.models.factors.slices import Slices
from rarecredit.numerics.jit import summing_kernel
from rarecredit.numerics.links import normal_density
from rarecredit.numerics.runs import number_equal_rows
from rarecredit.numerics.subsample import systematic_sample

_MOST_GROUPS = 2000  # whose pairs are all formed
_BLOCK_GROUPS = 2**13
_SERIES_UP_TO = 0.98  # an asset correlation, at which the series has about 900 terms
# Beyond it, so many kinds are taken pair by pair: once, or in each of many slices.
_MOST_PAIRED_KINDS = 1500
_MOST_PAIRED_KINDS_IN_SLICES = 300
_ALWAYS_SORTED = 10**5  # events. Sorting 1.5 million takes a third of the time of their series.
_PAIRS_IF_DOUBLED = 16  # that a sample is to hold, if each event has one equal
_INTERPRETED_UP_TO = 30_000  # steps, which Python takes in a tenth of the time of compiling


class _Kinds(NamedTuple):
    """Obligors that differ only in their loss: `stake` is its sum, `gross` that of its sizes."""

    strength: Floats
    group: Ints
    stake: Floats
    gross: Floats


def event_covariances(
    factors: NormalFactors,
    scores: tuple[Floats, Floats, Ints],
    pd: Floats,
    stake: Floats,
    squares: Floats,
) -> tuple[Floats, Floats]:
    """For events with these offsets, slopes and groups, and with the chances `pd`.

    Each stands for a pool of independent ones, whose losses sum to `stake` and their squares to
    `squares`. Returns an event's covariance with the sum of all losses as if it were not among
    them, and what it adds for each unit of its own loss by being there.

    Exact up to 2000 distinct directions; beyond, the small high-order terms are subsampled.
    """
    if not squares.any():
        return np.zeros(len(pd)), np.zeros(len(pd))
    offset, slope, group = scores
    kind, one = _kinds_of(group, offset, slope)
    offset = offset[one]
    slope = slope[one]
    group = group[one]
    pd = pd[one]
    slices = Slices(factors)
    own_share = 1 / np.hypot(1, slope * slices.sd[group])
    stake, gross, squares = (
        np.bincount(kind, each).astype(float) for each in (stake, np.abs(stake), squares)
    )
    strength = slope * slices.sd[group] * own_share
    kinds = _Kinds(strength, group, stake, gross)
    strongest = (strength**2).max()
    most_paired = _MOST_PAIRED_KINDS_IN_SLICES if slices.dimension else _MOST_PAIRED_KINDS
    if strongest > _SERIES_UP_TO and len(one) <= most_paired:
        pairs: _Pairs | _Series = _Pairs(kinds, slices.directions)
    else:
        pairs = _Series(kinds, slices.directions, pd, min(strongest, 0.999), not slices.dimension)

    def given(scale: float, shift: Floats) -> Floats:
        """The variance, then the two results by kind."""
        points = np.clip(score_of(offset, slope, scale, shift[group]) * own_share, -38, 38)
        pds = special.ndtr(points)
        with_all, with_own_kind = pairs(points)
        with_all += (pds - pd) * (stake @ (pds - pd))
        itself = pds * special.ndtr(-points) - with_own_kind
        return np.concatenate([[stake @ with_all + squares @ itself], with_all, itself])

    # Only the variance, which comes first, steers the quadrature.
    size = np.append(squares @ pd, np.full(2 * len(pd), 1e200))
    reach = reach_for(min(size[0] / gross.sum() ** 2, pd.min()) * 1e3)
    with_all, itself = slices.mean(given, size, reach)[1:].reshape(2, -1)
    return with_all[kind], itself[kind]


def _kinds_of(*keys: np.ndarray) -> tuple[Ints, Ints]:
    """As `number_equal_rows`, unless a sample shows that so few are equal that sorting is waste.

    Of n rows in which each value comes c times, m at random hold m^2 (c - 1) / 2n equal pairs.
    """
    size = len(keys[0])
    if size > _ALWAYS_SORTED:
        count = math.isqrt(2 * size * _PAIRS_IF_DOUBLED)
        sample = np.random.default_rng(0).choice(size, count, replace=False)
        _, distinct = number_equal_rows(*(key[sample] for key in keys))
        if count - len(distinct) < _PAIRS_IF_DOUBLED:
            return np.arange(size), np.arange(size)
    return number_equal_rows(*keys)


@summing_kernel
def _high_orders(
    kinds: _Kinds,
    points: Floats,
    sample: Ints,
    inflate: Floats,
    cosines: Floats,
    groups: int,
    terms: int,
) -> tuple[Floats, Floats, float]:
    """By kind: the terms from order 3 with all obligors, and all terms with one of its own kind.

    If the groups are sampled, the terms between different groups come only as a total.
    """
    strength, group, stake, gross = kinds
    previous = np.zeros(len(points))
    current = np.empty(len(points))
    for k in range(len(points)):
        current[k] = strength[k] * math.exp(-0.5 * points[k] ** 2) / math.sqrt(2 * math.pi)
    with_all = np.zeros(len(points))
    with_own_kind = np.zeros(len(points))
    powers = cosines.copy()
    by_group = np.zeros(groups)
    sampled = inflate.copy()
    pulled = inflate.copy()
    between = scale = 0.0
    negligible = 0
    for m in range(1, terms):
        by_group[:] = 0.0
        size = 0.0
        lag = math.sqrt(m - 1)
        shrink = 1 / math.sqrt(m)
        for k in range(len(points)):
            by_group[group[k]] += stake[k] * current[k]
            size += gross[k] * abs(current[k])
        for row in range(len(sample)):
            sampled[row] = by_group[sample[row]] * inflate[row]
            paired = 0.0
            for column in range(row):
                paired += powers[row, column] * sampled[column]
                pulled[column] += powers[row, column] * sampled[row]
                power = powers[row, column] * cosines[row, column]
                powers[row, column] = power if abs(power) > 1e-100 else 0.0
            pulled[row] = paired
        weight = 1 / m if m > 2 else 0.0
        for row in range(len(sample)):
            if len(sample) == len(by_group):
                by_group[row] += pulled[row]
            else:
                between += weight * pulled[row] * sampled[row]
        for k in range(len(points)):
            with_all[k] += weight * current[k] * by_group[group[k]]
            with_own_kind[k] += current[k] ** 2 / m
            following = (points[k] * current[k] - lag * strength[k] * previous[k]) * strength[k]
            previous[k] = current[k]
            current[k] = following * shrink
        scale = max(scale, size)
        negligible = negligible + 1 if size**2 <= 1e-11 * m * scale**2 else 0
        if negligible == 4:
            break
    return with_all, with_own_kind, between


class _Series:
    """Each kind's covariance with all obligors' losses, and with another of its kind, by Mehler."""

    def __init__(
        self, kinds: _Kinds, directions: Floats, pd: Floats, strongest: float, once: bool
    ) -> None:
        groups = kinds.group.max() + 1
        self.kinds = kinds
        self.directions = directions[:groups]
        self.terms = 8 + int(math.log(1e-8) / math.log(max(strongest, 1e-3)))
        self.sample = np.arange(groups)
        self.inflate = np.ones(groups)
        if groups > _MOST_GROUPS:
            stakes = np.bincount(kinds.group, pd**0.7 * kinds.gross)
            self.sample, self.inflate = systematic_sample(np.asarray(stakes), _MOST_GROUPS)
        self.cosines = directions[self.sample] @ directions[self.sample].T
        is_short = once and self.terms * (len(pd) + self.cosines.size // 2) <= _INTERPRETED_UP_TO
        self.high_orders = inspect.unwrap(_high_orders) if is_short else _high_orders

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        strength, group, stake, _ = self.kinds
        directions = self.directions
        with_all, with_own_kind, between = self.high_orders(
            self.kinds, points, self.sample, self.inflate, self.cosines, len(directions), self.terms
        )
        first = strength * normal_density(points)
        second = strength * points * first
        linear = directions @ (np.bincount(group, stake * first) @ directions)
        by_group = np.bincount(group, stake * second).astype(float)
        second *= _squared_cosines(directions, by_group)[group] / 2
        # What was sampled is shared out like the term of order 2.
        second += between * np.abs(second) / (stake @ np.abs(second) or 1)
        return with_all + first * linear[group] + second, with_own_kind


def _squared_cosines(directions: Floats, weights: Floats) -> Floats:
    """For each direction, the weighted sum of its squared cosines with all. No pair is formed."""
    count = len(directions)
    blocks = row_blocks(count, _BLOCK_GROUPS)

    def moment(rows: slice) -> Floats:
        return (directions[rows].T * weights[rows]) @ directions[rows]

    square = np.sum(list(in_threads(moment, blocks, rows=count)), axis=0)

    def form(rows: slice) -> Floats:
        return np.asarray(np.einsum("gf,gf->g", directions[rows] @ square, directions[rows]))

    return np.concatenate(list(in_threads(form, blocks, rows=count)))


class _Pairs:
    """The same pair by pair, for correlations at which the series is too slow.

    The bivariate normal cdf is written with Owen's T function (Owen, 1956).
    """

    def __init__(self, kinds: _Kinds, directions: Floats) -> None:
        self.first, self.second = np.triu_indices(len(kinds.stake))
        loadings = kinds.strength[:, None] * directions[kinds.group]
        self.rho = np.clip(loadings @ loadings.T, -1, 1)[self.first, self.second]
        self.stake = kinds.stake

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        points = np.where(np.abs(points) < 1e-100, -1e-100, points)
        h, k = points[self.first], points[self.second]
        pd = special.ndtr(points)
        residual = np.maximum(np.sqrt((1 - self.rho) * (1 + self.rho)), 1e-12)
        p, q = pd[self.first], pd[self.second]
        joint = (p + q) / 2 - 0.5 * (h * k < 0)
        joint -= special.owens_t(h, (k - self.rho * h) / (h * residual))
        joint -= special.owens_t(k, (h - self.rho * k) / (k * residual))
        matrix = np.empty((len(pd), len(pd)))
        matrix[self.first, self.second] = matrix[self.second, self.first] = joint - p * q
        return matrix @ self.stake, np.diag(matrix)
