"""The truths of the generated books, against enumeration, simulation and separate calculations."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.checks import check
from benchmarks.generated.book import Book, FactorTree, Question
from benchmarks.generated.books import draw
from benchmarks.generated.cache import kept
from benchmarks.generated.lattice import Lattice
from benchmarks.generated.law import Truth
from benchmarks.generated.state_truth import truths
from benchmarks.generated.truth import Truths
from benchmarks.hard_books import HARD_BOOKS
from rarecredit import Portfolio

WHOLE = np.array([3.0, 7, 2, 11, 5, 400, 13, 1])
CENTS = np.array([3100.07, 7212.9, 2045.01, 11333.33, 5454.5, 400000.99, 13100.17, 999.99])
SMALL = Book(
    kind="gaussian",
    exposure=WHOLE,
    lgd=np.full(8, 0.45),
    lgd_sd=np.zeros(8),
    obligor=np.array([0, 1, 1, 2, 3, 4, 5, 6]),
    pd=np.array([0.02, 0.004, 0.1, 0.1, 1e-6, 0.01, 0.1]),
    sector=np.array([0, 1, 0, 0, 1, 1, 0]),
    loading=np.array([0.3, 0.6, 0.5, 0.5, 0.4, 0.7, 0.5]),
    tree=FactorTree.star(np.array([0.8, -0.5])),
)


def enumerated(book):
    """Each set of defaults: its chance, by Gauss's rules over two shocks, and its loans' losses."""
    z, weight = special.roots_hermitenorm(50)
    grid = np.array(list(itertools.product(z, z)))
    weight = np.outer(weight, weight).ravel() / (2 * np.pi)
    factors = (grid @ np.linalg.cholesky(book.tree.correlation).T)[:, book.sector]
    barriers = [(stats.norm.ppf(book.pd), 1.0)]
    if book.kind == "t":
        shock = np.exp(np.arange(-7, 2.5, 0.2))
        density = 0.2 * shock * stats.gamma.pdf(shock, book.dof / 2, scale=2 / book.dof)
        barriers = zip(np.outer(shock**0.5, stats.t.ppf(book.pd, book.dof)), density, strict=True)
    chances = 0
    for barrier, share in barriers:
        given = weight[:, None] * share
        for pd in special.ndtr((barrier - book.loading * factors) / (1 - book.loading**2) ** 0.5).T:
            given = (given[:, :, None] * np.column_stack([1 - pd, pd])[:, None]).reshape(2500, -1)
        chances += given.sum(axis=0)
    defaults = np.array(list(itertools.product([0, 1], repeat=len(book.pd))))
    return chances, defaults[:, book.obligor] * book.mean_loss


@pytest.mark.parametrize(
    "changes", [{}, {"exposure": CENTS}, {"kind": "t", "dof": 8.0}, {"loading": np.zeros(7)}]
)
def test_truths_match_enumeration(changes):
    book, tail = replace(SMALL, **changes), 1e-3
    found = truths(book, Question(1 - tail, rarity=1e-8, loans=(0, 1, 2)))
    chances, parts = enumerated(book)
    loss = parts.sum(axis=1).round(6)
    var = min(x for x in loss if chances[loss > x].sum() <= tail)
    at_var = chances[loss == var] @ parts[loss == var] / chances[loss == var].sum()
    beyond = chances[loss > var]
    shares = (beyond @ parts[loss > var] + (tail - beyond.sum()) * at_var) / tail
    totals = {"tail": chances[loss >= found.threshold].sum(), "var": var, "es": shares.sum()}
    by_loan = {"es_contribution": shares, "var_contribution": at_var}
    for (measure, loan), truth in found.figures.items():
        value = totals[measure] if loan is None else by_loan[measure][loan]
        assert abs(truth.value - value) <= truth.uncertainty + 1e-9 * value, (measure, loan)
        assert truth.uncertainty < 3e-4 * value + 1e-6 * var, (measure, loan)
    assert totals["tail"] < 1e-6
    assert {measure for measure, _ in found.figures} >= {*totals, "es_contribution"}
    assert ("var_contribution", 1) in found.figures or book.exposure is CENTS


def simulated(book, count):
    """Each loan's loss, from the loadings and the matrix that an estimator is given."""
    rng, names = np.random.default_rng(1), len(book.pd)
    if book.kind == "creditrisk_plus":
        variance, weights = np.array(book.variance), book.sector_weights
        sectors = rng.gamma(1 / variance, variance, (count, len(variance)))
        defaults = rng.poisson(book.pd * (1 + (sectors - 1) @ weights.T))[:, book.obligor]
    else:
        loadings = np.column_stack(list(book.arrays()["loadings"].values()))
        matrix = book.model().get("factor_correlation", np.eye(loadings.shape[1]))
        common = rng.multivariate_normal(np.zeros(len(matrix)), matrix, count) @ loadings.T
        own = rng.standard_normal((count, names)) * np.sqrt(1 - book.loading**2)
        defaults = (common + own[:, book.obligor] < special.ndtri(book.pd)[book.obligor]) * 1
    row, loan = np.repeat(np.nonzero(defaults), defaults[defaults > 0], axis=1)
    total = (book.lgd * (1 - book.lgd) / book.lgd_sd**2 - 1)[loan]
    lgd = rng.beta(book.lgd[loan] * total, (1 - book.lgd[loan]) * total)
    parts = np.zeros(defaults.shape)
    np.add.at(parts, (row, loan), book.exposure[loan] * lgd)
    return parts


NESTED = FactorTree((4, 5, 4, 5, 6, 6, -1), (0.9, 0.8, 0.7, 0.9, 0.8, 0.3, 0.0))


@pytest.mark.parametrize(
    "changes",
    [
        {"tree": NESTED, "statement": "independent loadings"},
        {"tree": NESTED, "statement": "correlated loadings"},
        {
            "kind": "creditrisk_plus",
            "variance": (0.5, 2.0),
            "weights": np.resize([[0.7, 0.1], [0, 0.6]], (7, 2)),
        },
    ],
)
def test_truths_with_skewed_lgds_match_simulation(changes):
    skewed = {"lgd": np.full(8, 0.2), "lgd_sd": np.full(8, 0.25), "sector": np.arange(7) % 4}
    book = replace(SMALL, **skewed, **changes, loading=np.full(7, 0.8), pd=np.full(7, 0.2))
    found = truths(book, Question(0.9, rarity=0.01, loans=(1, 2))).figures
    parts = simulated(book, 300_000)
    loss, var = parts.sum(axis=1), found["var", None].value
    near = np.abs(loss / var - 1) < 0.03
    for sample, value in [
        (loss > var, 0.1),
        (var + np.maximum(loss - var, 0) / 0.1, found["es", None].value),
        *((parts[:, k] * (loss > var) / 0.1, found["es_contribution", k].value) for k in (1, 2, 5)),
        *((parts[near, k], found["var_contribution", k].value) for k in (1, 2, 5)),
    ]:
        assert abs(sample.mean() - value) < 4 * stats.sem(sample)


def independent_book(exposure, pd):
    ones = np.ones(len(exposure))
    return Book(
        kind="independent",
        exposure=exposure,
        lgd=ones,
        lgd_sd=0 * ones,
        obligor=np.arange(len(ones)),
        pd=pd * ones,
        sector=np.zeros(len(ones), int),
        loading=0 * ones,
    )


def test_many_losses_shorter_than_a_step_give_the_binomial_tail():
    names, pd = 5000, 0.3
    exposure = np.append(np.full(names, 100.0), 0.01)  # The last keeps it off a coarse lattice.
    es = truths(independent_book(exposure, pd), Question(0.9999)).figures["es", None]
    var = stats.binom.ppf(0.9999, names, pd)
    exact = 100 * (var + stats.binom.sf(np.arange(var, names), names, pd).sum() / 1e-4)
    assert abs(es.value - exact) <= es.uncertainty < 1e-3 * exact


def test_a_huge_safe_loan_is_found_behind_a_bulk_narrower_than_a_step():
    exposure, pd = np.append(np.full(400, 10.01), 1e6), np.append(np.full(400, 0.2), 3e-4)
    book = independent_book(exposure, pd)
    found = truths(book, Question(0.9999, rarity=1e-8))
    count = np.ceil((found.threshold - 1e6) / 10.01 - 1e-9)
    var = 1e6 + 10.01 * stats.binom.isf(1 / 3, 400, 0.2)
    for measure, exact in (("tail", 3e-4 * stats.binom.sf(count - 1, 400, 0.2)), ("var", var)):
        truth = found.figures[measure, None]
        assert abs(truth.value - exact) <= truth.uncertainty
    assert found.threshold > 0.99e6 and found.figures["var", None].uncertainty < 1e3


@pytest.mark.parametrize("name", HARD_BOOKS)
def test_truths_match_the_separate_calculation_of_the_hard_books(name):
    hard = HARD_BOOKS[name]
    for measure, stated in hard.stated.items():
        truth = hard.truths.figures[measure, None]
        # With a random LGD the stated VaR is on a grid of whole numbers.
        slack = 0.5 if measure == "var" and hard.book.lgd_sd.any() else 1e-3 * stated
        assert abs(truth.value - stated) <= slack
        assert truth.uncertainty < 2e-4 * stated


def test_a_warning_on_the_split_of_var_excuses_no_share_of_es():
    ids = {"id": [f"loan {index}" for index in range(6)]}
    lumpy = Portfolio.from_arrays([0.04] * 6, 100 * np.sqrt([2, 3, 5, 7, 11, 13]), columns=ids)
    asked = {(measure, 0): Truth(1.0, 0.0) for measure in ("es_contribution", "var_contribution")}
    es, var = check(lumpy, 0.99, Truths(figures=asked), method="crude", replications=20_000)
    assert not es["warning"] and var["warning"].startswith("VaR contributions")


def test_var_at_a_jump_is_the_whole_gap():
    var = HARD_BOOKS["var_at_a_jump"].truths.figures["var", None]
    assert var.value + var.uncertainty == pytest.approx(500, abs=0.01)
    assert var.uncertainty > 50


def test_the_generator_repeats_itself_and_reaches_every_kind_of_book():
    books = [draw(1, index)[0] for index in range(300)]
    assert np.array_equal(draw(1, 7)[0].exposure, books[7].exposure)
    seen = {trait: {book.traits[trait] for book in books} for trait in books[0].traits}
    assert {5, 5000} <= seen["names"] and {0, 1, 30} <= seen["sectors"]
    assert {0, 30} <= seen["dominant"]
    assert [len(seen[trait]) for trait in ("model", "lgd", "exposures")] == [4, 5, 8]
    pds = np.concatenate([book.pd for book in books])
    assert (pds.min(), pds.max()) == pytest.approx((1e-6, 0.3))


def test_truths_come_back_from_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("RARECREDIT_TRUTHS", str(tmp_path))
    first = Truths(2.5, {("tail", None): Truth(0.1, 1e-9), ("es_contribution", 3): Truth(7, 0)})
    kept("book", lambda: first)
    assert kept("book", Truths) == first


def test_the_check_passes_a_right_figure_and_fails_one_that_is_slightly_off():
    portfolio, rows = Portfolio.from_arrays([0.1, 0.2], [1, 1]), []
    for truth in (0.02, 0.02002):
        rows += check(portfolio, None, Truths(2, {("tail", None): Truth(truth, 1e-6)}))
    assert [row["covered"] for row in rows] == [True, False]
    assert rows[0]["z"] == 0 and rows[1]["z"] < -6


@pytest.mark.parametrize("steps", [-40.3, 2.6, 90.8])
def test_a_loss_that_is_short_for_its_lattice_keeps_three_moments(steps):
    lattice = Lattice(0.5, 2**14, 0.0)
    masses = np.fft.irfft(lattice.fixed_spectra(np.array([0.5 * steps]))[0])
    points = np.arange(-100, 100)
    moments = [masses[points] @ (points - steps) ** power for power in range(4)]
    assert moments == pytest.approx([1, 0, 0, 0], abs=1e-8)
