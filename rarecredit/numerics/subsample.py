"""Thinning a weighted set without randomness."""

import numpy as np

from rarecredit.arrays import Floats, Ints


def systematic_sample(importance: Floats, size: int) -> tuple[Ints, Floats]:
    """At most `size` indices, chosen in proportion to `importance`; and what each stands for."""
    chance = np.minimum(importance * size / importance.sum(), 1)
    for _ in range(5):
        # What the certain ones cannot use goes to the others.
        certain = chance == 1
        spare = (size - certain.sum()) / max(importance[~certain].sum(), 1e-300)
        chance = np.where(certain, 1, np.minimum(importance * spare, 1))
    reached = np.floor(np.cumsum(chance) + 0.5)
    chosen = np.flatnonzero(np.diff(reached, prepend=0) > 0)
    return chosen, 1 / chance[chosen]
