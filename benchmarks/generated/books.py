"""The seeded generator of synthetic books."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from benchmarks.generated.book import (
    Book,
    FactorTree,
    Floats,
    Ints,
    Kind,
    Question,
    Statement,
    Traits,
)

T = TypeVar("T")
LEVELS = (0.9, 0.95, 0.99, 0.995, 0.999, 0.9997, 0.9999)
LOWEST_PD, HIGHEST_PD = 1e-6, 0.3
MOST_NAMES = 5000
KINDS: dict[Kind, float] = {"independent": 12, "gaussian": 50, "t": 18, "creditrisk_plus": 20}
STATEMENTS: dict[Statement, float] = {
    "sectors": 6,
    "correlated loadings": 1,
    "independent loadings": 3,
}
# The truth's cost grows with the sectors and the distinct pds, and under t fifty times as fast.
# Larger books therefore have rating grades, as real ones do, and the largest t books few sectors.
_MOST_OWN_PDS = {"independent": 5000, "gaussian": 400, "t": 40, "creditrisk_plus": 5000}
_MOST_T_NAMES, _MOST_T_NAMES_TIMES_SECTORS = 1500, 3000


def draw(seed: int, index: int, most_names: int = MOST_NAMES) -> tuple[Book, Question]:
    """One book and what is asked of it. It depends on nothing but the arguments."""
    rng = np.random.default_rng([seed, index])
    kind = _pick(rng, KINDS)
    if kind == "t":
        most_names = min(most_names, _MOST_T_NAMES)
    names = int(np.clip(_log_uniform(rng, 4, 1.25 * most_names), 5, most_names))
    graded = names > _MOST_OWN_PDS[kind] or rng.random() < 0.25
    pd = _pds(rng, names, graded)

    shared = rng.random() < 0.3
    further_loans = rng.integers(names, size=max(1, names // 3) if shared else 0)
    obligor = np.sort(np.concatenate([np.arange(names), further_loans]))
    spread, size = _sizes(rng, len(obligor))
    dominant = _dominate(rng, size, pd, obligor)
    whole = rng.random() < 0.5
    if whole:
        exposure = np.ceil(size * _log_uniform(rng, 1, 30))
    else:
        exposure = np.round(size * _log_uniform(rng, 1e2, 1e7), 2) + 0.01
    recovery, lgd, lgd_sd = _lgds(rng, len(obligor))

    book = Book(
        kind=kind,
        exposure=exposure,
        lgd=lgd,
        lgd_sd=lgd_sd,
        obligor=obligor,
        pd=pd,
        sector=np.zeros(names, np.int64),
        loading=np.zeros(names),
        traits={
            "model": kind,
            "names": names,
            "loans": len(obligor),
            "exposures": f"{spread}, {'whole' if whole else 'cents'}",
            "dominant": dominant,
            "lgd": recovery,
            "sectors": 0,
            "factors": "none",
            "dof": "",
        },
    )
    if kind == "creditrisk_plus":
        book = _with_gamma_sectors(rng, book)
    elif kind != "independent":
        book = _with_normal_factors(rng, book, graded)
    return book, _question(rng, book)


def _pick(rng: Generator, odds: dict[T, float]) -> T:
    chances = np.array(list(odds.values()), float)
    return list(odds)[rng.choice(len(odds), p=chances / chances.sum())]


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _pds(rng: Generator, names: int, graded: bool) -> Floats:
    highest = min(_log_uniform(rng, 2e-3, 0.5), HIGHEST_PD)
    lowest = max(highest / _log_uniform(rng, 1, 1e5), LOWEST_PD)
    if graded:
        grades = np.geomspace(highest, lowest, rng.integers(1, 8))
        return rng.choice([float(f"{grade:.1g}") for grade in grades], names)
    return np.exp(rng.uniform(np.log(lowest), np.log(highest), names))


def _sizes(rng: Generator, loans: int) -> tuple[str, Floats]:
    spread = _pick(rng, {"equal": 1, "even": 2, "lognormal": 4, "Pareto": 3})
    if spread == "equal":
        return spread, np.ones(loans)
    if spread == "even":
        return spread, rng.uniform(0.2, 2, loans)
    if spread == "lognormal":
        return spread, rng.lognormal(0, rng.uniform(0.5, 1.8), loans)
    return spread, 1 + rng.pareto(rng.uniform(0.9, 2.5), loans)


def _dominate(rng: Generator, size: Floats, pd: Floats, obligor: Ints) -> int:
    """Enlarge some loans to the order of the others' bad year, and make some of those very safe."""
    if rng.random() < 0.4:
        return 0
    count = min(int(_log_uniform(rng, 1, 34)), 30, len(pd) // 2)
    chosen = rng.choice(len(size), count, replace=False)
    bad_year = 5 * pd[obligor] @ size + 3 * size.mean()
    scatter = rng.lognormal(0, rng.uniform(0, 1), count)
    size[chosen] = bad_year * _log_uniform(rng, 0.3, 30) * scatter
    safe = chosen[rng.random(count) < _pick(rng, {0.0: 1, 0.5: 1, 1.0: 1})]
    # Round pds, so that some equal one less the level, and VaR lies at a jump.
    pd[obligor[safe]] = rng.choice(rng.choice([1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3], 2), len(safe))
    return count


def _lgds(rng: Generator, loans: int) -> tuple[str, Floats, Floats]:
    recovery = _pick(
        rng, {"fixed": 35, "fixed, unequal": 10, "beta": 25, "skewed beta": 23, "partly beta": 7}
    )
    if recovery == "fixed":
        return recovery, np.full(loans, rng.choice([1, 0.45, 0.5])), np.zeros(loans)
    if recovery == "skewed beta":
        # The beta's a + b is small, so its density has a pole at 0, at 1 or at both.
        means, total = rng.choice([0.03, 0.05, 0.1, 0.2, 0.9], 2), rng.uniform(0.7, 4)
    else:
        means, total = rng.uniform(0.25, 0.7, 4).round(2), rng.uniform(2.5, 12)
    lgd = rng.choice(means, loans)
    random = rng.random(loans) < {"fixed, unequal": 0, "partly beta": 0.5}.get(recovery, 1)
    return recovery, lgd, np.where(random, np.sqrt(lgd * (1 - lgd) / (total + 1)), 0)


def _sectors(rng: Generator, names: int, most: int) -> Ints:
    """Sectors of unequal size, none empty, which first appear in the order of their numbers."""
    count = 1 if rng.random() < 0.25 else min(int(_log_uniform(rng, 2, 36)), 30, names, most)
    others = rng.choice(count, names - count, p=rng.dirichlet(np.full(count, 2.0)))
    return np.concatenate([np.arange(count), others])


def _with_gamma_sectors(rng: Generator, book: Book) -> Book:
    names = len(book.pd)
    sector = _sectors(rng, names, 30)
    count = int(sector.max()) + 1
    variance = _log_uniform(rng, 0.05, 3) * rng.uniform(0.5, 1.5, count)
    weights = None
    if rng.random() < 0.5:
        own, second, _specific = rng.dirichlet([3, 1, 1], names).T[:, :, None]
        weights = own * np.eye(count)[sector] + second * rng.permutation(np.eye(count)[sector])
    factors = "gamma" if weights is None else "gamma, weights"
    traits: Traits = {**book.traits, "sectors": count, "factors": factors}
    return replace(
        book, sector=sector, weights=weights, variance=tuple(variance.tolist()), traits=traits
    )


def _with_normal_factors(rng: Generator, book: Book, graded: bool) -> Book:
    names, student = len(book.pd), book.kind == "t"
    sector = _sectors(rng, names, _MOST_T_NAMES_TIMES_SECTORS // names if student else 30)
    count = int(sector.max()) + 1
    strength = _pick(rng, {"weak": 3, "ordinary": 5, "strong": 2})
    low, high = {"weak": (0.05, 0.3), "ordinary": (0.3, 0.6), "strong": (0.6, 0.9)}[strength]
    loading = rng.uniform(low, high, count)[sector] if graded else rng.uniform(low, high, names)
    shape, tree = _tree(rng, count)
    statement = _pick(rng, STATEMENTS) if count > 1 else "sectors"
    dof = float(rng.choice([3, 4, 5, 8, 15, 30])) if student else np.inf
    factors = f"{strength}, {shape}, as {statement}"
    traits: Traits = {**book.traits, "sectors": count, "factors": factors}
    if student:
        traits["dof"] = dof
    return replace(
        book, sector=sector, loading=loading, tree=tree, statement=statement, dof=dof, traits=traits
    )


def _tree(rng: Generator, sectors: int) -> tuple[str, FactorTree]:
    if sectors == 1:
        return "one factor", FactorTree()
    shape = _pick(rng, {"equal": 3, "unequal": 3, "both signs": 1, "nested": 4 * (sectors > 3)})
    if shape == "equal":
        correlation = rng.choice([0, 0.1, 0.25, 0.5, 0.7, 0.85])
        return shape, FactorTree.star(np.full(sectors, np.sqrt(correlation)))
    links = rng.uniform(rng.uniform(0, 0.8), 0.93, sectors)
    if shape == "both signs":
        links[1::3] *= -1
    if shape != "nested":
        return shape, FactorTree.star(links)
    blocks = int(rng.integers(2, min(sectors // 2, 4) + 1))
    parent = [sectors + index % blocks for index in range(sectors)] + [sectors + blocks] * blocks
    above = rng.uniform(0.1, 0.9, blocks)
    return shape, FactorTree((*parent, -1), (*links.tolist(), *above.tolist(), 0.0))


def _question(rng: Generator, book: Book) -> Question:
    # VaR is 0 where a default is rarer than the level's tail. A few such books are enough.
    telling = [level for level in LEVELS if 1 - level < book.pd.sum() / 2]
    level = float(rng.choice(telling if telling and rng.random() < 0.9 else LEVELS))
    loans = rng.choice(len(book.exposure), 3, replace=False)
    rarity = max(_log_uniform(rng, 3e-9, 1e-2), 1e-8)
    return Question(level=level, rarity=rarity, loans=tuple(loans.tolist()))
