"""The command as a user and a shell script meet it."""

import os
import subprocess
import sys

import pytest
import yaml

import rarecredit
from rarecredit.config.paths import with_files
from rarecredit.methods import METHODS
from tests.commands import ROOT, invoke, write_config


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["init"]])
def test_help_and_init_import_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "rarecredit", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "pandas", "scipy", "matplotlib"}


def test_version_and_public_names():
    assert invoke("--version").stdout == f"rarecredit {rarecredit.__version__}\n"
    assert all(getattr(rarecredit, name) for name in rarecredit.__all__)


def test_methods_lists_every_method_and_option():
    listing = invoke("methods").stdout
    for name, method in METHODS.items():
        assert f"\n{name}: " in f"\n{listing}"
        assert all(f"  {option} " in listing for option in method.model_fields)


def test_results_go_to_stdout_and_progress_to_stderr(tmp_path):
    result = invoke("run", write_config(tmp_path))
    assert result.exit_code == 0
    assert "Tail probabilities" in result.stdout
    assert "1 of 1 cell" in result.stderr
    assert "\x1b" not in result.stdout + result.stderr
    assert (tmp_path / "results" / "job" / "estimates.csv").is_file()


def test_a_dry_run_lists_the_cells_and_writes_nothing(tmp_path):
    result = invoke("run", write_config(tmp_path, seed=[1, 2]), "--dry-run")
    assert "2 cells, 2 to compute" in result.stdout
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.yaml"], "absent.yaml: no such file"),
        (["bad.yaml"], "bad.yaml: line 2: duplicate key"),
        (["job.yaml"], "no results folder of its own"),
        (["--set", "portfolio.pd=1.5"], "job.yaml: portfolio.pd"),
        (["--jobs", "0"], "--jobs"),
    ],
)
def test_bad_input_anywhere_means_that_nothing_runs(tmp_path, arguments, message):
    (tmp_path / "bad.yaml").write_text("seed: 1\nseed: 2\n")
    result = invoke("run", write_config(tmp_path), *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert not (tmp_path / "results").exists()


def test_several_configs_get_a_folder_each(tmp_path):
    invoke("run", write_config(tmp_path, "a"), write_config(tmp_path, "b"), "--out", "both")
    assert {path.parent.name for path in tmp_path.glob("both/*/estimates.csv")} == {"a", "b"}


def test_init_writes_a_config_and_never_overwrites_one(tmp_path):
    assert invoke("init").exit_code == 0
    assert "128 cells" in invoke("run", "glasserman_li.yaml", "--dry-run").stdout
    assert (tmp_path / "rarecredit.schema.json").is_file()
    (tmp_path / "glasserman_li.yaml").write_text("edited")
    assert invoke("init").exit_code == 2
    assert (tmp_path / "glasserman_li.yaml").read_text() == "edited"
    assert "Did you mean 'one_factor'" in invoke("init", "onefactor").stderr
    assert "chapter4" in invoke("init", "--list").stdout


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
@pytest.mark.parametrize(
    ("statuses", "calls", "worst"), [("00", "00", 0), ("120", "1120", 2), ("090", "09", 9)]
)
def test_the_batch_script_acts_on_each_exit_status(tmp_path, statuses, calls, worst):
    """A stand-in for the command exits with the status that its config is named after."""
    stand_in = tmp_path / "stand in"
    stand_in.write_text('#!/bin/sh\nfor last; do :; done\nprintf %s "$last"\nexit "$last"\n')
    stand_in.chmod(0o755)
    done = subprocess.run(
        ["sh", ROOT / "scripts" / "run_batch.sh", *statuses],
        env=os.environ | {"RARECREDIT": str(stand_in)},
        capture_output=True,
        text=True,
    )
    assert (done.stdout, done.returncode) == (calls, worst)


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda c: c.stem)
def test_init_writes_every_file_that_a_config_names(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert invoke("init", config.stem).exit_code == 0
    named = []
    with_files(yaml.safe_load((tmp_path / config.name).read_bytes()), named.append)
    assert all((tmp_path / name).is_file() for name in named)
