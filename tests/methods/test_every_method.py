"""One harness for every registered method and model, against enumeration."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

from rarecredit.measures.questions import Question
from rarecredit.measures.records import LEVEL_MEASURES, Request
from rarecredit.measures.scores import ScoreSums
from rarecredit.methods import METHODS
from rarecredit.methods.inversion.integrals.quadrature import Quadrature
from rarecredit.models import MODELS
from rarecredit.models.traits import Trait
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.sorting import SORTINGS
from tests import state_cases
from tests.oracle import Truth
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, run, tail

SPECS = {
    "independent": {"kind": "independent"},
    "gaussian": {"kind": "gaussian"},
    "gaussian, two factors": {"kind": "gaussian"},
    "t": {"kind": "t", "dof": 5},
    "clayton lower": {"kind": "clayton", "theta": 0.7, "tail": "lower"},
    "clayton upper": {"kind": "clayton", "theta": 2.5, "tail": "upper"},
    "gumbel lower": {"kind": "gumbel", "theta": 1.8, "tail": "lower"},
    "gumbel upper": {"kind": "gumbel", "theta": 1.3, "tail": "upper"},
    "beta": {"kind": "beta", "default_correlation": 0.15},
    "probit_normal": {"kind": "probit_normal", "sigma": 0.6},
    "logit_normal": {"kind": "logit_normal", "sigma": 1.2},
    "creditrisk_plus": {"kind": "creditrisk_plus", "variance": 0.8},
    **state_cases.SPECS,
}
SHAPES = ("whole", "real, with edge cases", "one obligor", "rare", "random LGD")
TRANCHES = ((0.0, 0.15), (0.2, 0.5))
REPLICATIONS = 16_384
STEP = 2.0**-9
# These steer all of the loss, so they reach rare events with few replications.
STEERED = ("auto", "exact", "mixture")
FEWER_REPLICATIONS = {"splitting": 40, "mixture": 4096, "auto": 4096, "inversion": 4096}
# These tune a sampler for each target, which takes most of the time.
TUNED = ("tilting", "factor_shift", "two_step", "mixture", "conditional", "splitting")
# These differ from another model only in their link, or combine what two others have.
VARIANTS = [label for label in SPECS if label.startswith(("clayton", "gumbel", "migration,"))]
VARIANTS += ["beta", "probit_normal", "logit_normal"]

QUICK = pytest.mark.usefixtures("few_spare_digits")


@dataclass
class Case:
    model: object
    truth: Truth
    thresholds: list
    level: float
    sorting: str

    def value(self, row):
        if row.measure != "tranche_loss":
            return getattr(self.truth, row.measure)(row.at)
        exposure = self.model.portfolio.exposure.sum()
        return self.truth.tranche_loss(row.at * exposure, row.detach * exposure)

    def uncertainty(self, row):
        """What the oracle's grid and its FFT leave open."""
        return 1e-14 + self.truth.step * (
            0.1 if row.measure in LEVEL_MEASURES else 1e-3 * row.estimate
        )


@cache
def case(label, shape):
    spec = SPECS[label]
    rng = np.random.default_rng([list(SPECS).index(label), SHAPES.index(shape)])
    if label in state_cases.SPECS:
        portfolio, *rest = state_cases.book(label, shape, rng, STEP)
        return Case(bind(portfolio, **spec), *rest, "given")
    size, poisson = (
        {"one obligor": 1, "random LGD": 5}.get(shape, 7),
        spec["kind"] == "creditrisk_plus",
    )
    pd = rng.uniform(0.05, 0.3, 1 if spec["kind"] == "beta" else size) * np.ones(size)
    pd *= 0.03 if shape == "rare" else 1
    whole = shape in ("whole", "random LGD") or poisson
    loss = rng.integers(1, 7, size).astype(float) if whole else rng.uniform(1, 6, size)
    lgd, lgd_sd = np.ones(size), np.zeros(size)
    if "edge" in shape:
        pd[0], pd[1], loss[2] = 0, 1, 0
    if "LGD" in shape:
        loss[0], lgd, lgd_sd = (
            20,
            np.array([0.2, 0.45, 0.5, 0.6, 0.4]),
            np.array([0.17, 0.25, 0, 0.1, 0.2]),
        )
    loadings = rng.uniform(0.2, 0.6, (size, 2 if "two" in label else 1))
    if "two" in label and "edge" in shape:
        loadings *= rng.choice([-1, 1], loadings.shape)
    weights = rng.uniform(0, 0.5, (size, 2))
    portfolio = Portfolio.from_arrays(
        pd,
        loss,
        lgd=lgd,
        lgd_sd=lgd_sd,
        loadings=dict(zip("ab", loadings.T, strict=False)),
        weights=dict(zip("ab", weights.T, strict=True)),
    )
    total, loans = loss[pd > 0].sum(), (pd, loss, lgd, lgd_sd)
    thresholds = [-1.0, 0.0, 0.3 * total, 0.6 * total, total, total + 0.5]
    if "LGD" in shape:
        # Half a step off the grid, where rounding to it changes no tail.
        thresholds = [round(share * total) + 0.25 + STEP / 2 for share in (0.05, 0.35, 0.7)]
        truth = (
            Truth.poisson_with_random_lgd(*loans, weights, spec["variance"], STEP)
            if poisson
            else Truth.enumerated(spec, pd, loss, loadings).with_random_lgd(*loans, STEP)
        )
    elif poisson:
        truth = Truth.poisson(pd, loss, weights, spec["variance"])
    else:
        truth = Truth.enumerated(spec, pd, loss, loadings)
    if shape == "rare":
        thresholds = [x for x in (0.3 * total, 0.6 * total, 0.8 * total) if truth.tail(x) > 1e-10]
    level = 0.999 if shape == "rare" else 0.97
    return Case(bind(portfolio, **spec), truth, thresholds, level, rng.choice(SORTINGS))


def is_excused(method, row, case):
    """Only a method that does not steer all of the loss may give up, and only on a rare one."""
    expected = case.value(row)
    has_atoms = not (case.truth.step and case.model.has(Trait.DEFAULTS_ONLY))
    if method.name == "inversion" and has_atoms and not case.model.book.on_lattice:
        # It may step aside where the loss is a few atoms off any lattice, with a true error bar.
        return abs(row.estimate - expected) <= 3 * row.std_error + case.uncertainty(row)
    if row.measure in LEVEL_MEASURES and any(c.code == "var_at_jump" for c in row.caveats):
        return row.ci_low <= expected <= row.ci_high
    rarity = 1 - row.at if row.measure in LEVEL_MEASURES else expected
    return method.name not in STEERED and rarity < 100 / REPLICATIONS


def check(method, case):
    """Return how many sampled or computed values were compared with the truth."""
    truth, full = case.truth, "var" in method.measures
    levels, tranches = ((case.level,), TRANCHES) if full else ((), ())
    outcome = run(
        case.model,
        method,
        case.thresholds,
        levels,
        tranches=tranches,
        replications=FEWER_REPLICATIONS.get(method.name, REPLICATIONS),
        contributions=True,
        sorting=case.sorting,
    )
    assert len(outcome.estimates) == len(case.thresholds) + 3 * len(levels) + len(tranches)
    compared = 0
    for row in outcome.estimates:
        if row.caveats:
            assert is_excused(method, row, case), row
            continue
        assert_agrees(row, case.value(row), case.uncertainty(row))
        compared += row.replications is not None or row.chosen in ("exact", "inversion")
    assert len(outcome.contributions) == len(levels)
    for found in outcome.contributions:
        var, es, _ = (row for row in outcome.estimates if row.measure in LEVEL_MEASURES)
        assert found.values.sum() == pytest.approx(es.estimate, rel=1e-7)
        assert found.var_values.sum() == pytest.approx(var.estimate, rel=1e-7)
        if not es.caveats:
            gaps = np.abs(found.values - truth.contributions(case.level))
            assert (gaps <= ALLOWED_ERRORS * found.std_errors + 1e-6 + truth.step / 10).all(), found
        if not (var.caveats or found.caveats):
            gaps = np.abs(found.var_values - truth.var_contributions(case.level))
            assert (gaps <= ALLOWED_ERRORS * found.var_std_errors + 1e-6 + truth.step).all(), found
    return compared


def check_sharply(method, cases):
    """Pooled over the cases, the standard errors that are allowed come to 1% of the value."""
    gaps, variances = [], []
    for seed, found in enumerate(cases):
        threshold = found.thresholds[0 if found.truth.step else 2]
        row = tail(found.model, method, threshold, precision=0.002 * len(cases) ** 0.5, seed=seed)
        assert not row.caveats
        gaps.append(row.estimate / found.value(row) - 1)
        variances.append((row.std_error**2 + found.uncertainty(row) ** 2) / row.estimate**2)
    error = np.sqrt(np.sum(variances)) / len(cases)
    assert abs(np.mean(gaps)) <= ALLOWED_ERRORS * error + 1e-7, "biased"


def check_error_bar(name, label):
    """Over many seeds, the misses are about one standard error. A computed one has six digits."""
    found = case(label, "whole")
    rows = [tail(found.model, name, found.thresholds[2], replications=2048, seed=1)]
    truth = found.value(rows[0])
    if rows[0].replications is None:
        assert rows[0].std_error < 5e-6 * truth, "too wide"
        return
    rows += [
        tail(found.model, name, found.thresholds[2], replications=2048, seed=seed)
        for seed in range(2, 13)
    ]
    misses = np.sqrt(np.mean([((row.estimate - truth) / row.std_error) ** 2 for row in rows]))
    # For a true error bar, each of these has a chance below 1e-4.
    assert misses > 0.3, "too wide"
    assert misses < 2, "too narrow"


ERROR_BARS = [
    *((name, "gaussian") for name in ("crude", "two_step", "mixture", "conditional", "inversion")),
    ("inversion", "gaussian, two factors"),
]
PAIRS = [
    (name, label)
    for name, method in METHODS.items()
    for label, spec in SPECS.items()
    if spec["kind"] in method.models and name != "asymptotic"
    if name not in state_cases.unfit(spec)
]


def fitting(method, label, shapes):
    skipped = state_cases.SKIPPED_SHAPES.get(label, ())
    cases = [case(label, shape) for shape in shapes if shape not in skipped]
    return [c for c in cases if not method.unfit(c.model, Request(tuple(c.thresholds)))]


def cases_for(method, label):
    """Every shape. But under a variant, a tuned sampler takes two, and the samplers take turns.

    One is the rare shape, if there is one, since links differ most in their tails.
    """
    if method.name == "zv_normal":  # It is documented to fail on rare defaults.
        return fitting(method, label, [shape for shape in SHAPES if shape != "rare"])
    if method.name not in TUNED or label not in VARIANTS:
        return fitting(method, label, SHAPES)
    others = fitting(method, label, ["whole", "real, with edge cases", "random LGD"])
    turn = (TUNED.index(method.name) + VARIANTS.index(label)) % len(others)
    return [*fitting(method, label, ["rare"]), *others[turn:], *others[:turn]][:2]


def test_every_model_has_a_case():
    assert {spec["kind"] for spec in SPECS.values()} == set(MODELS)


@QUICK
@pytest.mark.parametrize(("name", "label"), PAIRS)
def test_method_agrees_with_enumeration(name, label, monkeypatch):
    # No budget resolves atoms off a lattice, and the error bars must be true wherever it runs out.
    monkeypatch.setattr("rarecredit.methods.inversion.budget._SECONDS_A_MEMBER", 0.01)
    monkeypatch.setattr("rarecredit.methods.auto.method._TUNING_SECONDS", 0.1)
    method = METHODS[name](**{"effort": 200} if name == "splitting" else {})
    assert sum(check(method, found) for found in cases_for(method, label))


@pytest.mark.parametrize("label", ["gaussian", "t", "gumbel upper", "creditrisk_plus"])
def test_inversion_agrees_at_its_shipped_settings(label):
    method = METHODS["inversion"]()
    assert all(check(method, found) for found in fitting(method, label, ["whole", "random LGD"]))


@QUICK
@pytest.mark.parametrize("label", ["independent", "gaussian", "beta"])
def test_the_series_is_honest_on_books_that_are_too_long_to_enumerate(label, monkeypatch):
    monkeypatch.setattr("rarecredit.methods.inversion.enumeration._MOST_SECONDS", 0)
    monkeypatch.setattr("rarecredit.methods.inversion.budget._SECONDS_A_MEMBER", 0.01)
    method = METHODS["inversion"]()
    assert sum(check(method, found) for found in fitting(method, label, SHAPES[:4]))


@QUICK
@pytest.mark.parametrize("name", dict(PAIRS))
def test_method_has_no_bias_of_one_percent(name):
    method = METHODS[name](**{"effort": 20_000, "stages": 2} if name == "splitting" else {})
    by_shape = [
        [found for label in SPECS for found in fitting(method, label, [shape])]
        for shape in ("whole", "random LGD")
    ]
    assert by_shape[0]
    for cases in filter(None, by_shape):
        check_sharply(method, cases)


@pytest.mark.parametrize("label", SPECS)
@pytest.mark.parametrize("shape", SHAPES)
def test_moments_agree_with_enumeration(label, shape):
    found = case(label, shape)
    model, truth, tolerance = found.model, found.truth, 1e-6 + found.truth.step / 50
    assert model.expected_loss == pytest.approx(truth.chances @ truth.losses, rel=tolerance)
    assert model.loss_sd == pytest.approx(truth.sd, rel=tolerance)
    covariances = model.book.in_portfolio(model.loan_covariances) * model.book.unit
    assert covariances == pytest.approx(truth.covariances(), abs=tolerance * truth.sd**2)


@pytest.mark.parametrize(("shape", "bias"), [("whole", 0.98), ("random LGD", 1.02)])
@pytest.mark.parametrize("name", ["crude", "two_step", "mixture", "conditional"])
def test_harness_catches_a_bias_of_two_percent(name, shape, bias, monkeypatch):
    summed = ScoreSums.of
    monkeypatch.setattr(
        ScoreSums, "of", lambda logs, *rest, **keys: summed(logs + np.log(bias), *rest, **keys)
    )
    with pytest.raises(AssertionError, match="biased"):
        check_sharply(METHODS[name](), [case("gaussian", shape)])


@pytest.mark.parametrize("bias", [0.98, 1.02])
@pytest.mark.parametrize("shape", ["whole", "random LGD"])
def test_harness_catches_a_bias_in_inversion(shape, bias, monkeypatch):
    transform = Quadrature.transform
    monkeypatch.setattr(Quadrature, "transform", lambda *given: bias * transform(*given))
    with pytest.raises(AssertionError, match="biased"):
        check_sharply(METHODS["inversion"](), [case("gaussian", shape)])


@pytest.mark.parametrize(("name", "label"), ERROR_BARS)
def test_error_bar_is_as_wide_as_the_misses(name, label):
    check_error_bar(name, label)


@pytest.mark.parametrize(("factor", "fault"), [(10, "too wide"), (0.1, "too narrow")])
@pytest.mark.parametrize(("name", "label"), [ERROR_BARS[0], ERROR_BARS[-1]])
def test_harness_catches_a_wrong_error_bar(name, label, factor, fault, monkeypatch):
    answer = Question.answer
    monkeypatch.setattr(
        Question, "answer", lambda q, value, error, *rest: answer(q, value, factor * error, *rest)
    )
    with pytest.raises(AssertionError, match=fault):
        check_error_bar(name, label)
    if (name, factor) == ("inversion", 10):
        with pytest.raises(AssertionError, match=fault):
            check_error_bar(name, "gaussian")


@pytest.mark.parametrize("name", METHODS)
def test_nothing_in_doubt(name):
    portfolio = Portfolio.from_arrays([0, 1, 0.5], [3, 2, 0], loadings={"market": 0.3})
    kind = METHODS[name].models[0]
    levels = [0.9] if "var" in METHODS[name].measures else []
    outcome = run(bind(portfolio, kind), name, [2, 2.5], levels, contributions=True)
    assert [row.estimate for row in outcome.estimates] == [1, 0] + [2] * 3 * len(levels)
    assert all(found.values.tolist() == [0, 2, 0] for found in outcome.contributions)


@pytest.mark.parametrize("name", ["exact", "crude", "tilting", "zv_hybrid", "zv_lattice"])
def test_three_tenths_reach_three_tenths(name):
    for extra in (0.2, np.pi):  # on a lattice, and off one
        model = bind(Portfolio.from_arrays([0.5, 0.5, 0.5, 1e-12], [0.1, 0.1, 0.1, extra]))
        assert_agrees(run(model, name, [0.3]).estimates[0], 0.125)
