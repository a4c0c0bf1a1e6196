"""A researcher's own method, from its file to its rows."""

import inspect
import json
import re
import sys

import jsonschema
import numpy as np
import pytest
import yaml

import rarecredit
from tests.commands import ROOT, assert_same_numbers, invoke, write_config

EXAMPLE = ROOT / "examples" / "custom_method.py"
GRID = {
    "portfolio": {"kind": "homogeneous", "size": 20, "pd": 0.05},
    "model": {"kind": "gaussian", "asset_correlation": 0.3},
    "method": ["even_shift", "crude"],
    "thresholds": {"loss": [8]},
    "replications": 4000,
    "figures": {},
}
COUNTING = """
import numpy as np
import rarecredit

class Counting(rarecredit.TailMethod):
    name = "counting"

    def score(self, obligors, threshold, rng, count):
        pd = obligors.conditional_pd(rng.standard_normal((count, obligors.factor_count)))
        return (rng.random(pd.shape) < pd) @ obligors.loss >= threshold
"""


def plugin(folder, source=None, old="", new=""):
    source = source or EXAMPLE.read_text()
    assert old in source
    path = folder / "mine.py"
    path.write_text(source.replace(old, new) if old else source)
    return path


def test_a_plugin_gets_grids_references_and_every_measure():
    loans = rarecredit.Portfolio.from_arrays(
        [0.05, 0.1, 1, 0.02], [30, 2, 1, 4], pool_size=[10, 1, 1, 1], loadings={"market": 0.5}
    )
    asked = {"levels": 0.99, "thresholds": {"loss": 15}, "tranches": [[0.1, 0.3]]}
    method = [{"name": "even_shift", "reach": [0.5, 0.9]}, "exact"]
    results = rarecredit.estimate(
        loans, model="gaussian", method=method, contributions=True, plugins=EXAMPLE, **asked
    )
    rows = results.estimates.query("method == 'even_shift'")
    assert rows.groupby("reach").size().to_dict() == {0.5: 5, 0.9: 5}
    assert (rows["reference_source"] == "exact").all()
    assert (abs(rows["estimate"] - rows["reference"]) <= 5 * rows["std_error"] + 1e-9).all()
    assert (rows.query("measure == 'tail'")[["t_value", "efficiency"]].abs() > 0).all(axis=None)
    shares = results.contributions.groupby("reach")["es_contribution"].sum()
    assert shares.tolist() == pytest.approx(rows.query("measure == 'es'")["estimate"].tolist())


def test_random_lgds_are_drawn_for_a_plugin():
    loans = rarecredit.Portfolio.from_arrays([0.2], [10], lgd=0.5, lgd_sd=12**-0.5)
    grid = GRID | {"portfolio": loans, "method": "even_shift", "thresholds": {"loss": 7.5}}
    (row,) = rarecredit.run(grid, plugins=EXAMPLE).estimates.itertuples()
    assert abs(row.estimate - 0.2 * 0.25) < 5 * row.std_error  # The LGD is uniform.


def test_a_plugins_sum_of_losses_reaches_a_decimal_threshold(tmp_path):
    loans = rarecredit.Portfolio.from_arrays([0.9] * 4 + [1], [0.7, 0.1, 0.1, 0.1, 5])
    for threshold in (5.3, 5.8, 6):
        keys = {"method": "counting", "thresholds": {"loss": threshold}}
        results = rarecredit.estimate(loans, plugins=plugin(tmp_path, COUNTING), **keys)
        assert abs(results.estimates["t_value"][0]) < 5


def test_cells_are_reused_until_the_file_or_one_beside_it_is_edited(tmp_path, monkeypatch):
    helper = tmp_path / "my_reach.py"
    helper.write_text("REACH = 0.8\n")
    source = "from my_reach import REACH\n" + EXAMPLE.read_text().replace("= 0.8", "= REACH")
    config, path = write_config(tmp_path, **GRID), plugin(tmp_path, source)

    def run():
        monkeypatch.setattr("rarecredit.plugins.sources._files", {})  # as in a new process
        monkeypatch.delitem(sys.modules, "my_reach", raising=False)
        result = invoke("run", config, "--plugin", path, "--out", tmp_path / "out")
        assert result.exit_code == 0, result.stderr
        return result.stderr, rarecredit.load_results(tmp_path / "out").estimates

    first = run()[1]
    assert "2 reused" in run()[0]
    path.write_text(source + "# A remark changes no random number.\n")
    said, again = run()
    assert "1 reused" in said
    assert_same_numbers(first, again)
    helper.write_text("REACH = 0.25\n")
    said, changed = run()
    assert "1 reused" in said
    assert changed["estimate"][0] != first["estimate"][0]


def test_a_class_without_a_file_is_never_served_stale(tmp_path):
    chance = 0.25

    class Constant(rarecredit.TailMethod):
        name = "constant"

        def score(self, obligors, threshold, rng, count):
            return np.full(count, chance)

    for chance in (0.01, 0.02):
        results = rarecredit.run(GRID | {"method": "constant"}, plugins=[Constant], out=tmp_path)
        assert results.estimates["estimate"][0] == pytest.approx(chance)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("return None if", "return 1 / 0 if", "ZeroDivisionError: division by zero (mine.py, line"),
        ("depths = ", "raise SystemExit(3); depths = ", "SystemExit: 3 (mine.py, line"),
        ("depths = ", "raise GeneratorExit; depths = ", "GeneratorExit"),
        ("factors = ", "obligors.pd[:] = 0.5; factors = ", "read-only"),
        ("defaults, log_weights", "defaults.T, log_weights", "must have the shape (4000, 20)"),
        ("defaults, log_weights", "defaults / 2, log_weights", "must be True or False"),
        ("defaults, log_weights", "defaults, log_weights * np.nan", "a log weight is NaN"),
        ("defaults, log_weights", "defaults", "must return two arrays"),
    ],
)
def test_a_plugin_that_raises_fails_its_own_cells_only(tmp_path, old, new, said):
    results = rarecredit.run(GRID, plugins=plugin(tmp_path, None, old, new))
    assert results.estimates["method"].tolist() == ["crude"]
    (failure,) = results.failures
    assert failure.startswith("even_shift") and said in failure


def test_a_plugin_is_skipped_where_it_does_not_apply():
    results = rarecredit.run(GRID | {"model": "independent"}, plugins=EXAMPLE)
    assert results.skipped == ["even_shift under the independent model: it needs a common factor"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("import numpy as np", "import no_such_library", "no_such_library' (mine.py, line"),
        ("def tune(", "def tune((", "SyntaxError"),
        ('"even_shift"', '"crude"', "another method is called 'crude'"),
        ('"even_shift"', '"../x"', "needs a name"),
        ('name = "even_shift"', "", "needs a name"),
        ("reach: float", "precision: float", "`precision` cannot be an option"),
        ("def draw(", "def sample(", "lacks the function draw"),
        ("(rarecredit.ScenarioMethod)", "", "gives no method"),
    ],
)
def test_a_bad_plugin_is_bad_input(tmp_path, old, new, said):
    result = invoke("methods", "--plugin", plugin(tmp_path, None, old, new))
    assert result.exit_code == 2
    assert "mine.py" in result.stderr and said in result.stderr


def test_a_plugin_is_listed_and_in_the_schema_only_while_it_is_given(tmp_path):
    assert "even_shift: Shifts all factors" in invoke("methods", "--plugin", EXAMPLE).stdout
    config = yaml.safe_load(EXAMPLE.with_suffix(".yaml").read_text())
    jsonschema.validate(config, json.loads(invoke("schema", "--plugin", EXAMPLE).stdout))
    assert "even_shift" not in invoke("methods").stdout
    refused = invoke("run", write_config(tmp_path, **GRID), "--dry-run")
    assert refused.exit_code == 2 and "--plugin" in refused.stderr


def test_an_installed_plugin_needs_no_flag_and_a_broken_one_does_no_harm(tmp_path, monkeypatch):
    (tmp_path / "my_counting.py").write_text(COUNTING)
    (record := tmp_path / "mine-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    points = "[rarecredit.methods]\ncounting = my_counting:Counting\ngone = my_gone:Gone\n"
    (record / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    rarecredit.run(GRID | {"method": "crude"})
    assert "my_counting" not in sys.modules
    assert rarecredit.run(GRID | {"method": "counting"}).estimates["estimate"][0] > 0
    listed = invoke("methods")
    assert "counting:" in listed.stdout and "my_gone:Gone" in listed.stderr
    with pytest.raises(rarecredit.InputError, match="No module named 'my_gone'"):
        rarecredit.run(GRID | {"method": "gone"})


def test_the_check_passes_the_example_under_every_model_that_it_fits():
    result = invoke("check", "--plugin", EXAMPLE, "--replications", 8192, "--set", "reach=0.6")
    assert result.exit_code == 0, result.stdout
    assert "even_shift: passed" in result.stdout and "7 models" in result.stdout


@pytest.mark.parametrize("bias", [0.98, 1.02])
def test_the_check_fails_a_copy_that_is_biased_by_two_percent(tmp_path, bias):
    copy = plugin(
        tmp_path, None, "defaults, log_weights", f"defaults, log_weights + np.log({bias})"
    )
    check = rarecredit.check_method(copy, models=["probit_normal"])
    assert not check.passed and "but truly" in check.faults[0]
    assert check.resolution < 0.02


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (">= threshold", "> threshold", "but truly"),
        ("rng.random", "np.random.default_rng().random", "two different estimates"),
        ("return ", "return 0 * pd[:, 0] #", "cannot be judged"),
        ("return ", "return 1 / 0 #", "ZeroDivisionError"),
        ('"counting"', '"counting"\n    def unsuited(self, obligors): return "no"', "fits none"),
    ],
)
def test_the_check_catches_the_usual_slips(tmp_path, old, new, said):
    path = plugin(tmp_path, COUNTING, old, new)
    result = invoke("check", "--plugin", path, "--model", "independent", "--replications", 8192)
    assert result.exit_code == 1
    assert said in result.stdout


def test_the_page_shows_the_example_and_its_python_runs():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text("utf-8"), re.S)
    assert EXAMPLE.read_text().endswith(blocks[0])
    names = {"__name__": "notebook"}
    exec("\n".join(blocks), names)
    assert not names["results"].failures


def test_the_reference_gives_every_public_name_and_parameter():
    page = (ROOT / "docs/python-api.md").read_text("utf-8")
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", page, re.S | re.M))
    for name in set(rarecredit.__all__) - {"__version__"}:
        assert f"`{name}`" in page
        value = getattr(rarecredit, name)
        function = getattr(value, "from_arrays", value)
        for parameter in (
            inspect.signature(function).parameters if inspect.isroutine(function) else ()
        ):
            section = sections[value.__name__]  # `optimize` is another spelling.
            assert re.search(rf"^\| [^|]*`\**{parameter}`", section, re.M), (name, parameter)
