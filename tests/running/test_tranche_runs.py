"""Tranches, from the config to the rows, the tables and the page."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rarecredit
from rarecredit.config.document import make_config
from rarecredit.grid.planning import make_grid
from tests.commands import SMALL, assert_same_numbers, invoke

# Two of them attach at the same point, which must not make them one quantity.
TRANCHES = [[0, 0.1], [0.1, 0.2], [0.1, 1]]
ALONE = SMALL | {"thresholds": None, "tranches": TRANCHES}


def truth(attach, detach):
    defaults = np.arange(21)
    layer = np.clip(defaults / 20, attach, detach) - attach
    return stats.binom.pmf(defaults, 20, 0.1) @ layer / (detach - attach)


def test_a_joint_method_takes_all_tranches_in_one_cell_and_another_one_each():
    config = ALONE | {"method": ["crude", "tilting"], "tranches": TRANCHES * 2}
    cells = make_grid(make_config(config)).cells
    assert [len(cell.job.request.tranches) for cell in cells] == [3, 1, 1, 1]
    assert len({cell.job.stream for cell in cells}) == 4


def test_each_tranche_has_its_row_and_its_own_reference(tmp_path):
    config = ALONE | {"method": ["exact", "crude", "tilting"], "replications": 4000}
    results = rarecredit.run(config, out=tmp_path)
    rows = results.estimates
    assert rows[["attach", "detach"]].to_numpy().tolist() == TRANCHES * 3
    assert set(rows["measure"]) == {"tranche_loss"}
    assert rows[["sigma", "threshold", "level"]].isna().all(axis=None)
    for row in rows.itertuples():
        assert row.reference == pytest.approx(truth(row.attach, row.detach))
        assert row.estimate == pytest.approx(row.reference, abs=4 * row.std_error + 1e-9)
        if row.method != "exact":
            assert row.t_value == pytest.approx((row.estimate - row.reference) / row.std_error)
    assert list(results.tables) == ["tranches"]
    assert_same_numbers(rows, rarecredit.run(config, out=tmp_path).estimates)


def test_a_pivot_spreads_and_filters_tranches():
    table = {"rows": "detach", "columns": "method", "where": {"attach": 0.1}}
    frame = rarecredit.run(ALONE | {"method": "exact", "tables": {"t": table}}).tables["t"]
    assert frame["exact"].tolist() == pytest.approx([truth(0.1, 0.2), truth(0.1, 1)])


def test_a_method_that_gives_no_tranches_is_skipped_with_its_reason():
    results = rarecredit.run(ALONE | {"method": ["exact", "zv_mean"]})
    assert set(results.estimates["method"]) == {"exact"}
    assert [message.split()[0] for message in results.skipped] == ["zv_mean"]


@pytest.mark.parametrize(
    ("method", "largest_error"),
    [("exact", 1e-6), ("inversion", 0.005), ("conditional", 0.02), ("crude", 0.03)],
)
def test_hull_and_whites_four_tranches(method, largest_error):
    rows = rarecredit.estimate(
        {"kind": "homogeneous", "size": 100, "pd": 1 - math.exp(-0.05), "lgd": 0.6},
        model={"kind": "gaussian", "asset_correlation": 0.3},
        method=method,
        tranches=[[0, 0.03], [0.03, 0.06], [0.06, 0.1], [0.1, 1]],
        replications=50_000,
    ).estimates
    losses = np.array([0.510028, 0.216576, 0.100448, 0.00382918])
    assert (abs(rows["estimate"] - losses) <= 4 * rows["std_error"] + 5e-6 * losses).all()
    if method in ("exact", "inversion"):
        assert rows["estimate"].to_numpy() == pytest.approx(losses, rel=1e-5)
    assert (rows["relative_error"] < largest_error).all()
    assert not rows["warning"].any()


def test_risk_takes_tranches_as_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pool.csv").write_text("exposure,pd,lgd\n" + f"1,{1 - math.exp(-0.05)},0.6\n" * 100)
    flags = ["--asset-correlation", 0.3, "--tranche", "0:0.03", "--tranche", "0.1:1"]
    result = invoke("risk", "pool.csv", "--out", "out", *flags)
    assert "Tranches' expected losses" in result.stdout
    assert "tranche loss" in Path("out/report.html").read_text(encoding="utf-8")
    rows = rarecredit.load_results("out").estimates
    assert rows["attach"].notna().equals(rows["measure"] == "tranche_loss")
    # Hull and White's (2004) pool.
    losses = rows.dropna(subset="attach")["estimate"].tolist()
    assert losses == pytest.approx([0.510028, 0.00382918], rel=1e-5)
    refused = invoke("risk", "pool.csv", "--tranche", "3:6")
    assert refused.exit_code == 2
    assert "--tranche: 3 to 6 is no tranche" in refused.stderr
    assert "as in --tranche 0.03:0.06." in refused.stderr
