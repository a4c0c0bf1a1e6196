"""Synthetic portfolios that break a single factor shift, with their true loss distributions.

Each is a few blocks on independent factors, so the truth is a convolution of one-dimensional
quadratures. That calculation shares no code with the estimators, which are not told of the blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.models import MODELS
from rarecredit.models.base import Model
from rarecredit.portfolio.portfolio import Portfolio


def block(size: int, pd: ArrayLike, exposure: ArrayLike, loading: ArrayLike) -> Floats:
    """Rows of (pd, whole exposure, loading). Short lists are repeated."""
    return np.column_stack([np.resize(np.asarray(v, float), size) for v in (pd, exposure, loading)])


@dataclass
class HardCase:
    blocks: list[Floats]
    rarity: float = 1e-5
    level: float = 0.999

    @cached_property
    def model(self) -> Model:
        pd, exposure, loading = np.vstack(self.blocks).T
        owner = np.repeat(np.arange(len(self.blocks)), [len(part) for part in self.blocks])
        loadings = {f"f{index}": loading * (owner == index) for index in range(len(self.blocks))}
        return MODELS["gaussian"]().bind(Portfolio.from_arrays(pd, exposure, loadings=loadings))

    @cached_property
    def masses(self) -> Floats:
        total = np.ones(1)
        for part in self.blocks:
            step = min(0.04, 0.1 * np.sqrt(1 - part[:, 2] ** 2).min())
            factor = np.arange(-9, 9, step)
            given = np.zeros((int(part[:, 1].sum()) + 1, len(factor)))
            given[0] = step * np.exp(-(factor**2) / 2) / np.sqrt(2 * np.pi)
            for pd, exposure, loading in part:
                score = (special.ndtri(pd) - loading * factor) / np.sqrt(1 - loading**2)
                struck = given[: -int(exposure)] * special.ndtr(score)
                given *= special.ndtr(-score)
                given[int(exposure) :] += struck
            total = np.convolve(total, given.sum(axis=1))
        return total

    @cached_property
    def tail(self) -> Floats:
        return np.cumsum(self.masses[::-1])[::-1]

    @property
    def threshold(self) -> float:
        """The greatest loss that is reached with at least the probability `rarity`."""
        return float(np.count_nonzero(self.tail >= self.rarity) - 1)

    @property
    def truth(self) -> dict[str, float]:
        var = int(np.argmax(self.tail[1:] <= 1 - self.level))
        es = var + self.tail[var + 1 :].sum() / (1 - self.level)
        return {"tail": float(self.tail[int(self.threshold)]), "var": float(var), "es": float(es)}


_SIZES = [1, 2, 3, 5]
HARD_CASES = {
    "four groups": HardCase(
        [block(100, pd, _SIZES, 0.6) for pd in (0.004, 0.005, 0.006, 0.007)],
    ),
    "two of ten groups": HardCase([block(30, 0.002, [2, 3], 0.9) for _ in range(10)]),
    "both signs": HardCase(
        [block(200, 0.01, [1, 2, 3], [0.5, -0.5]), block(200, 0.01, [1, 2, 3], [0.4, -0.55])]
    ),
    "correlation near 0": HardCase([block(200, 0.01, _SIZES, 0.03) for _ in range(2)]),
    "weak correlation": HardCase([block(200, 0.01, _SIZES, 0.2) for _ in range(2)]),
    "correlation near 1": HardCase(
        [block(60, np.geomspace(0.001, 0.02, 60), _SIZES, 0.999) for _ in range(3)]
    ),
    "one huge loan": HardCase(
        [
            np.vstack([block(1, 0.0004, 600, 0.45), block(200, 0.01, [1, 2], 0.45)]),
            block(200, 0.01, [1, 2], 0.45),
        ]
    ),
    "huge loan, two modes": HardCase(
        [block(1, 1e-5, 400, 0.3), block(400, 0.01, 1, 0.5)], rarity=3e-5
    ),
    "pds from 1e-6 to 0.3": HardCase(
        [block(200, np.geomspace(1e-6, 0.3, 200), [1, 4, 9], loading) for loading in (0.4, 0.5)]
    ),
    "twenty loans": HardCase(
        [
            block(10, np.geomspace(0.002, 0.05, 10), [97, 13, 55, 31, 8, 72, 20, 44, 5, 26], 0.5),
            block(10, np.geomspace(0.03, 0.001, 10), [17, 83, 9, 61, 38, 3, 49, 120, 23, 67], 0.4),
        ]
    ),
}
