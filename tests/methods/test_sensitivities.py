"""Elasticities, against finite differences of figures that share no code with them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import rarecredit
from benchmarks.generated.book import Book, FactorTree, Ratings
from benchmarks.generated.truth import truths
from benchmarks.sensitivity_coverage import checked
from rarecredit import InputError
from tests.commands import invoke

pytestmark = pytest.mark.usefixtures("few_spare_digits", "default_sensitivities")

TWO_CLASSES = pd.DataFrame(
    {
        "pd": [0.01] * 200 + [0.02] * 20,
        "exposure": [1] * 200 + [5] * 20,
        "asset_correlation": [0.2] * 200 + [0.3] * 20,
        "rating": ["BB"] * 200 + ["B"] * 20,
    }
)
FEW = pd.DataFrame({"pd": [0.02, 0.05, 0.01, 0.03], "exposure": [3, 1, 7, 2]})


def run(loans, level=0.99, **keys):
    results = rarecredit.risk(loans, levels=level, capital=False, jobs=1, **keys)
    assert not results.failures
    return results


def elasticities(results):
    return results.tables["sensitivities"].set_index(["input", "measure"])


def test_two_classes_on_one_factor():
    results = run(TWO_CLASSES, 0.999)
    found, es = elasticities(results), results.tables["risk"]["es"].iloc[0]
    assert es == pytest.approx(81.3920, abs=1e-4) and "auto chose exact." in results.notes
    assert found.loc[("pd", "es"), "elasticity"] == pytest.approx(0.49665, abs=3e-5)
    assert found.loc[("asset_correlation", "es"), "elasticity"] == pytest.approx(0.92096, abs=3e-5)
    assert found.loc["lgd", "elasticity"].tolist() == [1, 1, 1, 1]
    assert found.xs("expected_loss", level="measure")["elasticity"].tolist() == [1, 1, 0]
    jumping = found.loc[("pd", "var")]
    assert np.isnan(jumping["elasticity"]) and jumping["warning_codes"] == "var_without_derivative"
    columns = {"pd": "es_pd_sensitivity", "asset_correlation": "es_correlation_sensitivity"}
    for name, column in columns.items():
        for shares in (results.contributions, results.group_contributions):
            assert shares[column].sum() == pytest.approx(es * found["elasticity"][name, "es"])


def book(kind="gaussian", names=4, members=1, **fields):
    """Whole amounts, so that the truths are exact."""
    numbers = np.arange(names)
    return Book(
        **{
            "kind": kind,
            "exposure": np.array([34.0, 58, 86, 22])[numbers],
            "lgd": np.full(names, 0.5),
            "lgd_sd": np.zeros(names),
            "obligor": numbers,
            "pd": 0.01 + 0.01 * (numbers % 4),
            "members": np.full(names, members),
            "sector": 0 * numbers,
            "loading": 0.3 + 0.1 * (numbers % 3),
        }
        | fields
    )


STAR = {"sector": np.array([0, 1, 2, 0]), "tree": FactorTree.star(np.array([0.9, 0.7, -0.5]))}
NESTED = FactorTree((4, 5, 4, 5, 6, 6, -1), (0.9, 0.8, 0.7, 0.8, 0.6, 0.5, 0.0))
RATED = Ratings(
    matrix=np.array([[0.04, 0.8, 0.16], [0.01, 0.09, 0.9]]),
    state=np.array([1, 2, 2, 1]),
    values=np.array([[34.0, 37], [53, 58], [79, 86], [22, 23]]),
)
BOOKS = {
    "sectors": book(**STAR),
    "sampled sectors": book(sector=np.arange(4), tree=NESTED),
    "loadings, enumerated": book(statement="correlated loadings", **STAR),
    "t": book("t", names=2, members=3, dof=5.0),
    "CreditRisk+": book("creditrisk_plus", members=20, variance=(0.8,), lgd_sd=np.full(4, 0.2)),
    "migration": book(ratings=RATED),
    "migration, enumerated": book(ratings=RATED),
    "shorts": book(
        names=3,
        obligor=np.array([0, 0, 1, 2]),
        exposure=np.array([8.0, -2, 4, -6]),
        lgd=np.full(4, 0.5),
        lgd_sd=np.zeros(4),
    ),
}


@pytest.mark.parametrize("name", BOOKS)
def test_they_agree_with_differences_of_the_oracle(name, monkeypatch):
    if "enumerated" not in name:
        monkeypatch.setattr("rarecredit.methods.inversion.aiming.enumerated", lambda *_: None)
    rows = pd.DataFrame(checked(BOOKS[name], 0.995, "inversion", truths))
    of_es = rows[rows["measure"].isin(["es", "one obligor"])]
    assert (of_es[["uncertainty", "std_error"]] < 0.005).all(axis=None), of_es
    assert (of_es["warning"] == "").all()
    given = rows[rows["warning"] == ""]
    assert (given["z"].abs() < 4).all(), given


def enumerated_es(loadings, correlation, level):
    """Of `FEW` on two factors. Each obligor's systematic variance is 0.3."""
    nodes, weights = special.roots_hermitenorm(24)
    points = np.array(list(itertools.product(nodes, nodes)))
    masses = np.outer(weights, weights).ravel() / weights.sum() ** 2
    directions = loadings @ np.linalg.cholesky([[1, correlation], [correlation, 1]])
    directions *= 0.3**0.5 / np.linalg.norm(directions, axis=1, keepdims=True)
    pds = special.ndtr((special.ndtri(FEW["pd"].to_numpy()) - points @ directions.T) / 0.7**0.5)
    defaults = np.array(list(itertools.product([0, 1], repeat=len(FEW))))
    chances = np.where(defaults[:, None], pds, 1 - pds).prod(axis=2) @ masses
    losses = defaults @ FEW["exposure"].to_numpy()
    return min(v + chances @ np.maximum(losses - v, 0) / (1 - level) for v in losses)


@pytest.mark.parametrize("second", [[0, 0.4, 0, 0.4], [0, 0.4, 2.5, -0.3]], ids=["tables", "loans"])
def test_factor_correlation_holds_each_obligors_variance(second):
    loadings = np.column_stack([np.ones(4), second])
    variances = (loadings @ [[1, 0.6], [0.6, 1]] * loadings).sum(axis=1, keepdims=True)
    first, second = (loadings * (0.3 / variances) ** 0.5).T
    results = run(FEW.assign(loading_a=first, loading_b=second), 0.999, factor_correlation=0.6)
    found = elasticities(results).loc[("factor_correlation", "es")]
    below, above = (enumerated_es(loadings, 0.6 * np.exp(step), 0.999) for step in (-1e-4, 1e-4))
    truth = np.log(above / below) / 2e-4
    assert found["std_error"] < 0.05 * truth
    assert found["elasticity"] == pytest.approx(truth, abs=4 * found["std_error"])


@pytest.mark.parametrize("model", ["independent", "clayton", "beta"])
def test_pds_move_as_under_a_scenario(model):
    scenarios = {name: {"scale": {"pd": by}} for name, by in (("up", 1.0001), ("down", 0.9999))}
    loans = pd.DataFrame({"pd": 0.03, "exposure": [1, 2, 3] * 8})
    results = run(loans, model=model, scenarios=scenarios)
    es = results.tables["scenarios"].query("measure == 'es'").set_index("scenario")["estimate"]
    found = elasticities(results)
    assert found.index.unique("input").tolist() == ["pd", "lgd"]
    truth = np.log(es["up"] / es["down"]) / 2e-4
    assert found["elasticity"]["pd", "es"] == pytest.approx(truth, abs=2e-4)


def test_var_of_a_smooth_loss_moves_as_under_a_scenario():
    """With a random LGD that follows the pd, which all three inputs move."""
    loans = pd.DataFrame({"pd": [0.02, 0.05], "exposure": [900, 700], "pool_size": [300, 200]})
    loans = loans.assign(lgd=[0.3, 0.6], lgd_sd=0.2, asset_correlation=0.15)

    def figures(loans, **keys):
        results = run(loans, lgd_link="frye_jacobs", contributions=False, **keys)
        return results, results.tables["risk"].iloc[0][["var", "es", "economic_capital"]]

    found = elasticities(figures(loans, sensitivities=True)[0])
    for name in ("pd", "lgd", "asset_correlation"):
        below, above = (figures(loans.assign(**{name: loans[name] * by}))[1] for by in (0.99, 1.01))
        truth = ((above - below) / (above + below) / 0.01).tolist()
        assert found.loc[name, "elasticity"].iloc[1:].tolist() == pytest.approx(truth, abs=5e-4)


def test_where_var_is_the_least_loss_es_moves_as_the_mean_does():
    results = run(FEW.assign(obligor=["a", "b", "c", "c"], pd=[0.02, 0.05, 0.01, 0.01]), 0.5)
    found = elasticities(results)
    assert found.xs("es", level="measure")["elasticity"].tolist() == pytest.approx([1, 1, 0])
    assert found["warning_codes"]["lgd", "var"] == "elasticity_of_zero"
    shares = results.contributions
    assert shares["es_pd_sensitivity"].tolist() == pytest.approx(shares["es_contribution"].tolist())


@pytest.mark.parametrize(
    ("keys", "inputs", "reason"),
    [
        ({"model": "probit_normal", "mu": -2, "sigma": 0.3}, ["lgd"], "model set the pds"),
        ({"factor_correlation": 1}, ["pd", "lgd", "asset_correlation"], "matrix is singular"),
        ({"asset_correlation": 0.9995, "precision": 0.1}, ["lgd"], "all but decide"),
    ],
)
def test_what_cannot_be_told_is_left_out_with_its_reason(keys, inputs, reason):
    results = run(FEW.assign(sector=["a", "b"] * 2), sensitivities=True, **keys)
    assert elasticities(results).index.unique("input").tolist() == inputs
    assert any(reason in note for note in results.notes)


def test_asking_changes_no_other_figure_and_serves_a_sampler():
    keys = {"method": "crude", "replications": 4000}
    plain, asked = run(FEW, **keys), run(FEW, sensitivities=True, **keys)
    assert "sensitivities" not in plain.tables
    assert asked.estimates["estimate"].tolist() == plain.estimates["estimate"].tolist()
    found = elasticities(asked)["elasticity"]["pd", "es"]
    assert found == pytest.approx(elasticities(run(FEW))["elasticity"]["pd", "es"], abs=1e-4)
    shares = asked.contributions
    assert shares["es_pd_sensitivity"].sum() == pytest.approx(
        found * shares["es_contribution"].sum()
    )
    with pytest.raises(InputError, match="sensitivities are those of VaR and ES"):
        rarecredit.estimate(FEW, thresholds={"loss": 5}, sensitivities=True)


def test_a_fault_of_ours_is_not_passed_off_as_a_note(monkeypatch):
    name = "rarecredit.methods.inversion.sensitivities.inputs.with_scaled_loans"
    monkeypatch.setattr(name, lambda *_, **__: 1 / 0)
    (failure,) = rarecredit.estimate(FEW, levels=[0.99], sensitivities=True).failures
    assert "ZeroDivisionError" in failure


def test_the_page_says_it_plainly_and_a_stored_cell_keeps_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rarecredit.reporting.figures.drawing.default_figures", lambda _: {})
    TWO_CLASSES.to_csv("loans.csv", index=False)
    command = "risk", "loans.csv", "--level", 0.999, "--no-capital", "--no-workbook", "--out", "out"
    invoke(*command)
    first = (tmp_path / "out/tables/sensitivities.csv").read_bytes()
    assert "1 reused" in invoke(*command).output
    assert (tmp_path / "out/tables/sensitivities.csv").read_bytes() == first
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "PDs 10% higher would add 5% to ES." in page and "VaR moves in jumps here" in page
    assert page.index('class="cards"') < page.index('id="sensitivities"') < page.index("<h2")
    monkeypatch.setattr("rarecredit.methods.sensitivities._QUICK_LOANS", 100)
    assert "left out, to save time (--sensitivities)" in invoke(*command).output
    assert not (tmp_path / "out/tables/sensitivities.csv").exists()
