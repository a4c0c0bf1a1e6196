"""The shares of ES and of VaR, for loans, groups and factors alike.

Let X be a loan's loss, a group's, or a factor. The pass by loan gives E[X exp(-s L)], which is
inverted as the loss's own transform is. With v for VaR and r for 1 less the level (Tasche, 2008):

    at VaR:  m = E[X given L = v]
    in ES:   (E[X; L > v] + m (r - P(L > v))) / r
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats
from rarecredit.cores import in_threads, row_blocks
from rarecredit.engine.executors import Executor
from rarecredit.methods.inversion.errors import (
    Deviations,
    Variants,
    errors_by_source,
)
from rarecredit.methods.inversion.laws.law import Law, Quantile, Weights
from rarecredit.methods.inversion.passes import Pass
from rarecredit.models.conditional.transforms.parts import Functionals

_BLOCK_ROWS = 2**13


class Means(NamedTuple):
    """By X: its mean in ES, at VaR and in the wider window, with (sources, X) errors."""

    es: Floats
    es_errors: Floats
    at_var: Floats
    var_errors: Floats
    wide: Floats


class _Sums(NamedTuple):
    """The values of one level's `Weights`, with a last axis for X. Two are (variants, X)."""

    tail: Floats
    density: Floats
    wide_density: Floats
    shorter_tail: Complexes
    shorter_density: Complexes


class LevelMeans(NamedTuple):
    """`shares` are for the loans and then the groups. `window` is the width that stands for VaR."""

    quantile: Quantile
    shares: Means
    factors: Means
    window: float


def means_by_level(
    current: Pass, levels: list[float], groups: sparse.csr_array, executor: Executor
) -> list[LevelMeans]:
    """One pass by loan serves all levels. `groups` is (loans, groups)."""
    law = current.law
    integral = current.integral
    quantiles = [law.quantile(1 - level) for level in levels]
    weights = [law.weights(quantile) for quantile in quantiles]
    functionals = _functionals(weights)
    values, variants = integral.by_loan(current.basis.s, functionals, executor)
    totals = functionals.applied(_merged(law, variants).T[:, None])
    by_row, by_factor = np.split(values, [integral.shares.shape[1]])
    by_group = (groups.T @ integral.shares) @ by_row
    to_loans = integral.shares
    if to_loans.nnz > to_loans.shape[0]:
        # The errors of a loan's several rows are correlated, so the rows are added first.
        by_row = to_loans @ by_row
        to_loans = sparse.eye_array(len(by_row), format="csr")
    sums = [_by_level(x, variants, len(levels)) for x in (totals, by_row, by_group, by_factor)]
    found = []
    for quantile, own, total, *kinds in zip(quantiles, weights, *sums, strict=True):
        of_rows, of_groups, of_factors = kinds
        means = partial(_means, totals=total, variants=variants, quantile=quantile)
        shares = _spread(means, of_rows, to_loans, means(of_groups))
        found.append(LevelMeans(quantile, shares, means(of_factors), own.window))
    return found


def _spread(
    means: Callable[[_Sums], Means], of_rows: _Sums, to_loans: sparse.csr_array, of_groups: Means
) -> Means:
    """For the loans and then the groups. It goes by blocks, whose variants then stay in cache."""
    count, rows = to_loans.shape

    def of_block(some: slice) -> Means:
        return means(_Sums._make(np.ascontiguousarray(each[..., some]) for each in of_rows))

    blocks = in_threads(of_block, row_blocks(rows, _BLOCK_ROWS), rows=rows)
    by_row = list(zip(*blocks, strict=True))
    found = Means(*(np.pad(each, [(0, 0)] * (each.ndim - 1) + [(count, 0)]) for each in of_groups))
    for column, pieces in zip(found, by_row, strict=True):
        column[..., :count] = (to_loans @ np.concatenate([each.T for each in pieces])).T
    return found


def _functionals(weights: list[Weights]) -> Functionals:
    """A functional takes a real part, so -i times it takes the imaginary one."""
    main = [each for own in weights for each in (own.tail, own.density)]
    checks = []
    for own in weights:
        checks += [own.wide_density, own.shorter_tail, -1j * own.shorter_tail]
        checks += [own.shorter_density, -1j * own.shorter_density]
    return Functionals(np.array(main), np.array(checks))


def _by_level(values: Floats, variants: Variants, levels: int) -> Iterator[_Sums]:
    """From the (X, columns) values of `_functionals`."""
    main, checks = np.split(values.T, [2 * levels * variants.count])
    for own_main, own_checks in zip(np.split(main, levels), np.split(checks, levels), strict=True):
        tail, density = np.split(own_main, 2)
        shorter = own_checks[1::2] + 1j * own_checks[2::2]
        yield _Sums(tail, density, own_checks[0], shorter[0], shorter[1])


def _merged(law: Law, variants: Variants) -> Complexes:
    """The loss's transforms, with the scrambles merged as the pass by loan has merged them."""
    first, scrambles = np.split(law.transforms, [variants.first_scramble])
    if not variants.scrambles:
        return first
    return np.vstack(
        [first, scrambles.reshape(-1, variants.scrambles, first.shape[1]).mean(axis=0)]
    )


def _means(sums: _Sums, totals: _Sums, variants: Variants, quantile: Quantile) -> Means:
    """A variant's own VaR would differ, which trades losses of the tail for those at VaR. So to
    first order each deviation is that of the sum for X, less m times that of the total. Where
    an atom at VaR makes up part of the tail, that part has the deviations of m."""
    rarity = quantile.rarity
    density, wide_density = (
        float(each) if each > 0 else np.inf
        for each in (totals.density[0, 0], totals.wide_density[0])
    )
    at_var = sums.density[0] / density
    es = (sums.tail + at_var * (rarity - totals.tail)) / rarity
    of_es = Deviations((sums.shorter_tail - at_var * totals.shorter_tail) / rarity, es - es[0])
    of_var = Deviations(
        (sums.shorter_density - at_var * totals.shorter_density) / density,
        (sums.density - at_var * totals.density) / density,
    )
    of_es = of_es.less(of_var, float(totals.tail[0, 0]) / rarity - 1)
    return Means(
        es[0],
        errors_by_source(es[0], of_es, variants),
        at_var,
        errors_by_source(at_var, of_var, variants),
        sums.wide_density / wide_density,
    )
