"""The orders in which obligors can be simulated."""

import numpy as np

from rarecredit.arrays import Floats, Ints

# What `sorting: all` means, in the order of the thesis's tables.
THESIS_SORTINGS = tuple(
    f"{key}_{direction}"
    for key in ("pd", "exposure", "mean", "variance")
    for direction in ("desc", "asc")
)
SORTINGS = (*THESIS_SORTINGS, "given")


def tolerant_ranks(values: Floats) -> Ints:
    """Dense ranks in which values that differ only by rounding tie."""
    order = np.argsort(values, kind="stable")
    ascending = values[order]
    rises = np.diff(ascending) > 1e-9 * np.abs(ascending[1:])
    ranks = np.zeros(len(values), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(rises)
    return ranks


def simulation_order(sorting: str, pd: Floats, loss: Floats) -> Ints:
    """Indices of the obligors, from the first simulated to the last."""
    if sorting == "given":
        return np.arange(len(pd))
    key, direction = sorting.split("_")
    first, tie_break = {
        "pd": (pd, loss),
        "exposure": (loss, pd),
        "mean": (loss * pd, loss),
        "variance": (loss**2 * pd * (1 - pd), loss),
    }[key]
    sign = -1 if direction == "desc" else 1
    return np.lexsort((sign * tolerant_ranks(tie_break), sign * tolerant_ranks(first)))
