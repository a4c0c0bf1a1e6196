"""The small book and deal that the tests of scenarios share."""

import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(3)
LOANS = pd.DataFrame(
    {
        "id": [f"L{n}" for n in range(30)],
        "obligor": [f"Firm {n}" for n in range(30)],
        "sector": ["Energy", "Retail", "Media"] * 10,
        "pd": np.round(RNG.uniform(0.005, 0.05, 30), 4),
        "exposure": 2 * RNG.integers(1, 9, 30),
        "lgd": 0.5,
    }
)
DEAL = LOANS[4:5].assign(id="New", obligor="Newcomer", exposure=6)
MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
ONE_FACTOR = {"model": {"kind": "gaussian", "asset_correlation": 0.2}}
MODEL = {"kind": "gaussian", "asset_correlation": "basel", "factor_correlation": MATRIX}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOANS.to_csv("loans.csv", index=False)
    DEAL.to_csv("deal.csv", index=False)


def config(scenarios, **keys):
    given = {"portfolio": {"file": "loans.csv"}, "model": MODEL, "levels": 0.99, **keys}
    return given | {"scenarios": scenarios}
