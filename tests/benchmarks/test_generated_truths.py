"""The truths of the generated books, against enumeration, simulation and separate calculations."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from benchmarks.generated import truth as oracle
from benchmarks.generated.book import Book, FactorTree, Question, Ratings, Scenario, Stress
from benchmarks.generated.books import draw
from benchmarks.generated.cache import kept_truths
from benchmarks.generated.inputs import loan_table, model
from benchmarks.generated.lattice import Lattice
from benchmarks.generated.truth import SCENARIO, Figure, truths
from benchmarks.hard_books import HARD_BOOKS

WHOLE = np.array([3.0, 7, 2, 11, 400, 13])
CENTS = np.array([3100.07, 7212.9, 2045.01, 11333.33, 400000.99, 999.99])
SMALL = Book(
    kind="gaussian",
    exposure=WHOLE,
    lgd=np.full(6, 0.5),
    lgd_sd=np.zeros(6),
    obligor=np.array([0, 1, 1, 2, 3, 4]),
    pd=np.array([0.02, 0.004, 0.1, 1e-5, 0.1]),
    members=np.ones(5, int),
    sector=np.array([0, 1, 0, 1, 0]),
    loading=np.array([0.3, 0.6, 0.5, 0.4, 0.5]),
    desk=np.array([1, 1, 2, 2, 0]),
    tree=FactorTree.star(np.array([0.8, -0.5])),
)
RATINGS = Ratings(
    matrix=np.array([[0.1, 0.8, 0.1], [0.01, 0.09, 0.9]]),
    state=np.array([2, 2, 1, 2, 1]),
    values=np.array([[2.0, 3], [5, 7], [1, 2], [11, 12], [390, 400], [13, 16]]),
)
POOLS = np.array([3, 1, 2, 1, 1])


def factor_nodes(book):
    """Gauss's rules over the two sectors, of which the first may be under stress."""
    z, weight = special.roots_hermitenorm(32)
    first, first_weight = z, weight
    if book.stress and book.stress.at:
        first, first_weight = np.array([book.stress.at]), np.ones(1)
    elif book.stress:
        places, widths = special.roots_legendre(32)
        first = stats.norm.ppf(book.stress.worst) - 3 * (places + 1)
        first_weight = widths * stats.norm.pdf(first)
    pairs = np.array(list(itertools.product(first, z)))
    weight = np.outer(first_weight, weight).ravel()
    return pairs @ np.linalg.cholesky(book.tree.correlation[:2, :2]).T, weight / weight.sum()


def enumerated(book):
    """Each outcome of every name: its chance, its loans' losses, and the factors' means."""
    factors, weight = factor_nodes(book)
    cuts = np.cumsum(book.chances, axis=1)[:, :-1]
    barriers = [(stats.norm.ppf(cuts), 1.0)]
    if book.kind == "t":
        shock = np.exp(np.arange(-9, 2.5, 0.25))
        density = 0.25 * shock * stats.gamma.pdf(shock, book.dof / 2, scale=2 / book.dof)
        barriers = zip(
            shock[:, None, None] ** 0.5 * stats.t.ppf(cuts, book.dof), density, strict=True
        )
    names, sums = np.repeat(np.arange(len(book.pd)), book.members), 0
    for barrier, share in barriers:
        given = weight[:, None] * share
        for k in names:
            scores = barrier[k] - book.loading[k] * factors[:, [book.sector[k]]]
            states = np.diff(special.ndtr(scores / (1 - book.loading[k] ** 2) ** 0.5), 1, 1, 0, 1)
            given = (given[:, :, None] * states[:, None]).reshape(len(weight), -1)
        sums += np.vstack([np.ones(len(weight)), factors.T]) @ given
    states = np.array(list(itertools.product(range(cuts.shape[1] + 1), repeat=len(names))))
    parts = [
        book.losses[k][states[:, names == own]].sum(axis=1) for k, own in enumerate(book.obligor)
    ]
    return sums[0], np.column_stack(parts), (sums[1:] / sums[0]).T


def by_enumeration(book, question, threshold):
    chances, parts, factors = enumerated(book)
    loss, tail = parts.sum(axis=1).round(4), 1 - question.level
    var = min(x for x in loss if chances[loss > x].sum() <= tail)
    width = 0.1 * np.maximum(book.exposure, 0) @ book.members[book.obligor]

    def mean(values, event):
        return chances[event] @ values[event] / chances[event].sum()

    def share(values):
        beyond = chances * (loss > var)
        return (beyond @ values + (tail - beyond.sum()) * mean(values, loss == var)) / tail

    found = {
        ("expected_loss", ""): chances @ loss,
        ("tail", ""): chances[loss >= threshold - 1e-12 * abs(threshold)].sum(),
        ("var", ""): var,
        ("es", ""): share(loss),
        ("tail_mean", ""): mean(loss, loss >= var),
        ("tranche_loss", "0.01 to 0.11"): chances @ np.clip(loss / width - 0.1, 0, 1),
    }
    named = [("", f"loan {k}", part) for k, part in enumerate(parts.T)]
    named.append(("group_", "desk d1", parts @ (book.desk[book.obligor] == 1)))
    named.append(("group_", "sector s0", parts @ (book.sector[book.obligor] == 0)))
    for prefix, name, values in named:
        found[f"{prefix}es_contribution", name] = share(values)
        found[f"{prefix}var_contribution", name] = mean(values, loss == var)
    for name, values in zip(("s0", "s1"), factors.T, strict=True):
        found["factor_in_tail", name] = mean(values, loss >= var)
        found["factor_at_var", name] = mean(values, loss == var)
    return found


ASKED = Question(
    level=0.999,
    rarity=1e-7,
    tranches=((0.01, 0.11),),
    loans=(0, 1, 2, 4),
    groups=(("desk", 1), ("sector", 0)),
    factors=("s0", "s1"),
)
CASES = {
    "plain": ({}, Scenario(desk=1, pd_scale=3, lgd_scale=1.2)),
    "t": ({"kind": "t", "dof": 8.0}, None),
    "pools": ({"members": POOLS}, Scenario(Stress(0, worst=0.01))),
    "shorts": ({"exposure": WHOLE * [1, 1, -1, -1, 1, 1]}, Scenario(Stress(0, at=-2.5))),
    "ratings": ({"ratings": RATINGS}, Scenario(Stress(0, at=2.0), desk=0, removes=True)),
    "giants": ({"exposure": WHOLE * [1e9, 1, 1, 1, 1e6, 1], "members": POOLS.clip(0, 2)}, None),
}


@pytest.mark.parametrize("most_outcomes", [2**16, 6], ids=["enumerated", "on a lattice"])
@pytest.mark.parametrize("case", CASES)
def test_truths_match_enumeration(case, most_outcomes, monkeypatch):
    monkeypatch.setattr(oracle, "_MOST_OUTCOMES", most_outcomes)
    changes, scenario = CASES[case]
    book = replace(SMALL, **changes)
    found = truths(book, replace(ASKED, scenario=scenario))
    books = {"base": book} | ({SCENARIO: scenario.applied_to(book)} if scenario else {})
    known = {name: by_enumeration(own, ASKED, found.threshold) for name, own in books.items()}
    for figure, truth in found.figures.items():
        if figure.measure == "change":
            key = figure.subject.partition(" ")[::2]
            value, size = known[SCENARIO][key] - known["base"][key], known["base"][key]
        else:
            value = size = known[figure.scenario][figure[:2]]
        assert abs(truth.value - value) <= truth.uncertainty + 1e-7 * abs(size), figure
        assert truth.uncertainty < 1e-3 * max(abs(size), abs(value)) + 1e-4, figure
    assert known["base"]["tail", ""] < 1e-4
    assert len(found.figures) >= len(known["base"]) - 4


def test_a_lattice_that_moves_the_losses_owns_up_to_it(monkeypatch):
    monkeypatch.setattr(oracle, "_MOST_OUTCOMES", 1)
    book = replace(SMALL, exposure=CENTS, members=POOLS)
    found = truths(book, ASKED)
    known = by_enumeration(book, ASKED, found.threshold)
    for figure, truth in found.figures.items():
        assert abs(truth.value - known[figure[:2]]) <= truth.uncertainty * 1.001, figure
    assert found.figures[Figure("es")].uncertainty < 3e-4 * known["es", ""]


def simulated(book, count):
    """Each loan's loss and the factors, from the table and the model that a user would give."""
    rng, names = np.random.default_rng(1), len(book.pd)
    lgd = np.broadcast_to(book.lgd, (count, len(book.lgd)))
    if book.kind == "creditrisk_plus":
        variance, weights = np.array(book.variance), book.sector_weights
        factors = rng.gamma(1 / variance, variance, (count, len(variance)))
        if book.stress:
            factors[:, 0] = stats.gamma.isf(stats.norm.cdf(-1), 1 / variance[0], scale=variance[0])
        rates = book.pd * book.members * (1 + (factors - 1) @ weights.T)
        defaults = rng.poisson(rates)[:, book.obligor]
    else:
        loadings = loan_table(book).filter(like="loading").to_numpy()
        matrix = model(book).get("factor_correlation", np.eye(loadings.shape[1]))
        factors = rng.multivariate_normal(np.zeros(len(matrix)), matrix, count)
        barrier, residual = special.ndtri(book.pd[0]), np.sqrt(1 - book.loading[0] ** 2)
        scores = (barrier - factors @ loadings.T) / residual
        pd = special.ndtr(scores)
        first_loans = np.searchsorted(book.obligor, np.arange(names))
        defaults = rng.binomial(book.members, pd[:, first_loans])[:, book.obligor]
        if book.is_linked:
            lgd = special.ndtr(scores - (barrier - special.ndtri(book.pd[0] * lgd)) / residual) / pd
    row, loan = np.repeat(np.nonzero(defaults), defaults[defaults > 0], axis=1)
    total, mean = (book.lgd * (1 - book.lgd) / book.lgd_sd**2 - 1)[loan], lgd[row, loan]
    parts = np.zeros(defaults.shape)
    np.add.at(parts, (row, loan), book.exposure[loan] * rng.beta(mean * total, (1 - mean) * total))
    return parts, factors


NESTED = FactorTree((4, 5, 4, 5, 6, 6, -1), (0.9, 0.8, 0.7, 0.9, 0.8, 0.3, 0.0))
GAMMA = {
    "kind": "creditrisk_plus",
    "variance": (0.5, 2.0),
    "weights": np.resize([[0.7, 0.1], [0, 0.6]], (5, 2)),
}


@pytest.mark.parametrize(
    "changes",
    [
        {"tree": NESTED, "statement": "independent loadings"},
        {"tree": NESTED, "statement": "correlated loadings", "is_linked": True},
        GAMMA,
        GAMMA | {"stress": Stress(0, at=-1.0)},
    ],
)
def test_truths_with_skewed_lgds_match_simulation(changes):
    skewed = {"lgd": np.full(6, 0.2), "lgd_sd": np.full(6, 0.25), "sector": np.arange(5) % 4}
    loans = {"exposure": np.array([3.0, 7, 2, -11, 40, 13]), "members": POOLS}
    if "variance" in changes:
        loans["exposure"] = np.abs(loans["exposure"])
    book = replace(SMALL, **skewed, **loans, **changes, loading=np.full(5, 0.8), pd=np.full(5, 0.2))
    asked = Question(0.9, loans=(0, 2, 3), groups=(("desk", 1),), factors=("s1",))
    found = {figure[:2]: truth.value for figure, truth in truths(book, asked).figures.items()}
    parts, factors = simulated(book, 200_000)
    loss, var = parts.sum(axis=1), found["var", ""]
    beyond, near = loss > var, np.abs(loss / var - 1) < 0.03
    for sample, value in [
        (beyond, 0.1),
        (var + np.maximum(loss - var, 0) / 0.1, found["es", ""]),
        *((parts[beyond, k], found["es_contribution", f"loan {k}"]) for k in asked.loans),
        *((parts[near, k], found["var_contribution", f"loan {k}"]) for k in asked.loans),
        (parts[beyond, :3].sum(axis=1), found["group_es_contribution", "desk d1"]),
        (factors[beyond, 1], found["factor_in_tail", "s1"]),
        (factors[near, 1], found["factor_at_var", "s1"]),
    ]:
        assert abs(sample.mean() - value) < 4 * stats.sem(sample)


def plain_book(exposure, pd, members=1, loading=0.0, sector=0, **model):
    ones = np.ones(len(exposure))
    return Book(
        exposure=np.array(exposure, float),
        lgd=ones,
        lgd_sd=0 * ones,
        obligor=np.arange(len(ones)),
        pd=ones * pd,
        members=(ones * members).astype(int),
        sector=(ones * sector).astype(int),
        loading=ones * loading,
        **{"kind": "gaussian"} | model,
    )


TWO_SECTORS = {"sector": [0, 1], "tree": FactorTree.star(np.full(2, 0.2**0.5))}
# Each from two separate calculations, which agree to five digits.
STATED = {
    "two pools": (
        plain_book([20000, 10000], [0.02, 0.005], [1000, 500], 0.5, **TWO_SECTORS),
        0.999,
        {
            ("var_contribution", "loan 1"): 56505.07,
            ("es_contribution", "loan 1"): 71832.53,
            ("factor_at_var", "s1"): -0.492930,
        },
    ),
    "a giant beside small loans": (
        plain_book(
            [1.13, 2.71, 4.49, 7.07, 1e6], [0.02, 0.03, 0.01, 0.05, 0.002], 1, 0.5, kind="t", dof=5
        ),
        0.999,
        {("es_contribution", "loan 3"): 6.106733, ("factor_in_tail", "market"): -1.434645},
    ),
    "a pool and names": (
        plain_book(
            [5, 224, 390, 429, 571],
            [0.0022, 7.3e-05, 0.000378, 2.3e-05, 0.000165],
            [200, 1, 1, 1, 1],
            [0.38, 0.57, 0.57, 0.59, 0.59],
            kind="t",
            dof=8,
        ),
        0.9999,
        {("es_contribution", "loan 3"): 50.459414},
    ),
    "one pool": (
        plain_book([1], 0.01, 100_000, 0.5),
        0.99,
        {("var", ""): 8963, ("factor_at_var", "market"): -2.326249},
    ),
}


@pytest.mark.parametrize("name", STATED)
def test_truths_match_stated_figures_of_pools_and_giants(name):
    book, level, stated = STATED[name]
    asked = Question(level, loans=(min(3, len(book.pd) - 1),), factors=(max(book.named_factors),))
    found = truths(book, asked).figures
    for figure, value in stated.items():
        assert found[Figure(*figure)].value == pytest.approx(value, 1e-5)
        assert found[Figure(*figure)].uncertainty < 1e-4 * abs(value)


def test_many_losses_shorter_than_a_step_give_the_binomial_tail():
    names, pd = 5000, 0.3
    exposure = np.append(np.full(names, 100.0), 0.01)  # The last keeps it off a coarse lattice.
    es = truths(plain_book(exposure, pd), Question(0.9999)).figures[Figure("es")]
    var = stats.binom.ppf(0.9999, names, pd)
    exact = 100 * (var + stats.binom.sf(np.arange(var, names), names, pd).sum() / 1e-4)
    assert abs(es.value - exact) <= es.uncertainty < 1e-3 * exact


def test_a_huge_safe_loan_is_found_behind_a_bulk_narrower_than_a_step():
    exposure, pd = np.append(np.full(400, 10.01), 1e6), np.append(np.full(400, 0.2), 3e-4)
    book = plain_book(exposure, pd)
    found = truths(book, Question(0.9999, rarity=1e-8))
    count = np.ceil((found.threshold - 1e6) / 10.01 - 1e-9)
    var = 1e6 + 10.01 * stats.binom.isf(1 / 3, 400, 0.2)
    for measure, exact in (("tail", 3e-4 * stats.binom.sf(count - 1, 400, 0.2)), ("var", var)):
        truth = found.figures[Figure(measure)]
        assert abs(truth.value - exact) <= truth.uncertainty
    assert found.threshold > 0.99e6 and found.figures[Figure("var")].uncertainty < 1e3


@pytest.mark.parametrize("name", HARD_BOOKS)
def test_truths_match_the_separate_calculation_of_the_hard_books(name):
    hard = HARD_BOOKS[name]
    for measure, stated in hard.stated.items():
        truth = hard.truths.figures[Figure(measure)]
        # With a random LGD the stated VaR is on a grid of whole numbers.
        slack = 0.5 if measure == "var" and hard.book.lgd_sd.any() else 1e-3 * stated
        assert abs(truth.value - stated) <= slack
        assert truth.uncertainty < 2e-4 * stated


def test_var_at_a_jump_is_the_whole_gap():
    var = HARD_BOOKS["var_at_a_jump"].truths.figures[Figure("var")]
    assert var.value + var.uncertainty == pytest.approx(500, abs=0.01)
    assert var.uncertainty > 50


def test_the_generator_repeats_itself_and_combines_every_pair_of_features():
    drawn = [draw(1, index) for index in range(700)]
    assert np.array_equal(draw(1, 7)[0].exposure, drawn[7][0].exposure)
    traits = pd.DataFrame([book.traits for book, _ in drawn])
    features = [
        traits.eval(condition)
        for condition in (
            *("largest_pool > 1", "orders > 9", "loans <= 10", "shorts > 0", "ratings > 0"),
            *("has_threshold", "tranches > 0", "model == 't'", "lgd == 'skewed beta'"),
        )
    ]
    words = {"exposures": ("equal", "round"), "factors": ("loadings",), "stress": ("at|worst",)}
    features += [traits[trait].str.contains(word) for trait in words for word in words[trait]]
    assert all((first & second).any() for first, second in itertools.combinations(features, 2))
    assert {1, 5000} <= set(traits["loans"]) and {0, 1, 30} <= set(traits["sectors"])
    assert traits["largest_pool"].max() == 100_000 and traits["orders"].max() >= 12
    assert traits["stress"].str.contains(r"at \d").any() and traits["linked"].any()


def test_truths_come_back_from_disk_for_the_same_book_only(tmp_path, monkeypatch):
    monkeypatch.setenv("RARECREDIT_TRUTHS", str(tmp_path))
    first = kept_truths(SMALL, ASKED)
    monkeypatch.setattr("benchmarks.generated.cache.truths", lambda *_: oracle.Truths())
    assert kept_truths(SMALL, ASKED) == first
    assert not kept_truths(replace(SMALL, exposure=CENTS), ASKED).figures


@pytest.mark.parametrize("steps", [-40.3, 2.6, 90.8])
def test_a_loss_that_is_short_for_its_lattice_keeps_three_moments(steps):
    lattice = Lattice(0.5, 2**14, 0.0)
    masses = np.fft.irfft(lattice.fixed_spectra(np.array([0.5 * steps]))[0])
    points = np.arange(-100, 100)
    moments = [masses[points] @ (points - steps) ** power for power in range(4)]
    assert moments == pytest.approx([1, 0, 0, 0], abs=1e-8)
