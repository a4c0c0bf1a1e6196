"""From keys to cells: axes, experiments, overrides, refusals and the schema."""

import json

import jsonschema
import pytest

from rarecredit import InputError
from rarecredit.config.document import load_config, make_config
from rarecredit.config.overlay import parse_overrides
from rarecredit.config.schema import config_schema
from rarecredit.grid.planning import make_grid
from tests.commands import ROOT, SMALL, write_config

BUNDLED = sorted((ROOT / "configs").glob("*.yaml"))
LOANS = SMALL["portfolio"]
ONE_FACTOR = {"portfolio": LOANS | {"loading": 0.3}, "model": "gaussian"}


@pytest.fixture(scope="module")
def validator():
    schema = config_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def plan(*assignments, **keys):
    return make_grid(make_config(SMALL | keys, parse_overrides(assignments)))


def column(made, name):
    return [cell.parameters.get(name) for cell in made.cells]


def test_lists_are_crossed_and_named_by_their_last_key():
    made = plan(portfolio=LOANS | {"size": [10, 20], "pd": [0.1, 0.2, 0.3]}, seed=[1, 2])
    assert len({cell.job.stream for cell in made.cells}) == 12
    assert made.axes == ("method", "sorting", "model", "seed", "size", "pd")


def test_sorting_multiplies_only_the_methods_that_it_affects():
    made = plan(method=["basic", "exact", {"name": "zv_mean", "sorting": "given"}], sorting="all")
    assert column(made, "method") == ["basic"] * 8 + ["exact", "zv_mean"]
    assert column(made, "sorting")[-2:] == ["", "given"]


@pytest.mark.parametrize(
    ("times", "cells"),
    [
        ([0.5, 1], 1),
        ([[0.5, 1], [0.2, 1]], 2),
        (["equal", "adaptive"], 2),
        (["equal", [0.5, 1]], 2),
    ],
)
def test_a_list_is_a_value_where_the_option_takes_one(times, cells):
    assert len(plan(method={"name": "splitting", "times": times}).cells) == cells


def test_experiments_are_joined_and_merged_with_the_top_level():
    made = plan(
        experiments=[
            {"portfolio": {"size": 30}, "precision": 0.1},
            {"portfolio": {"kind": "glasserman_li"}, "thresholds": {"sigma": 4}},
            {"portfolio": {"size": 30}, "precision": 0.1},
        ]
    )
    assert column(made, "pd") == [0.1, None]
    assert [cell.job.effort.replications for cell in made.cells] == [None, 400]
    assert [cell.job.request.thresholds for cell in made.cells] == [(6,), (272,)]
    assert {"portfolio", "precision"} <= set(made.axes)


def test_overrides_reach_blocks_names_lists_and_experiments():
    made = plan(
        *("portfolio.size=[7, 9]", "method.probability=0.5", "replications=1e3"),
        "experiments.0.seed=5",
        method="fixed",
        experiments=[{"precision": 0.1, "portfolio": {"size": 50}}],
    )
    assert column(made, "size") == [7, 9]
    assert set(column(made, "probability")) == {0.5}
    assert {(c.job.effort.replications, c.parameters["seed"]) for c in made.cells} == {(1000, 5)}


def test_a_model_parameter_does_not_take_the_sigma_column():
    made = plan(model={"kind": "probit_normal", "sigma": [0.2, 0.3]})
    assert column(made, "model_sigma") == [0.2, 0.3]


def test_an_unfit_method_is_skipped_once_with_its_reason():
    made = plan(**ONE_FACTOR, method=["basic", "crude"], sorting="all", seed=[1, 2])
    assert set(column(made, "method")) == {"crude"}
    assert len(made.skipped) == 1
    assert made.skipped[0].startswith("basic under the gaussian model: ")


def test_files_are_found_beside_the_config_and_hashed_by_content(tmp_path):
    (tmp_path / "loans.csv").write_text("pd,exposure,loading_a,loading_b\n0.1,1.5,0.3,0.4\n")
    keys = []
    for correlation in (0.2, 0.2, 0.3):
        (tmp_path / "m.csv").write_text(f",a,b\na,1,{correlation}\nb,{correlation},1\n")
        model = {"kind": "gaussian", "factor_correlation": "m.csv"}
        path = write_config(tmp_path, portfolio={"file": "loans.csv"}, model=model)
        made = make_grid(load_config(path))
        keys.append(made.cells[0].key)
    assert keys[0] == keys[1] != keys[2]
    assert made.inputs == {tmp_path / "loans.csv", tmp_path / "m.csv"}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("replicatons=5", "replicatons: unknown key. Did you mean 'replications'"),
        ("method=zv_hybird", "method: unknown name 'zv_hybird'. Did you mean 'zv_hybrid'"),
        ("method={name: fixed, probabilty: 0.5}", "Did you mean 'probability'"),
        ("model={kind: clayton, theta: 1, tail: uper}", "model.tail: .*Did you mean 'upper'"),
        ("model=t", "model.dof: is missing"),
        ("sorting=pd_dsc", "Did you mean 'pd_desc'"),
        ("method.sorting=all", "order does not affect tilting"),
        ("portfolio.pd=1.5", "portfolio.pd: must be less than or equal to 1, not 1.5"),
        ("portfolio.pd=1%", "portfolio.pd: must be a number.*without quotes, commas or units"),
        ("portfolio.size=true", "portfolio.size: must be a whole number"),
        ("portfolio.size=[]", "portfolio.size: is an empty list"),
        ("portfolio.size=1e9", "portfolio.size: must be less than"),
        ("portfolio={file: absent.csv}", "absent.csv: no such file"),
        ("portfolio=loans.csv", "write {file: loans.csv}"),
        ("portfolio=null", "portfolio: is missing"),
        ("levels=[0.9, 99.9]", "levels.1: must be less than 1"),
        ("thresholds=null", "nothing is asked for"),
        ("thresholds=[5]", "thresholds: needs its unit"),
        ("thresholds.loss=[1,000]", "thresholds.loss.1: must be a number"),
        ("thresholds.sigmas=4", "Did you mean 'sigma'"),
        ("contributions=true", "Add `levels"),
        ("contributions=yes", "Write true or false"),
        ("replications=2.5", "replications: must be a whole number"),
        ("tranches=[0, 0.03]", r"tranches.0: a tranche has two ends. Write tranches: \[\[0, "),
        ("tranches=[[0, 0.03, 0.06]]", "tranches.0: a tranche has two ends"),
        ("tranches=[[0, 0.1], [3, 6]]", "tranches.1: 3 to 6 is no tranche. Give rising shares"),
        ("tranches=[[0.1, 0.1]]", "0.1 to 0.1 is no tranche"),
        ("tranches=[[0, 3%]]", "tranches.0.1: must be a number"),
        ("csv_text=plane", "csv_text: unknown name 'plane'. Did you mean 'plain'"),
        ("seed=-1", "seed: must be greater"),
        ("experiments=[{replications: 5, precision: 0.1}]", "experiments.0: .*exclude each other"),
        ("experiments=[{}, {tables: {}}]", "experiments.1: tables: unknown key"),
        ("tables={../up: {}}", "cannot name a file"),
        ("tables.a.rows=sortng", "tables.a.rows: .*Did you mean 'sorting'"),
        ("figures.a.kind=lines", "takes a column for each of x, y"),
        ("figures.a={kind: lines, x: method, y: cv}", "'method' holds text"),
        ("method=two_step", "nothing can run"),
        ("seed", "write KEY=VALUE"),
        ("thresholds.loss.x=1", "Name an item by its position"),
    ],
)
def test_refusals_name_the_key_and_the_remedy(assignment, message):
    with pytest.raises(InputError, match=message):
        plan(assignment)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"portfolio": LOANS | {k: [0.5] * 1000 for k in ("pd", "lgd", "exposure")}}, "grid has"),
        ({"seed": list(range(1000)), "thresholds": {"loss": list(range(1000))}}, "grid has"),
        ({"portfolio": LOANS | {"size": [5_000_000 - n for n in range(20)]}}, "loans in all"),
    ],
)
def test_huge_grids_are_refused_before_they_are_built(keys, message):
    with pytest.raises(InputError, match=message):
        plan(**keys)


@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.stem)
def test_bundled_configs_plan_and_fit_the_schema(path, validator):
    config = load_config(path)
    assert config.study or make_grid(config).cells
    validator.validate(config.document)


@pytest.mark.parametrize(
    "keys",
    [
        {"replicatons": 5},
        {"method": "zv_hybird"},
        {"method": {"name": "crude", "probability": 0.5}},
        {"portfolio": LOANS | {"pd": [0.5, 1.5]}},
        {"levels": [1.5]},
        {"tranches": [[3, 6]]},
        {"tranches": [[0.1]]},
    ],
)
def test_the_schema_catches_mistakes(keys, validator):
    with pytest.raises(jsonschema.ValidationError):
        validator.validate(SMALL | keys)


def offered(schema):
    """Every key and name in a schema. Its other details vary with the release of pydantic."""
    if isinstance(schema, list):
        return set().union(*map(offered, schema))
    if not isinstance(schema, dict):
        return set()
    names = [*schema.get("properties", ()), *schema.get("enum", ())]
    names += [schema["const"]] if "const" in schema else []
    return {*names, *offered(list(schema.values()))}


def test_the_bundled_schema_is_current():
    bundled = json.loads((ROOT / "configs" / "rarecredit.schema.json").read_text())
    assert offered(bundled) == offered(config_schema()), "run `make schema`"
