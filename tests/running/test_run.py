"""Streams, references, stored cells and the results folder."""

import errno
import json
import math
import os
import signal
import threading

import numpy as np
import pandas as pd
import pytest

import rarecredit
from rarecredit.config.document import make_config
from rarecredit.grid import cell as cells
from rarecredit.grid import planning
from rarecredit.grid.planning import make_grid
from rarecredit.measures.records import Estimate, Outcome
from rarecredit.results.folder import locked
from rarecredit.running.estimates import estimates_frame
from rarecredit.running.local import ThreadPool
from tests.commands import (
    SMALL,
    assert_same_numbers,
    invoke,
    start,
    wait_until,
    write_config,
)


@pytest.fixture
def solved(monkeypatch):
    """The seeds of the cells that were really computed."""
    seeds, solve = [], cells.solve

    def counting(*arguments, **options):
        seeds.append(options["seed"])
        return solve(*arguments, **options)

    monkeypatch.setattr(cells, "solve", counting)
    return seeds


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "cells" not in path.parts)
    return {path: path.read_bytes() for path in paths}


def test_numbers_depend_on_neither_jobs_nor_other_cells():
    config = SMALL | {"replications": 100_000}
    alone = rarecredit.run(config, jobs=1).estimates
    assert_same_numbers(alone, rarecredit.run(config, jobs=3).estimates)
    more = {"method": ["basic", "tilting"], "thresholds": {"loss": [4, 6]}, "seed": [9, 1]}
    among = rarecredit.run(config | more, jobs=2).estimates
    assert_same_numbers(alone, among.tail(1))
    assert among["estimate"].is_unique


def test_a_lone_cell_shares_its_batches_in_order_with_a_bounded_lead():
    pool, started, together = ThreadPool([], jobs=2), [], threading.Barrier(2)

    def task(number):
        started.append(number)
        if number < 2:
            together.wait(timeout=60)
        return number

    for expected, number in enumerate(pool._execute(task, range(200))):
        assert number == expected
        assert len(started) <= number + 5
    pool.stop()


def test_a_spare_column_and_the_file_name_change_no_number(tmp_path):
    (tmp_path / "a.csv").write_text("pd,exposure\n0.1,1.5\n0.2,2.25\n0.05,4\n")
    (tmp_path / "b.csv").write_text("PD,note,EAD\n10%,x,1.5\n20%,y,2.25\n5%,z,4\n")
    a, b = (
        rarecredit.run(SMALL | {"portfolio": {"file": tmp_path / f}}) for f in ("a.csv", "b.csv")
    )
    assert_same_numbers(a.estimates, b.estimates)


def test_estimate_takes_arrays_and_numpy_values():
    loans = rarecredit.Portfolio.from_arrays([0.1, 0.2], [1.0, 2.0])
    results = rarecredit.estimate(loans, thresholds={"loss": np.array([2, 3])}, replications=1e4)
    assert results.estimates["estimate"].tolist() == pytest.approx([0.2, 0.02])
    assert results.folder is None
    json.dumps(results.record)


def test_derived_columns_follow_their_definitions():
    row = rarecredit.run(SMALL).estimates.iloc[0]
    assert (row.expected_loss, row.loss_sd) == pytest.approx((2, math.sqrt(1.8)))
    assert row.relative_error == row.std_error / row.estimate
    assert row.cv == pytest.approx(row.relative_error * math.sqrt(row.replications))
    assert row.efficiency == pytest.approx(row.relative_error * math.sqrt(row.cpu_seconds))
    assert row.t_value == pytest.approx((row.estimate - row.reference) / row.std_error)
    assert row.reference_source == "exact"


def test_without_an_exact_value_the_most_precise_estimate_is_the_reference():
    crude, shifted = rarecredit.estimate(
        {"kind": "glasserman_li", "size": 200},
        model="gaussian",
        method=["crude", "two_step"],
        thresholds={"loss": 300},
        replications=4000,
    ).estimates.itertuples()
    assert crude.reference == shifted.estimate
    assert crude.reference_source == "most precise: two_step"
    assert np.isfinite(crude.t_value)
    assert np.isnan(shifted.t_value)


def test_a_low_estimate_does_not_become_the_reference_by_its_small_error():
    plan = make_grid(make_config(SMALL | {"method": "crude", "seed": [1, 2]}))
    ((loss, _),) = plan.cells[0].thresholds
    rows = (
        Estimate("tail", loss, 1e-8, 2e-9, 6e-9, 14e-9),
        Estimate("tail", loss, 1e-5, 1e-7, 98e-7, 102e-7),
    )
    outcomes = {cell.key: Outcome([row]) for cell, row in zip(plan.cells, rows, strict=True)}
    low, good = estimates_frame(plan, outcomes).itertuples()
    assert low.reference == 1e-5 and "far from" in low.warning and not good.warning
    assert (low.warning_codes, good.warning_codes) == ("far_from_reference", "")


def test_only_missing_changed_or_damaged_cells_are_computed(tmp_path, solved, monkeypatch):
    def computed(**options):
        solved.clear()
        results = rarecredit.run(SMALL | {"seed": [1, 2, 3]}, out=tmp_path, **options)
        return len(solved), results.estimates

    count, first = computed()
    assert count == 3
    count, again = computed()
    assert count == 0
    pd.testing.assert_frame_equal(first, again)
    truncated, altered, _ = (tmp_path / "cells").iterdir()
    truncated.write_bytes(truncated.read_bytes()[:-20])
    altered.write_bytes(altered.read_bytes().replace(b'"at": 6', b'"at": 7'))
    count, repaired = computed()
    assert count == 2
    assert_same_numbers(first, repaired)
    assert computed(overrides={"seed": [1, 2, 3, 4]})[0] == 1
    assert computed(overrides={"portfolio.pd": 0.11})[0] == 3
    assert computed(force=True)[0] == 3
    monkeypatch.setattr(planning, "code_version", lambda: "edited")
    assert computed()[0] == 3


def test_stored_contributions_and_curves_give_the_same_files(tmp_path, solved):
    config = SMALL | {"levels": [0.9], "contributions": True, "figures": None, "method": "crude"}
    first = rarecredit.run(config, out=tmp_path).record["files"]
    solved.clear()
    again = rarecredit.run(config, out=tmp_path).record["files"]
    assert not solved
    assert {"contributions.csv", "figures/tail_curve.png"} <= first.keys()
    assert first | {"report.html": ""} == again | {"report.html": ""}


def test_a_failed_cell_spares_the_others_and_is_tried_again(tmp_path, monkeypatch):
    solve = cells.solve

    def failing(model, method, *arguments, **options):
        if method.name == "basic":
            raise MemoryError("out of room")
        return solve(model, method, *arguments, **options)

    config, out = write_config(tmp_path, method=["basic", "tilting"]), tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr(cells, "solve", failing)
        result = invoke("run", config, "--out", out)
        assert result.exit_code == 1
        assert "Failed: basic" in result.stderr
        assert "out of room" in (out / "report.html").read_text()
        assert rarecredit.load_results(out).estimates["method"].tolist() == ["tilting"]
        before = contents(out)
        assert invoke("run", config, "--out", out, "--set", "method=basic").exit_code == 1
        assert contents(out) == before
    result = invoke("run", config, "--out", out)
    assert result.exit_code == 0
    assert "1 reused from an earlier run, 1 to compute" in result.stderr


def test_a_run_removes_only_its_own_outdated_files(tmp_path):
    rarecredit.run(SMALL | {"tables": {"old": {}, "edited": {}}}, out=tmp_path / "out")
    tables = tmp_path / "out" / "tables"
    for path in (tables / "mine.csv", tables / "edited.csv", tmp_path / "outside.csv"):
        path.write_text("kept")
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    (tmp_path / "outside.csv").write_bytes((tables / "old.csv").read_bytes())
    record["files"]["../outside.csv"] = record["files"]["tables/old.csv"]
    (tmp_path / "out" / "run.json").write_text(json.dumps(record))
    rarecredit.run(SMALL | {"tables": {"new": {}}}, out=tmp_path / "out")
    assert {path.stem for path in tables.iterdir()} == {"mine", "edited", "new"}
    assert (tmp_path / "outside.csv").exists()


def test_results_never_overwrite_an_input(tmp_path):
    (tmp_path / "estimates.csv").write_text("pd,exposure\n0.1,7\n")
    result = invoke(
        "run", write_config(tmp_path, portfolio={"file": "estimates.csv"}), "--out", tmp_path
    )
    assert result.exit_code == 2
    assert (tmp_path / "estimates.csv").read_text() == "pd,exposure\n0.1,7\n"


@pytest.mark.parametrize("writes_left", [0, 2])
def test_a_full_disk_leaves_earlier_results_whole(tmp_path, monkeypatch, writes_left):
    config, out = write_config(tmp_path), tmp_path / "out"
    invoke("run", config, "--out", out)
    before, room = contents(out), iter(range(writes_left))

    def filling(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", filling)
    result = invoke("run", config, "--out", out, "--set", "seed=2")
    assert result.exit_code == 1
    assert os.strerror(errno.ENOSPC) in result.stderr
    assert contents(out) == before


def test_an_unwritable_folder_is_refused_before_anything_runs(tmp_path, solved):
    config = write_config(tmp_path)
    result = invoke("run", config, "--out", config / "out")
    assert (result.exit_code, solved) == (2, [])
    assert "Choose another folder with --out" in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_run_goes_on_after_ctrl_c_a_kill_and_a_rival(tmp_path):
    config = write_config(tmp_path, seed=list(range(60)), replications=40_000)
    undisturbed, out = rarecredit.run(config).estimates, tmp_path / "out"

    def stored():
        return len(list(out.glob("cells/*.jsonl")))

    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        earlier = stored()
        process = start("run", config, "--out", out, "--jobs", 1)
        wait_until(lambda: stored() > earlier or process.poll() is not None)  # noqa: B023
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == status
    earlier = stored()
    assert 0 < earlier < 60
    with locked(out, print):
        process = start("run", config, "--out", out)
        assert any("Waiting for another run" in line for line in process.stderr)
        assert stored() == earlier
    assert process.wait() == 0
    assert f"{earlier} reused" in process.stderr.read()
    process.communicate()
    resumed = rarecredit.load_results(out).estimates
    assert resumed["estimate"].tolist() == undisturbed["estimate"].tolist()


def test_a_study_writes_its_table_and_is_stored(tmp_path):
    study = {"groups": {"B": {"pd": 0.05, "joint_pd": 0.0032}}, "histories": 10}
    config = write_config(tmp_path, **dict.fromkeys(SMALL), study=study)
    assert "1 to compute" in invoke("run", config, "--out", tmp_path).stderr
    table = (tmp_path / "tables" / "estimator_study.csv").read_text()
    assert "0 to compute" in invoke("run", config, "--out", tmp_path).stderr
    assert (tmp_path / "tables" / "estimator_study.csv").read_text() == table
    assert len(rarecredit.load_results(tmp_path).tables["estimator_study"]) == 9
