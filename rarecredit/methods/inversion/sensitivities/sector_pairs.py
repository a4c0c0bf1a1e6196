"""The derivative of a transform in the correlations between sectors, from their tables.

The mean of a function of normals changes with their covariances by its second derivatives (Price,
1958). Given the common parts and any shock, the transform is the product of the sectors' smoothed
tables T_j. So if the correlations change by c_ij, with 0 on the diagonal:

    d E[exp(-s L)] = E[product of all T_j, times half the sum of c_ij (T_i' / T_i) (T_j' / T_j)]

That needs no further pass over the loans, and holds for a singular matrix too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.engine.executors import Executor
from rarecredit.integration.nodes import INTERPOLATION_GAIN, NO_NODES
from rarecredit.methods.inversion.errors import Source, Variants
from rarecredit.methods.inversion.integrals.integral import frequency_blocks
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.methods.inversion.integrals.sampled_tables import SampledTables
from rarecredit.methods.inversion.integrals.tables import BLOCK_CELLS, Tables, shock_places
from rarecredit.models.conditional.transforms.severity_transform import EXTRA
from rarecredit.numerics.interpolation import averaged_lagrange

_SHIFT = 1e-4  # of a sector's factor, in a central difference of a rule's masses
_GAIN = INTERPOLATION_GAIN / 2  # an interpolant's derivative is of one order less
_PIECE_CELLS = 2**17  # sectors times points times frequencies, so that they stay in cache
_NEGLIGIBLE = 1e-100  # a factor that is smaller makes the product 0, and is not divided out


@dataclass(frozen=True)
class _Points:
    """The common parts (points, parts), each point's shock node, and its (points, sums) masses."""

    common: Floats
    shock: Ints
    masses: Floats


def correlation_change(
    integral: Quadrature | SampledTables, change: Floats, s: Complexes, executor: Executor
) -> tuple[Complexes, Variants]:
    """(variants, entries). `change` is the (sectors, sectors) matrix c."""
    tables = integral.tables
    if isinstance(integral, SampledTables):
        variants = Variants((Source.FACTOR_NODES,), integral.sample.scrambles, _GAIN)
        fine = _sampled(integral, range(variants.scrambles))
        coarse = _sampled(integral, range(1))
    else:
        variants = Variants((Source.FACTOR_NODES,), gain=_GAIN)
        fine, coarse = _nodes(tables, False), _nodes(tables, True)
    found = np.empty((variants.count, len(s) + EXTRA), dtype=complex)
    for _, places in frequency_blocks(len(s), BLOCK_CELLS / 2 / tables.cells):
        table = tables.build(s, places, executor)
        sums = _sums(tables, table, change, fine, coarse=False)
        (rough,) = _sums(tables, table, change, coarse, coarse=True)
        mean = sums.mean(axis=0)
        found[:, places] = [mean, mean + rough - sums[0], *sums[: variants.scrambles]]
    return found, variants


def _nodes(tables: Tables, coarse: bool) -> _Points:
    nodes = tables.nodes if tables.sectors.loadings.size else NO_NODES
    masses = np.outer(tables.shocks.masses(), nodes.masses(coarse))
    shock, node = np.nonzero(masses)
    return _Points(
        tables.sectors.common(nodes.scores[node, None]), shock, masses[shock, node, None]
    )


def _sampled(integral: SampledTables, scrambles: range) -> _Points:
    drawn = [integral.sample.draw(scramble) for scramble in scrambles]
    points, weights = map(np.concatenate, zip(*drawn, strict=True))
    members = np.repeat(np.eye(len(drawn)), [len(each) for _, each in drawn], axis=0)
    shock = shock_places(integral.tables.shocks, points)
    return _Points(integral.tables.sectors.common(points), shock, members * weights[:, None])


def _sums(
    tables: Tables, table: Complexes, change: Floats, points: _Points, *, coarse: bool
) -> Complexes:
    """(sums, frequencies): the formula's integrand, times the points' masses."""
    means = tables.nodes.scores[:: 1 + coarse]
    # (shocks, values and then slopes, sectors, nodes, frequencies)
    by_shock = np.empty((table.shape[2], 2, len(table), len(means), table.shape[1]), dtype=complex)
    for sector, sd in enumerate(tables.sectors.own):
        at, above, below = (
            tables.nodes.spreading(means + x, sd, coarse) for x in (0, _SHIFT, -_SHIFT)
        )
        own = np.ascontiguousarray(table[sector].transpose(1, 2, 0)).view(float)
        for order, rule in enumerate((at, (above - below) / (2 * _SHIFT))):
            np.matmul(rule, own, out=by_shock[:, order, sector].view(float))
    places = (tables.sectors.loadings @ points.common.T - means[0]) / (means[1] - means[0])
    found = np.zeros((points.masses.shape[1], table.shape[1]), dtype=complex)
    for some in _runs(points.shock, max(_PIECE_CELLS // (len(table) * table.shape[1]), 1)):
        taps = averaged_lagrange(places[:, some].reshape(-1, 1), np.ones(1), len(means))
        planes = by_shock[points.shock[some[0]]].view(float)
        values, slopes = (taps.reshape(len(table), len(some), -1) @ planes).view(complex)
        ratios = slopes / np.where(
            np.abs(values.real) + np.abs(values.imag) > _NEGLIGIBLE, values, 1
        )
        mixed = (change @ ratios.reshape(len(table), -1).view(float)).view(complex)
        pairs = (ratios * mixed.reshape(ratios.shape)).sum(axis=0) / 2
        found += points.masses[some].T @ (values.prod(axis=0) * pairs)
    return found


def _runs(shock: Ints, size: int) -> Iterator[Ints]:
    """The points, at most so many at a time, that share a node of the shock."""
    for node in np.unique(shock):
        own = np.flatnonzero(shock == node)
        yield from np.array_split(own, -(-len(own) // size))
