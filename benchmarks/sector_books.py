"""Synthetic books in 20 sectors. The release's workers import this too."""

from typing import Any

import numpy as np
import pandas as pd

SECTORS = 20
MATRICES = ("one correlation", "general matrix")
_CORRELATION, _OBSERVATIONS = 0.5, 120


def loans(size: int, lgd_sd: float) -> pd.DataFrame:
    """A loan file's columns. Every loan has its own lognormal exposure, pd and loading."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"L{number}" for number in range(size)],
            "sector": [f"S{number % SECTORS:02}" for number in range(size)],
            "exposure": rng.lognormal(11, 1, size).round(2),
            "pd": np.exp(rng.uniform(np.log(3e-4), np.log(0.05), size)).round(7),
            "lgd": 0.45,
            "lgd_sd": lgd_sd,
            "loading": rng.uniform(0.3, 0.6, size).round(4),
        }
    )


def factor_correlation(matrix: str) -> Any:
    """One correlation for all pairs, or what ten years of monthly returns would estimate for it."""
    if matrix == MATRICES[0]:
        return _CORRELATION
    common, *own = np.random.default_rng(1).standard_normal((SECTORS + 1, _OBSERVATIONS))
    returns = np.sqrt(_CORRELATION) * common + np.sqrt(1 - _CORRELATION) * np.array(own)
    return np.corrcoef(returns).round(6).tolist()
