"""Short positions, which gain in a default."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import rarecredit
from rarecredit.errors import InputError
from rarecredit.measures.records import LEVEL_MEASURES, Request
from rarecredit.methods import METHODS
from rarecredit.models.book import Book
from rarecredit.models.stress import FactorState, stressed
from rarecredit.portfolio.portfolio import Portfolio
from tests import short_cases
from tests.oracle import normal_rule
from tests.solving import ALLOWED_ERRORS, assert_agrees, bind, run
from tests.state_cases import MATRIX

SAMPLERS = ("crude", "tilting", "factor_shift", "two_step", "mixture", "conditional")
SPECS = {
    "independent": {"kind": "independent"},
    "gaussian": {"kind": "gaussian"},
    "two factors": {"kind": "gaussian", "factor_correlation": 0},
    "t": {"kind": "t", "dof": 5},
    "clayton": {"kind": "clayton", "theta": 0.7, "tail": "lower"},
    "gumbel": {"kind": "gumbel", "theta": 1.3, "tail": "upper"},
    "beta": {"kind": "beta", "default_correlation": 0.15},
    "logit_normal": {"kind": "logit_normal", "sigma": 1.2},
    "migration": {"kind": "gaussian", "transitions": MATRIX},
    "migration, linked LGD": {"kind": "gaussian", "transitions": MATRIX, "lgd_link": "frye_jacobs"},
}
CASES = [
    *((label, "whole") for label in SPECS if "linked" not in label),
    ("gaussian", "real"),
    *(
        (label, "random LGD")
        for label in ("independent", "gaussian", "clayton", "migration", "migration, linked LGD")
    ),
]
LEVEL = 0.97

pytestmark = pytest.mark.usefixtures("few_spare_digits")


def positions(pd, exposure, **more):
    more.setdefault("loadings", {"market": 0.5})
    return Portfolio.from_arrays(pd, exposure, negative="short", **more)


@cache
def case(label, shape, seed=0):
    seeds = [seed, list(SPECS).index(label), len(shape)]
    portfolio, truth = short_cases.book(SPECS[label], shape, seeds)
    return bind(portfolio, **SPECS[label]), truth


def check(name, model, truth):
    """Return how many figures were compared. One that comes with a warning is not."""
    # Half a step off the oracle's grid, where rounding to it changes no tail.
    thresholds = [np.ceil(truth.var(level)) - 0.25 + truth.step / 2 for level in (0.2, 0.9)]
    asked = {"contributions": True, "replications": 2048, "tranches": [(0.05, 0.2)]}
    outcome = run(model, name, thresholds, [LEVEL], **asked)
    rows = {(row.measure, row.at): row for row in outcome.estimates if not row.caveats}
    for row in rows.values():
        if row.measure == "tranche_loss":
            exposure = np.maximum(model.portfolio.exposure, 0).sum()
            value = truth.tranche_loss(row.at * exposure, row.detach * exposure)
        else:
            value = getattr(truth, row.measure)(row.at)
        assert_agrees(row, value, truth.step * (0.2 if row.measure in LEVEL_MEASURES else 1e-3))
    (found,) = outcome.contributions
    if ("es", LEVEL) in rows:
        gaps = np.abs(found.values - truth.contributions(LEVEL))
        assert (gaps <= ALLOWED_ERRORS * found.std_errors + 1e-6 + truth.step / 5).all(), found
    if ("var", LEVEL) in rows and not found.caveats:
        gaps = np.abs(found.var_values - truth.var_contributions(LEVEL))
        assert (gaps <= ALLOWED_ERRORS * found.var_std_errors + 1e-6 + truth.step).all(), found
    return len(rows)


@pytest.mark.parametrize(("label", "shape"), CASES)
def test_moments_of_random_books(label, shape):
    model, truth = case(label, shape)
    tolerance = 1e-6 + truth.step / 50
    means = model.book.in_portfolio(model.conditional.loan_means) + model.book.certain_by_loan
    assert means == pytest.approx(truth.chances @ truth.by_loan, abs=tolerance)
    covariances = model.book.in_portfolio(model.loan_covariances) * model.book.unit
    assert covariances == pytest.approx(truth.covariances(), abs=tolerance * truth.sd**2)
    most = model.book.in_portfolio(model.conditional.loan_ranges[1]) + model.book.certain_by_loan
    likely = truth.by_loan[truth.chances > 1e-9]
    assert (likely <= most + 1e-6 + 2 * truth.step).all()
    if parts := model.expected_loss_parts:
        loans = model.portfolio
        assert parts["default"] == pytest.approx(loans.pd * loans.lgd @ loans.exposure)


@pytest.mark.parametrize(("label", "shape"), CASES)
def test_methods_on_random_books(label, shape):
    model, truth = case(label, shape)
    names = ["exact", "inversion", "crude", "mixture", "conditional"]
    if label == "gaussian" and shape != "real":
        names += ["auto", "tilting", "two_step", "factor_shift"]
    if shape == "real":
        names.remove("inversion")  # It is not meant for a few atoms off any lattice.
    for name in names:
        if not METHODS[name]().unfit(model, Request(levels=(LEVEL,))):
            assert check(name, model, truth) >= 3, name


@pytest.mark.parametrize("name", ["auto", "exact", "inversion", *SAMPLERS])
def test_sixty_long_and_sixty_short(name):
    model = bind(positions(0.01, np.repeat([1.0, -1.0], 60)), "gaussian")
    assert model.expected_loss == 0
    outcome = run(model, name, [5], [0.999], contributions=True, replications=2**12)
    tail, var, es, _ = outcome.estimates
    assert_agrees(tail, 0.00341545, 1e-9)
    assert_agrees(var, 6)
    assert_agrees(es, 7.241621, 1e-7)
    (found,) = outcome.contributions
    gaps = np.abs(found.values - np.repeat([0.177040, -0.056347], 60))
    assert (gaps <= ALLOWED_ERRORS * found.std_errors + 1e-6).all()


def test_the_variance_of_a_book_whose_stakes_cancel():
    factor, weights = normal_rule(120)
    pd = special.ndtr((special.ndtri(0.01) - 0.8 * factor) / 0.6)
    book = positions(0.01, [60, -60], pool_size=60, loadings={"market": 0.8})
    assert bind(book, "gaussian").loss_sd ** 2 == pytest.approx(120 * weights @ (pd * (1 - pd)))


def test_a_bracket_holds_the_truth_of_pools_off_a_lattice():
    sizes = np.array([2**0.5, -np.pi / 2])
    model = bind(positions([0.1, 0.2], 30 * sizes, pool_size=30))
    counts = np.arange(31)
    chances = np.outer(*stats.binom.pmf(counts, 30, [[0.1], [0.2]]))
    truth = chances[np.add.outer(*np.outer(sizes, counts)) >= 2].sum()
    (row,) = run(model, "exact", [2], points=4096).estimates
    assert 0.8 * truth < row.ci_low <= truth <= row.ci_high < 1.2 * truth


@pytest.mark.parametrize("name", ["exact", "inversion", "mixture"])
def test_a_scenario_raises_the_gains_too(name):
    model = bind(positions(0.02, [30, -40], pool_size=[30, 20]), "gaussian")
    model = stressed(model, {"market": FactorState(at=-2)})
    pd = special.ndtr((special.ndtri(0.02) + 1) / 0.75**0.5)
    assert model.expected_loss == pytest.approx(-10 * pd)
    assert model.loss_sd**2 == pytest.approx(110 * pd * (1 - pd))
    shorts = np.arange(21)
    truth = stats.binom.pmf(shorts, 20, pd) @ stats.binom.sf(2 * shorts + 6, 30, pd)
    assert_agrees(run(model, name, [7]).estimates[0], truth)


@pytest.mark.parametrize("name", ["auto", "crude", "inversion"])
def test_a_perfect_hedge_loses_nothing(name):
    book = positions(0.1, [0.7, -0.7, 3, -3], lgd=0.45, columns={"obligor": list("aabb")})
    outcome = run(bind(book, "t", dof=4), name, [0, 0.01], [0.99], contributions=True)
    assert [row.estimate for row in outcome.estimates] == [1, 0, 0, 0, 0]
    assert outcome.contributions[0].values == pytest.approx(0.045 * book.exposure)


def test_a_sure_gain_cancels_without_stray_digits():
    model = bind(positions([1, 1, 1, 0.5], [-0.1, -0.2, -0.4, 0.7]))
    tail, var, *_ = run(model, "exact", [0], [0.9]).estimates
    assert (tail.estimate, var.estimate) == (0.5, 0)


def test_a_book_that_can_only_gain_has_no_stray_loss_in_a_tranche_or_a_share():
    book = positions(0.5, [2e5, -3e6], lgd=[0.35, 0.69], columns={"obligor": ["a", "a"]})
    found = run(bind(book), "exact", levels=[0.9], tranches=[(0, 0.01)], contributions=True)
    assert found.estimates[-1].estimate == 0
    assert not found.contributions[0].var_values.any()


@pytest.mark.parametrize("name", ["exact", "inversion"])
@pytest.mark.parametrize("kind", ["independent", "gaussian"])
@pytest.mark.parametrize("size", [3e6, 1e6 * np.pi])
def test_rare_small_figures_keep_their_digits_beside_a_large_short(name, kind, size):
    """At the median nothing happens, and above it only the long's obligor defaults."""
    columns = {"obligor": list("aab"), "desk": list("xxy")}
    book = positions([1e-13, 1e-13, 0], [size + 1e6, -size, 1], lgd=0.45, columns=columns)
    asked = {"levels": [0.5], "tranches": [(0, 1)], "contributions": True, "by": ("desk",)}
    found = run(bind(book, kind), name, **asked)
    var, es, _, tranche = found.estimates
    loans, desks = found.contributions
    figures = [
        (var.estimate, var.std_error, 0),
        (es.estimate, es.std_error, 9e-8),
        (tranche.estimate, tranche.std_error, 4.5e-8 / book.long_exposure.sum()),
        (loans.values[1], loans.std_errors[1], -0.9e-13 * size),
        (desks.values[0], desks.std_errors[0], 9e-8),
        (desks.var_values[0], desks.var_std_errors[0], 0),
    ]
    for value, error, truth in figures:
        assert abs(value - truth) <= 3 * error + 1e-9 * abs(truth)
    assert name != "exact" or not any(error for _, error, _ in figures[:5])


def test_a_group_whose_loans_cancel_has_no_share():
    columns = {"obligor": list("aaab"), "desk": list("xxxy")}
    book = positions(0.02, [1e6 / 7, 2e6 / 7, -3e6 / 7, 5], lgd=0.45, columns=columns)
    found = run(bind(book, "gaussian"), "exact", levels=[0.99], contributions=True, by=("desk",))
    desks = found.contributions[1]
    assert [desks.values[0], desks.var_values[0], desks.expected[0]] == [0, 0, 0]
    assert max(desks.std_errors[0], desks.var_std_errors[0]) < 1e-7


@pytest.mark.parametrize("name", ["exact", "inversion", "crude"])
def test_a_tranche_above_the_largest_loss_loses_nothing(name):
    for seed in range(8):
        book = positions(0.9, np.random.default_rng(seed).lognormal(size=3), lgd=0.45)
        assert run(bind(book), name, tranches=[(0.45, 1)]).estimates[0].estimate == 0


def test_a_change_that_is_only_rounding_is_0():
    """A hedged pair of loans changes nothing, however it is scaled."""
    columns = {"obligor": list("aabc"), "desk": list("xxyy")}
    book = positions([0.03, 0.03, 0.1, 0.2], [0.7, -0.7, np.pi, -np.e], columns=columns)
    scenarios = {"more": {"scale": {"pd": 1.7}, "where": {"desk": "x"}}}
    keys = {"model": {"kind": "gaussian"}, "levels": [0.5], "scenarios": scenarios}
    table = rarecredit.estimate(book, **keys).tables["scenarios"]
    assert table["change"].tolist() == [0] * 10


def test_a_sampled_var_is_as_fine_as_the_loss_and_not_as_the_shorts():
    """Counted from their best states, these shorts add 2,000 to a loss that moves by about 1."""
    book = positions([1e-5, 0.1], [-2000, 2], lgd=0.5, lgd_sd=0.25)
    var = run(bind(book), "crude", levels=[0.95], replications=2**17).estimates[0]
    assert_agrees(var, 1.0, 1e-3)
    assert var.std_error < 0.02


def test_a_book_of_shorts_alone_loses_nothing_in_a_good_year():
    book = positions(0.02, -np.random.default_rng(0).lognormal(0, 3, 60))
    var, es, _ = run(bind(book, "gaussian"), "crude", levels=[0.99]).estimates
    assert (var.estimate, es.estimate) == pytest.approx((0, 0), abs=1e-9)


def test_two_shorts_on_one_obligor_are_told_apart():
    book = positions(0.3, [-1, -3, 9], columns={"obligor": list("aab")})
    (found,) = run(bind(book), "crude", levels=[0.5], contributions=True).contributions
    assert found.values[1] == pytest.approx(3 * found.values[0])
    assert found.values[0] < 0


@pytest.mark.parametrize(("exposure", "quantile"), [([1, -0.4], 0.999), ([0.4, -1], 0.001)])
@pytest.mark.parametrize("name", ["asymptotic", "inversion"])
def test_large_pools_with_a_linked_lgd_lose_their_net_exposure(name, exposure, quantile):
    book = positions(0.1, exposure, lgd=0.45, pool_size=10**8)
    rate = special.ndtr((special.ndtri(0.045) + 0.5 * special.ndtri(quantile)) / 0.75**0.5)
    var = run(bind(book, "gaussian", lgd_link="frye_jacobs"), name, levels=[0.999]).estimates[0]
    assert var.estimate == pytest.approx(sum(exposure) * rate, abs=2e-5)


@pytest.mark.parametrize("pd", [[0.01, 0.01], [0.02, 0.01]])
def test_a_method_that_needs_a_rising_loss_or_plain_defaults_says_so(pd):
    """The mean loss is flat, or it rises with the factor and falls again."""
    book = positions(pd, [60, -60], pool_size=60)
    request = Request((5.0,))
    model = bind(book, "gaussian")
    assert "only rises or falls" in METHODS["asymptotic"]().unfit(model, request)
    for name in ("splitting", "cross_entropy"):
        assert "no short position" in METHODS[name]().unfit(model, request)
    for name in ("basic", "fixed", "zv_lattice"):
        assert "no short position" in METHODS[name]().unfit(bind(book), request)


def test_a_model_that_cannot_value_a_short_refuses_it():
    book = positions(0.01, [1, -1])
    with pytest.raises(InputError, match=r"row 2: is a short position.*many times"):
        bind(book, "creditrisk_plus", variance=1)
    with pytest.raises(InputError, match="row 2: is a short position"):
        Book.of(book, book.pd)


def test_a_short_has_the_values_of_the_bond_or_of_the_position():
    def expected_loss(*values):
        columns = dict(zip(("value_A", "value_B", "value_C", "value_D"), values, strict=True))
        book = positions(0.08, [-10], columns=columns | {"rating": "B"})
        return bind(book, "gaussian", transitions=MATRIX).expected_loss

    truth = -(0.25 * -1 + 0.17 * 2 + 0.08 * 6)
    assert expected_loss("11", "10", "8", "4") == pytest.approx(truth)
    assert expected_loss("-11", "-10", "-8", "-4") == pytest.approx(truth)
    with pytest.raises(InputError, match="both signs"):
        expected_loss("11", "-10", "8", "4")
