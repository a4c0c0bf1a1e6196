"""The kernel that reads the sectors' tables at sampled points, by Lagrange interpolation."""

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.interpolation import TAPS, lagrange_weights
from rarecredit.numerics.jit import inlined, summing_kernel

Index = np.uint64


@inlined
def _times(
    first: Floats, i: Index, second: Floats, j: Index, out: Floats, k: Index, size: Index
) -> None:
    """A product of complex vectors that start at i, j and k: real parts, then imaginary ones."""
    for m in range(size):
        a, b, c, d = first[i + m], first[i + size + m], second[j + m], second[j + size + m]
        out[k + m], out[k + size + m] = a * c - b * d, a * d + b * c


@summing_kernel
def interpolated_products(
    table: Floats, shock: Ints, places: Floats, weights: Floats, gathered: Floats
) -> Floats:
    """Each point's weight times its product over the sectors.

    `table` is (shocks, sectors, nodes, real and then imaginary parts). Unless `gathered` is empty,
    it gets the transpose: the weighted product of the other sectors, spread over the nodes.
    Arrays are flat and indices unsigned, since slices and sign checks would cost more than the
    sums.
    """
    _, sectors, nodes, columns = table.shape
    width, size, zero = Index(columns), Index(columns // 2), Index(0)
    source, sink = table.ravel(), gathered.ravel()
    found = np.empty((len(weights), columns))
    values = np.empty(sectors * columns)  # each sector's transform at the point
    before = np.empty((sectors + 1) * columns)  # the product of those before each
    partial, after, spare = np.empty(columns), np.empty(columns), np.empty(columns)
    taps = np.empty((sectors, TAPS))
    starts = np.empty(sectors, dtype=np.uint64)
    own = np.empty(TAPS)
    for point in range(len(weights)):
        for m in range(size):
            before[m], before[size + m] = weights[point], 0.0
        for j in range(sectors):
            node = lagrange_weights(places[point, j], nodes, own)
            starts[j] = ((shock[point] * sectors + j) * nodes + node) * columns
            for tap in range(TAPS):
                taps[j, tap] = own[tap]
            w0, w1, w2, w3, w4, w5 = own[0], own[1], own[2], own[3], own[4], own[5]
            row = Index(j) * width
            r0 = starts[j]
            r1, r2, r3 = r0 + width, r0 + Index(2) * width, r0 + Index(3) * width
            r4, r5 = r3 + width, r3 + Index(2) * width
            for m in range(width):
                low = w0 * source[r0 + m] + w1 * source[r1 + m] + w2 * source[r2 + m]
                values[row + m] = (
                    low + w3 * source[r3 + m] + w4 * source[r4 + m] + w5 * source[r5 + m]
                )
            for m in range(width):
                partial[m] = before[row + m]
            _times(partial, zero, values, row, before, row + width, size)
        for m in range(width):
            found[point, m] = before[Index(sectors) * width + m]
        if not len(sink):
            continue
        for m in range(size):
            after[m], after[size + m] = 1.0, 0.0
        for j in range(sectors - 1, -1, -1):
            row = Index(j) * width
            _times(before, row, after, zero, partial, zero, size)
            for tap in range(TAPS):
                start = starts[j] + Index(tap) * width
                weight = taps[j, tap]
                for m in range(width):
                    sink[start + m] += weight * partial[m]
            _times(values, row, after, zero, spare, zero, size)
            for m in range(width):
                after[m] = spare[m]
    return found
