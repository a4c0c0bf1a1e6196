"""Estimates from default histories, against SciPy's distributions and known parameters."""

import re

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from rarecredit.calibration import History, fit
from rarecredit.calibration.beta_likelihood import estimate_beta, log_likelihood
from rarecredit.calibration.history_file import HistoryFile
from rarecredit.calibration.normal_likelihood import Likelihood
from rarecredit.errors import InputError

OBLIGORS = np.array([120, 300, 250, 410, 380, 90, 500, 450])
DEFAULTS = np.array([2, 21, 6, 40, 11, 0, 19, 33])
LINKS = {"probit_normal": special.ndtr, "logit_normal": special.expit}


def errors(result, method):
    rows = result.table[result.table["method"] == method]
    return dict(zip(rows["parameter"], rows["std_error"], strict=True))


def errors_from_curvature(log_likelihood, point):
    steps = np.diag(1e-3 * np.abs(point))

    def second(u, v):
        corners = [log_likelihood(point + i * u + j * v) * i * j for i in (1, -1) for j in (1, -1)]
        return sum(corners) / (4 * u.sum() * v.sum())

    return np.sqrt(np.linalg.inv([[-second(u, v) for u in steps] for v in steps]).diagonal())


@pytest.fixture(scope="module")
def result():
    return fit(History.from_counts(OBLIGORS, DEFAULTS))


def test_moments(result):
    rates = DEFAULTS / OBLIGORS
    pairs = special.comb(DEFAULTS, 2) / special.comb(OBLIGORS, 2)
    pd, joint = rates.mean(), pairs.mean()
    assert result.estimates("moments", "all") == pytest.approx(
        {"pd": pd, "joint_pd": joint, "default_correlation": (joint - pd**2) / (pd - pd**2)}
    )
    assert errors(result, "moments")["pd"] == pytest.approx(stats.sem(rates))
    assert errors(result, "moments")["joint_pd"] == pytest.approx(stats.sem(pairs))


def test_beta_maximises_the_beta_binomial_likelihood(result):
    def likelihood(shapes):
        return stats.betabinom.logpmf(DEFAULTS, OBLIGORS, *shapes).sum()

    search = optimize.minimize(
        lambda x: -likelihood(np.exp(x)), [0, 3], method="Nelder-Mead", tol=1e-8
    )
    found, error = result.estimates("beta", "all"), errors(result, "beta")
    assert [found["a"], found["b"]] == pytest.approx(np.exp(search.x), rel=1e-4)
    expected = errors_from_curvature(likelihood, np.exp(search.x))
    assert [error["a"], error["b"]] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", LINKS)
def test_normal_mixtures_maximise_their_likelihood(result, kind):
    z = np.linspace(-9, 9, 1500)

    def likelihood(point):
        given = stats.binom.pmf(DEFAULTS, OBLIGORS, LINKS[kind](point[0] + point[1] * z)[:, None])
        return np.log(integrate.trapezoid(given.T * stats.norm.pdf(z), z)).sum()

    found, error = result.estimates(kind, "all"), errors(result, kind)
    point = np.array([found["mu"], found["sigma"]])
    assert optimize.approx_fprime(point, likelihood, 1e-7) == pytest.approx([0, 0], abs=1e-3)
    expected = errors_from_curvature(likelihood, point)
    assert [error["mu"], error["sigma"]] == pytest.approx(expected, rel=1e-3)


def test_huge_cohorts_reveal_each_years_factor():
    scores = np.array([-2.9, -2.0, -2.4, -1.5, -2.2])
    defaults = np.round(1e8 * special.ndtr(scores))
    found = fit(History.from_counts(10**8, defaults))
    probit, beta = found.estimates("probit_normal", "all"), found.estimates("beta", "all")
    assert [probit["mu"], probit["sigma"]] == pytest.approx([scores.mean(), scores.std()], rel=1e-4)
    shapes = stats.beta.fit(defaults / 1e8, floc=0, fscale=1)[:2]
    assert [beta["a"], beta["b"]] == pytest.approx(shapes, rel=5e-3)


def test_beta_finds_the_highest_peak_of_uneven_histories():
    rng = np.random.default_rng(1)
    obligors = np.ceil(10 ** rng.uniform(0.5, 4, (100, 5)))
    defaults = rng.binomial(obligors.astype(int), rng.beta(1, 12, (100, 5))).astype(float)
    best = log_likelihood(*estimate_beta(obligors, defaults), obligors, defaults)
    for pd in np.geomspace(0.005, 0.5, 25):
        for dispersion in (0, *np.geomspace(1e-5, 10, 25)):
            other = log_likelihood(np.full(100, pd), np.full(100, dispersion), obligors, defaults)
            assert (other <= best + 1e-6).all()


@pytest.mark.parametrize("kind", LINKS)
def test_joint_fit_recovers_known_parameters_within_its_errors(kind):
    rng, truth = np.random.default_rng(1), np.array([-2.6, -2.0, -1.0, 0.3])
    scores = []
    for _ in range(8):
        obligors = rng.integers(100, 900, (40, 3))
        rates = LINKS[kind](truth[:3] + truth[3] * rng.standard_normal((40, 1)))
        point, information = Likelihood(kind, obligors, rng.binomial(obligors, rates)).maximise()
        scores.append((point - truth) @ information @ (point - truth))
    assert 1e-4 < stats.chi2.cdf(sum(scores), 8 * 4) < 1 - 1e-4


def test_joint_fit_shares_sigma_and_survives_a_group_without_defaults():
    defaults = np.column_stack([0 * DEFAULTS, DEFAULTS // 3, DEFAULTS])
    result = fit(History.from_counts(OBLIGORS[:, None], defaults, ["A", "B", "C"]), joint=True)
    sigmas = [result.estimates("probit_normal", group)["sigma"] for group in "BC"]
    assert sigmas[0] == sigmas[1] > 0
    assert result.estimates("probit_normal", "A") == {"pd": 0}
    assert result.model("probit_normal", "A") is None
    assert "No obligor defaulted" in result.table["warning"][0]


def test_history_without_overdispersion_has_correlation_zero():
    result = fit(History.from_counts(1000, [10, 11, 9, 10, 10]))
    for method in ("beta", *LINKS):
        found = result.estimates(method, "all")
        assert (found["pd"], found["default_correlation"]) == (pytest.approx(0.01), 0)
        assert errors(result, method)["pd"] == pytest.approx((0.01 * 0.99 / 5000) ** 0.5)
    assert result.model("beta", "all") == {"kind": "beta", "default_correlation": 0}
    assert result.estimates("moments", "all")["default_correlation"] < 0


def test_tiny_histories_give_estimates_or_say_why_not():
    rng = np.random.default_rng(1)
    for _ in range(6):
        obligors = np.array([2, 3, *rng.choice([0, 1, 2, 5, 2000], 3)])
        defaults = rng.binomial(obligors, rng.beta(0.2, 0.4, 5))
        table = fit(History.from_counts(obligors, defaults)).table
        assert (table[table[["estimate", "std_error"]].isna().any(axis=1)]["warning"] != "").all()
        rows = table.query("parameter == 'default_correlation' and method != 'moments'")
        assert rows["estimate"].between(rows["ci_low"], rows["ci_high"]).all()
        assert table[table["parameter"] == "pd"]["estimate"].dropna().between(0, 1).all()


LONG = "year,group,obligors,defaults\n2001,A+,1200,3\n2001,A-,80,7\n2002,A+,1000,9\n2002,A-,70,1\n"
WIDE = "year,A+obligors,A+defaults,A-obligors,A-defaults\n2001,1200,3,80,7\n2002,1000,9,70,1\n"


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        WIDE,
        LONG.replace(",", ";").replace("1200", "1.200").replace("1000", "1.000"),
        LONG.replace("1200", '"1,200"').replace("2002,A-", "2002.0,A-"),
        LONG.replace("1200", "1.200").replace("1000", "1.000"),
        "History\n\n" + LONG.upper().replace("GROUP", "Rating") + "Total,,2350,20\n",
        LONG + "2001,Total,1280,10\n",
        "year,A+obligors,A+defaults,A-obligors,A-defaults\n"
        "31.12.2002,1000,9,70,1\n31.12.2001,1200,3,80,7\n",
        "Year,Defaults_A+,Obligors_A+,A- defaults,A- obligors,Total obligors,Total defaults\n"
        "2002,9,1000,1,70,1070,10\n2001,3,1200,7,80,1280,10\n",
    ],
)
def test_history_forms(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    history = fit(tmp_path / "h.csv").history
    assert history.groups == ("A+", "A-")
    assert history.obligors.tolist() == [[1200, 80], [1000, 70]]
    assert history.defaults.tolist() == [[3, 7], [9, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("80,7", "8,70"), "line 3, column 'defaults': '70' is more defaults than"),
        (WIDE.replace("70,1", "70,"), "line 3, column 'A-defaults': is empty"),
        (WIDE.replace("70,1", "70,0.5"), "must be a whole number"),
        (WIDE.replace("A-defaults", "x"), "no column of defaults for the group 'A-'"),
        (WIDE + "Average,1100,6,75,4", "'Average' is no year"),
        (WIDE.replace("\n20", "\nFY20") + "Mean,1100,6,75,4", "'Mean' is no year"),
        (WIDE.replace("\n20", "\nFY20") + "2001-2002,2200,12,150,8", "'2001-2002' is no year"),
        (LONG.replace("group", "segment"), "columns={'group': 'NAME'}"),
        (LONG.replace("2002", "2001"), "line 4, column 'year': '2001' repeats line 2"),
        ("year,obligors,defaults\n2001,10,1", "at least two years"),
    ],
)
def test_bad_history(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        fit(tmp_path / "h.csv")


@pytest.mark.parametrize(
    ("periods", "is_noted"),
    [
        ("2020Q1 2020Q2 2020Q3 2021Q1", True),
        ("2020.1 2020.2 2020.10 2020.11", True),
        ("2019-06-30 2020-01-01 2020-12-31 2021-12-31", False),
        ("1 2 3 4", False),
        ("a b c d", False),
    ],
)
def test_periods_shorter_than_a_year_are_noted(periods, is_noted, tmp_path):
    rows = (f"{period},100,2" for period in periods.split())
    (tmp_path / "h.csv").write_text("\n".join(["period,obligors,defaults", *rows]))
    notes = HistoryFile(file="h.csv").build(tmp_path).notes
    assert any("the pds are those of one period" in note for note in notes) == is_noted


def test_counts_from_python_are_checked():
    with pytest.raises(InputError, match="row 2, group 'all'"):
        History.from_counts([5, 5], [1, 6])
