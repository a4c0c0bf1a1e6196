"""docs/published-results.md and docs/sources.md against configs/ and results/."""

import re

import numpy as np
import pandas as pd
import pytest

import rarecredit
from benchmarks.published import lam, others
from benchmarks.published.page import BLOCK, PAGE, TABLES
from benchmarks.published.reading import RESULTS, one
from rarecredit.config.document import load_config
from tests.commands import ROOT, invoke

CONFIGS = {path.stem: path for path in sorted((ROOT / "configs").glob("*.yaml"))}
SHOWN = {found["name"]: found["table"] for found in BLOCK.finditer(PAGE.read_text("utf-8"))}


@pytest.mark.parametrize("name", TABLES)
def test_the_page_shows_what_results_holds(name):
    shown, table = SHOWN[name], TABLES[name].markdown()
    timed_by = TABLES[name].timed_by
    if timed_by and (RESULTS / timed_by / "run.json").exists():
        # Only a run on this machine leaves that file, and it has taken other times.
        shown, table = (re.findall(r"^\|[^|]*", text, re.MULTILINE) for text in (shown, table))
    assert shown == table, "run `make published-results`"


@pytest.mark.parametrize("name", CONFIGS)
def test_results_holds_what_each_config_declares(name):
    config = load_config(CONFIGS[name])
    for folder, declared in (("tables", config.tables), ("figures", config.figures)):
        found = {path.stem for path in (RESULTS / name / folder).glob("*")}
        assert declared is None or found == set(declared)
    assert any((RESULTS / name / "tables").iterdir())


def test_the_list_of_the_sources_names_real_targets_and_files():
    page = (ROOT / "docs" / "sources.md").read_text("utf-8")
    assert set(re.findall(r"`make ([a-z_\d]+)`", page)) == {*CONFIGS, "all", "run"} - {"bonds"}
    for target, files in re.findall(r"`make (\w+)`: (.*) \|", page):
        for name in files.replace("`", "").split(", "):
            assert any((RESULTS / target).glob(f"*/{name}")), (target, name)


@pytest.mark.parametrize("method", ["two_step", "cross_entropy", "tilting", "splitting"])
def test_lams_errors_are_those_of_his_algorithms(method):
    """The logarithm of an error from 10 runs has the mean -0.058 and the sd 0.25."""
    ratios = lam.relative_errors().query("method == @method")["ratio"]
    assert abs(np.log(ratios).mean() + 0.058) < 3 * np.hypot(0.25, 0.12) / len(ratios) ** 0.5


def test_the_slides_config_gives_cvar_as_they_define_it():
    pools = pd.read_csv(ROOT / "configs" / "slides.csv")
    losses = np.arange(pools["exposure"].sum() + 1)

    def law(counts):
        masses = np.eye(1, len(losses))[0]
        for pool, count in zip(pools.itertuples(), counts, strict=True):
            for _ in range(count):
                defaulted = np.roll(masses, pool.exposure // pool.pool_size)
                masses = (1 - pool.pd) * masses + pool.pd * defaulted
        return masses

    masses = law(pools["pool_size"])
    var = np.searchsorted(masses.cumsum(), 0.999)
    shares = [
        pool.exposure
        * pool.pd
        * law(pools["pool_size"] - (pools.index == pool.Index))[
            losses + pool.exposure // pool.pool_size > var
        ].sum()
        / masses[losses > var].sum()
        for pool in pools.itertuples()
    ]
    found = rarecredit.run(CONFIGS["slides"], overrides={"method": "exact"})
    assert one(found.estimates, measure="var", level=0.999)["estimate"] == var
    assert found.contributions["es_contribution"].tolist() == pytest.approx(shares, rel=1e-6)


def test_one_sampler_tuned_once_gives_glasserman_and_lis_table():
    method = {"name": "two_step", "tuned_to": 10_000, "replications": 40_000}
    rows = rarecredit.run(CONFIGS["linear_exposures"], overrides={"method": method}).estimates
    for threshold, (probability, ratio) in others.GLASSERMAN_LI.items():
        row = one(rows, threshold=threshold)
        # Their figures are sampled too, and the probabilities are rounded to four decimals.
        assert abs(row["estimate"] - probability) < 0.04 * probability + 5e-5 + 4 * row["std_error"]
        assert row["variance_reduction"] == pytest.approx(ratio, rel=0.2)


@pytest.mark.parametrize("name", ["slides", "mixture_models"])
def test_init_brings_a_configs_loan_file_along(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert invoke("init", name).exit_code == 0
    assert invoke("run", f"{name}.yaml", "--dry-run").exit_code == 0
