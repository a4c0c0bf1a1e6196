"""A row with a `pool_size` against the same obligors written out."""

import numpy as np
import pytest
from scipy import special

import rarecredit
from rarecredit.measures.records import Request
from rarecredit.methods import METHODS
from tests.commands import ROOT
from tests.solving import bind, run, tail

SIZES = np.array([40, 15, 1])
PDS, EXPOSURES = np.array([0.03, 0.01, 0.02]), np.array([1.0, 3, 8])
POOLED = rarecredit.Portfolio.from_arrays(PDS, SIZES * EXPOSURES, pool_size=SIZES)
WRITTEN_OUT = rarecredit.Portfolio.from_arrays(
    PDS.repeat(SIZES),
    EXPOSURES.repeat(SIZES),
    columns={"pool": np.array(list("abc")).repeat(SIZES)},
)
MODELS = {
    "independent": {},
    "gaussian": {"asset_correlation": 0.2},
    "creditrisk_plus": {"variance": 0.5},
}


def test_a_file_of_two_pools_and_a_firm():
    path = ROOT / "tests" / "data" / "field" / "pools.csv"
    results = rarecredit.risk(path, columns={"pool_size": "count"}, levels=0.999)
    assert not results.warnings
    found = results.tables["risk"].iloc[0]
    assert found["var"] == pytest.approx(160.6, abs=0.05)
    assert found["es"] == pytest.approx(194.40, abs=0.005)
    assert results.contributions["id"].tolist() == ["Cards", "Mortgages", "Firm"]


@pytest.mark.parametrize("kind", MODELS)
def test_every_method_takes_a_pool_for_its_obligors(kind):
    """On one random stream the two books must give the same numbers, noise included."""
    pooled, written_out = (bind(book, kind, **MODELS[kind]) for book in (POOLED, WRITTEN_OUT))
    assert pooled.loss_sd == pytest.approx(written_out.loss_sd)
    split_by = set()
    for name, method in METHODS.items():
        effort = {"replications": 8 if name == "splitting" else 512}
        if not method().unfit(pooled, Request((10.0,))):
            left, right = (tail(model, name, 10, **effort) for model in (pooled, written_out))
            assert left.estimate == pytest.approx(right.estimate, rel=1e-6), name
        if method().unfit(pooled, Request(levels=(0.99,), contributions=True)):
            continue
        split_by.add(name)
        keys = effort | {"levels": [0.99], "contributions": True}
        (pools,) = run(pooled, name, **keys).contributions
        _, groups = run(written_out, name, **keys, by=("pool",)).contributions
        for field in ("values", "var_values", "expected", "sd_values"):
            assert getattr(pools, field) == pytest.approx(getattr(groups, field), rel=1e-6), name
    assert split_by >= {"auto", "exact", "inversion", "crude", "tilting"}


def test_a_pool_of_fifty_million_is_at_its_limit():
    size, pd, correlation = 50_000_000, 0.02, 0.1
    pool = rarecredit.Portfolio.from_arrays([pd], [1000.0], pool_size=size)
    results = rarecredit.risk(pool, asset_correlation=correlation, levels=0.999)
    assert not results.failures and not results.warnings
    score = special.ndtri(pd) + np.sqrt(correlation) * special.ndtri(0.999)
    limit = 1000 * special.ndtr(score / np.sqrt(1 - correlation))
    found = results.tables["risk"].iloc[0]
    assert found["var"] == pytest.approx(limit, abs=4 * found["var_std_error"] + 1e-5 * limit)
    assert found["var"] == pytest.approx(limit, rel=0.005)  # the precision that `risk` asks for
    assert results.contributions["var_contribution"].tolist() == pytest.approx([found["var"]])
