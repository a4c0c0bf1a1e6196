"""Counting the sorted nodes below many values, by Chen and Asau's guide table.

The nodes' range is cut into even bins, and a value starts from the count below its bin. Where the
nodes are sparser than the bins, one comparison then settles it.
"""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined, kernel

_BINS = 4096


@inlined
def _bin_of(value: float, lowest: float, density: float) -> np.int32:
    """Bin 0 is below all nodes, and the last above them. Rounding keeps the order."""
    place = (value - lowest) * density + 1
    place = place if place > 0.0 else 0.0
    return np.int32(place if place < _BINS + 2 else _BINS + 2.0)


@kernel
def guide_tables(nodes: Floats) -> tuple[Floats, np.ndarray]:
    """For each row of sorted nodes: that row and an infinity, and the count below each bin."""
    rows, size = nodes.shape
    padded = np.full((rows, size + 1), np.inf)
    below = np.empty((rows, _BINS + 3), dtype=np.uint16)
    for row in range(rows):
        lowest = nodes[row, 0]
        first = 0
        density = _BINS / (nodes[row, -1] - lowest)
        for node in range(size + 1):
            last = _BINS + 2
            if node < size:
                padded[row, node] = nodes[row, node]
                last = int(_bin_of(nodes[row, node], lowest, density))
            for each in range(first, last + 1):
                below[row, each] = node
            first = max(first, last + 1)
    return padded, below


@kernel
def count_below(values: Floats, padded: Floats, below: np.ndarray, counts: np.ndarray) -> None:
    """`padded` and `below` are one row of `guide_tables`."""
    size = len(padded) - 1
    lowest = padded[0]
    density = _BINS / (padded[size - 1] - lowest)
    for k in range(len(values)):
        counts[k] = _bin_of(values[k], lowest, density)
    for k in range(len(values)):
        value = values[k]
        low = np.int64(below[np.uint32(counts[k])])
        low += padded[np.uint64(low)] < value
        if padded[np.uint64(low)] < value:
            high = size
            while low < high:
                middle = (low + high) // 2
                is_below = padded[np.uint64(middle)] < value
                low = middle + 1 if is_below else low
                high = high if is_below else middle
        counts[k] = low
