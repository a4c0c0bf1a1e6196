"""Whatever a release offered still works. Additions pass."""

import json
import math
import shutil

import pytest

import rarecredit
from tests.commands import invoke
from tests.releases import surface
from tests.releases.stored import DATA, assert_keeps_files_columns_and_keys, rows

PINNED = {name: json.loads((path / "surface.json").read_text()) for name, path in DATA.items()}
# Each stored folder, its format, and the flags that wrote it.
FOLDERS = {
    ("0_1_0", "risk"): (1, "--factor-correlation 0.5 --threshold 500"),
    ("0_2_0", "scenarios"): (
        1,
        "--factor-correlation 0.5 --level 0.99 --threshold 500 --tranche 0.03:0.1 "
        "--scenarios scenarios.yaml --no-workbook",
    ),
    ("0_2_0", "migration"): (
        2,
        "--transitions synthetic_transitions.csv --spreads synthetic_spreads.csv --level 0.99 "
        "--csv-text plain --no-workbook",
    ),
}


@pytest.fixture
def copy(release, tmp_path, monkeypatch):
    shutil.copytree(DATA[release], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("part", ["flags", "config_keys", "attributes"])
def test_nothing_that_could_be_named_is_gone(part):
    now = set(getattr(surface, part)())
    assert {name for pinned in PINNED.values() for name in pinned[part]} - now == set()


@pytest.mark.parametrize("release", DATA)
def test_every_call_still_binds(release):
    signatures = surface.signatures()
    for name, before in PINNED[release]["signatures"].items():
        now = signatures[name]
        assert now["positional"][: len(before["positional"])] == before["positional"], name
        old, new = ({*each["positional"], *each["named"]} for each in (before, now))
        assert old <= new, name
        assert all("=" in added or added.startswith("*") for added in new - old), name


@pytest.mark.parametrize(("release", "folder"), FOLDERS)
def test_a_stored_folder_loads_whole(release, folder):
    stored = DATA[release] / folder
    results = rarecredit.load_results(stored)
    assert results.record["format_version"] == FOLDERS[release, folder][0]
    assert not results.warnings
    for path in stored.rglob("*.csv"):
        is_table = path.parent.name == "tables"
        frame = results.tables[path.stem] if is_table else getattr(results, path.stem)
        header, *body = rows(path)
        assert (list(frame), len(frame)) == (header, len(body))
        for column in frame.select_dtypes("number"):
            written = [float(row[header.index(column)] or "nan") for row in body]
            assert frame[column].tolist() == pytest.approx(written, nan_ok=True)


@pytest.mark.parametrize("by_flags", [False, True])
@pytest.mark.parametrize(("release", "folder"), FOLDERS)
def test_a_stored_folder_runs_again_to_the_same_figures(release, folder, by_flags, copy):
    flags = FOLDERS[release, folder][1]
    command = f"risk synthetic_loans.csv {flags}" if by_flags else f"run {folder}/config.yaml"
    result = invoke(*command.split(), "--out", folder)
    assert result.exit_code == 0, result.stderr
    assert_keeps_files_columns_and_keys(DATA[release] / folder, copy / folder, "run.json")
    old, new = (rarecredit.load_results(root / folder) for root in (DATA[release], copy))
    keys = [key for key in ("scenario", "measure", "threshold", "level") if key in old.estimates]
    pairs = old.estimates.merge(new.estimates, on=keys)
    assert len(pairs) == len(old.estimates)
    for row in pairs.itertuples():
        error = math.hypot(row.std_error_x, row.std_error_y)
        assert row.estimate_y == pytest.approx(row.estimate_x, abs=4 * error, rel=1e-9)
    assert new.contributions["id"].tolist() == old.contributions["id"].tolist()
    if not old.irb.empty:
        assert new.irb["irb_capital"].tolist() == pytest.approx(old.irb["irb_capital"].tolist())
        assert new.tables["capital"]["step"].tolist() == old.tables["capital"]["step"].tolist()


@pytest.mark.parametrize("release", DATA)
def test_a_stored_fit_is_accepted_and_written_again(release, copy):
    assert invoke("run", "fit/fitted.yaml", "--dry-run").exit_code == 0
    assert invoke("fit", "synthetic_history.csv", "--out", "fit").exit_code == 0
    assert_keeps_files_columns_and_keys(DATA[release] / "fit", copy / "fit", "fit.json")
