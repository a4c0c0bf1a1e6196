"""The seeded generator of synthetic books.

Each feature is drawn independently of the others, and from a stream of its own, so that a new one
leaves the rest as they are. Only the cost of a truth ties a book's size to its features.
"""

import zlib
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
    Ratings,
    Scenario,
    Statement,
    Stress,
    Traits,
)
from benchmarks.generated.horizon_books import time_keys, with_horizon
from benchmarks.generated.inputs import has_sector_column

T = TypeVar("T")
LEVELS = (0.9, 0.95, 0.99, 0.995, 0.999, 0.9997, 0.9999)
_LOW_LEVELS = (0.02, 0.1, 0.3)  # at which VaR may be a gain
TRANCHES = ((0, 0.01), (0, 0.03), (0.01, 0.05), (0.03, 0.07), (0.07, 0.15), (0.15, 0.3), (0.3, 1))
LOWEST_PD, HIGHEST_PD = 1e-6, 0.3
MOST_NAMES, MOST_MEMBERS, MOST_ORDERS = 5000, 100_000, 12
KINDS: dict[Kind, float] = {"independent": 10, "gaussian": 52, "t": 22, "creditrisk_plus": 16}
STATEMENTS: dict[Statement, float] = {
    "sectors": 6,
    "correlated loadings": 2,
    "independent loadings": 3,
}
_ROWS = {(1, 10): 40, (11, 100): 35, (101, 1000): 18, (1001, 6000): 7}
# A truth's cost grows with the sectors, the distinct pds and the pools' sizes, and under t fifty
# times as fast. So larger books have rating grades, as real ones do, and t books few sectors.
_MOST_OWN_PDS = {"independent": 5000, "gaussian": 300, "t": 30, "creditrisk_plus": 5000}
_MOST_T_ROWS, _MOST_T_SECTORS, _MOST_T_ROWS_TIMES_SECTORS = 600, 4, 400
# Under migration a truth visits every obligor at every node, and with a linked LGD every loan.
_MOST_RATED_ROWS = {"gaussian": 300, "t": 20}
_MOST_LINKED_ROWS = 12


def draw(seed: int, index: int, most_names: int = MOST_NAMES) -> tuple[Book, Question]:
    """One book and what is asked of it. It depends on nothing but the arguments.

    `most_names` bounds the obligors, where a pool counts as one. A lower bound than the usual also
    holds for the members of each pool.
    """

    def stream(feature: str) -> Generator:
        return np.random.default_rng([seed, index, zlib.crc32(feature.encode())])

    rng = stream("model")
    kind = _pick(rng, KINDS)
    migrates = kind in ("gaussian", "t") and rng.random() < 0.22
    is_linked = kind == "gaussian" and rng.random() < 0.08
    most_rows = min(
        most_names,
        _MOST_T_ROWS if kind == "t" else MOST_NAMES,
        _MOST_RATED_ROWS[kind] if migrates else MOST_NAMES,
        _MOST_LINKED_ROWS if is_linked else MOST_NAMES,
    )
    low, high = _pick(rng, {span: odds for span, odds in _ROWS.items() if span[0] <= most_rows})
    rows = min(int(_log_uniform(rng, low + 0.5, min(high, 1.2 * most_rows) + 1)), most_rows)
    graded = rows > _MOST_OWN_PDS[kind] or rng.random() < 0.25

    most_members = MOST_MEMBERS if most_names >= MOST_NAMES else most_names
    if is_linked or (rows > 4 if kind == "t" else rows > 100) or (migrates and kind == "t"):
        most_members = min(most_members, 1000)
    members = _members(stream("pools"), rows, most_members)
    book = _loans(stream("loans"), kind, _pds(stream("pds"), rows, graded), members)
    book = _with_shorts(stream("shorts"), replace(book, is_linked=is_linked))
    if kind == "creditrisk_plus":
        book = _with_gamma_sectors(stream("factors"), book)
    elif kind != "independent":
        book = _with_normal_factors(stream("factors"), book, graded)
    if migrates:
        book = _with_ratings(stream("ratings"), book)
    book = _with_desks(stream("desks"), book)
    question = replace(
        _question(stream("question"), book),
        tranches=_tranches(stream("tranches")),
        scenario=_scenario(stream("scenario"), book),
    )
    book = with_horizon(stream("horizon"), book, question)
    return replace(book, traits=_traits(book, question)), question


def _traits(book: Book, question: Question) -> Traits:
    """The same keys for every book."""
    sizes = np.abs(book.exposure)
    scenario = question.scenario
    return {
        "model": book.kind,
        "names": int(book.members.sum()),
        "loans": len(book.obligor),
        "largest_pool": int(book.members.max()),
        "orders": round(float(np.log10(sizes.max() / sizes.min())), 1),
        "shorts": int(np.sum(book.exposure < 0)),
        "ratings": len(book.ratings.matrix) if book.ratings else 0,
        "linked": book.is_linked,
        "horizon": time_keys(book).get("horizon", np.nan),
        "dof": book.dof,
        "sectors": 0,
        "factors": "none",
        "level": question.level or np.nan,
        "has_threshold": question.rarity is not None,
        "tranches": len(question.tranches),
        "stress": _described(scenario) if scenario else "",
    } | book.traits


def _described(scenario: Scenario) -> str:
    stress = scenario.stress
    parts = {
        "at": stress and stress.at,
        "worst": stress and stress.worst,
        "pd x": scenario.pd_scale != 1 and scenario.pd_scale,
        "lgd x": scenario.lgd_scale != 1 and scenario.lgd_scale,
    }
    words = [f"{name} {value:g}" for name, value in parts.items() if value]
    return ", ".join(words + ["sale"] * scenario.removes)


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


def _members(rng: Generator, rows: int, most: int) -> Ints:
    members = np.ones(rows, np.int64)
    if rng.random() < 0.28:
        pools = rng.choice(rows, min(rows, int(rng.integers(1, 5))), replace=False)
        sizes = np.exp(rng.uniform(np.log(3), np.log(1.5 * most), len(pools)))
        digits = _pick(rng, {1: 2, 6: 1})
        members[pools] = [min(int(float(f"{size:.{digits}g}")), most) for size in sizes]
    return members


def _loans(rng: Generator, kind: Kind, pd: Floats, members: Ints) -> Book:
    rows, single = len(pd), np.flatnonzero(members == 1)
    shared = len(single) and rng.random() < 0.25
    further_loans = rng.choice(single, max(1, len(single) // 3)) if shared else single[:0]
    obligor = np.sort(np.concatenate([np.arange(rows), further_loans]))
    spread, size = _sizes(rng, len(obligor))
    if rng.random() < 0.5:
        # Names that matter beside the pools.
        size[members[obligor] == 1] *= np.ceil(_log_uniform(rng, 1, 1 + float((members - 1) @ pd)))
    dominant = _dominate(rng, size, pd, obligor, members)
    rounding = _pick(rng, {"whole": 4, "round": 3, "cents": 4})
    is_wide = len(size) > 1 and rng.random() < 0.16
    exposure = _exposures(rng, size, rounding, is_wide)
    if is_wide:
        exposure = _widened(rng, exposure, members[obligor] == 1)
    recovery, lgd, lgd_sd = _lgds(rng, len(obligor))
    return Book(
        kind=kind,
        exposure=exposure,
        lgd=lgd,
        lgd_sd=lgd_sd,
        obligor=obligor,
        pd=pd,
        members=members,
        sector=np.zeros(rows, np.int64),
        loading=np.zeros(rows),
        traits={"exposures": f"{spread}, {rounding}", "dominant": dominant, "lgd": recovery},
    )


def _exposures(rng: Generator, size: Floats, rounding: str, is_small: bool) -> Floats:
    if rounding == "whole":
        return np.asarray(np.ceil(size * _log_uniform(rng, 1, 30)))
    if rounding == "round":
        unit = 1.0 if is_small else float(rng.choice([250, 1000, 5000, 1e5, 1e6]))
        return np.array([unit * float(f"{x:.1g}") for x in np.ceil(size * rng.uniform(1, 4))])
    scale = _log_uniform(rng, 1, 10) if is_small else _log_uniform(rng, 1e2, 1e7)
    return np.asarray(np.round(size * scale + 0.01, 2))


def _widened(rng: Generator, exposure: Floats, may_grow: np.ndarray) -> Floats:
    """A few giants, or else loans of every size in between."""
    orders = min(rng.uniform(3, MOST_ORDERS + 3), MOST_ORDERS)
    candidates = np.flatnonzero(may_grow & (np.arange(len(exposure)) != exposure.argmin()))
    count = len(candidates) if rng.random() < 0.3 else min(len(candidates), int(rng.integers(1, 4)))
    chosen = rng.choice(candidates, count, replace=False)
    lower = rng.uniform(0, orders if count > 3 else 1.5, count) * (np.arange(count) > 0)
    digits = _pick(rng, {1: 1, 5: 1})
    sizes = exposure.min() * 10 ** (orders - lower)
    wide = exposure.copy()
    wide[chosen] = [round(float(f"{size:.{digits}g}"), 2) for size in sizes]
    return wide


def _with_shorts(rng: Generator, book: Book) -> Book:
    """A short on an obligor that has other loans is a hedge."""
    loans = len(book.exposure)
    if loans == 1 or book.kind == "creditrisk_plus" or rng.random() >= 0.15:
        return book
    shorts = rng.choice(loans, int(_log_uniform(rng, 1, 1.5 + loans / 4)), replace=False)
    return replace(
        book, exposure=np.where(np.isin(np.arange(loans), shorts), -1, 1) * book.exposure
    )


def _sizes(rng: Generator, loans: int) -> tuple[str, Floats]:
    spread = _pick(rng, {"equal": 3, "even": 2, "lognormal": 4, "Pareto": 3})
    if spread == "equal":
        return spread, np.ones(loans)
    if spread == "even":
        return spread, rng.uniform(0.2, 2, loans)
    if spread == "lognormal":
        return spread, rng.lognormal(0, rng.uniform(0.5, 1.8), loans)
    return spread, 1 + rng.pareto(rng.uniform(0.9, 2.5), loans)


def _dominate(rng: Generator, size: Floats, pd: Floats, obligor: Ints, members: Ints) -> int:
    """Enlarge some loans to the order of the others' bad year, and make some of those very safe."""
    single = np.flatnonzero(members[obligor] == 1)
    if rng.random() < 0.55:
        return 0
    count = min(int(_log_uniform(rng, 1, 34)), 30, len(pd) // 2, len(single))
    chosen = rng.choice(single, count, replace=False)
    bad_year = 5 * (pd * members)[obligor] @ size + 3 * size.mean()
    scatter = rng.lognormal(0, rng.uniform(0, 1), count)
    size[chosen] = bad_year * _log_uniform(rng, 0.3, 30) * scatter
    safe = chosen[rng.random(count) < _pick(rng, {0.0: 1, 0.5: 1, 1.0: 1})]
    # Round pds, so that some equal one less the level, and VaR lies at a jump.
    pd[obligor[safe]] = rng.choice(rng.choice([1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3], 2), len(safe))
    return count


def _lgds(rng: Generator, loans: int) -> tuple[str, Floats, Floats]:
    recovery = _pick(
        rng, {"fixed": 50, "fixed, unequal": 12, "beta": 17, "skewed beta": 14, "partly beta": 7}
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
    count = 1 if rng.random() < 0.3 else min(int(_log_uniform(rng, 2, 36)), 30, names, most)
    others = rng.choice(count, names - count, p=rng.dirichlet(np.full(count, 2.0)))
    return np.concatenate([np.arange(count), others])


def _with_gamma_sectors(rng: Generator, book: Book) -> Book:
    names = len(book.pd)
    sector = _sectors(rng, names, 30)
    count = int(sector.max()) + 1
    variance = _log_uniform(rng, 0.05, 3) * rng.uniform(0.5, 1.5, count)
    weights = None
    if count > 1 and rng.random() < 0.5:
        own, second, _specific = rng.dirichlet([3, 1, 1], names).T[:, :, None]
        weights = own * np.eye(count)[sector] + second * rng.permutation(np.eye(count)[sector])
    factors = "gamma" if weights is None else "gamma, weights"
    traits: Traits = {**book.traits, "sectors": count, "factors": factors}
    return replace(
        book, sector=sector, weights=weights, variance=tuple(variance.tolist()), traits=traits
    )


def _with_normal_factors(rng: Generator, book: Book, graded: bool) -> Book:
    names, student = len(book.pd), book.kind == "t"
    most = np.clip(_MOST_T_ROWS_TIMES_SECTORS // names, 1, _MOST_T_SECTORS) if student else 30
    sector = _sectors(rng, names, int(most))
    count = int(sector.max()) + 1
    strength = _pick(rng, {"weak": 3, "ordinary": 5, "strong": 2})
    low, high = {"weak": (0.05, 0.3), "ordinary": (0.3, 0.6), "strong": (0.6, 0.9)}[strength]
    loading = rng.uniform(low, high, count)[sector] if graded else rng.uniform(low, high, names)
    if rng.random() < 0.1:
        loading *= rng.choice([1, 1, -1], names)
    shape, tree = _tree(rng, count)
    statement = _pick(rng, STATEMENTS) if count > 1 else "sectors"
    dof = float(rng.choice([3, 4, 5, 8, 15, 30])) if student else np.inf
    factors = f"{strength}, {shape}, as {statement}"
    traits: Traits = {**book.traits, "sectors": count, "factors": factors}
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


def _with_ratings(rng: Generator, book: Book) -> Book:
    count, loans = int(rng.choice([2, 4, 7, 7, 12])), len(book.obligor)
    distance = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    moves = rng.uniform(0.05, 0.5) ** distance * rng.uniform(0.3, 1, distance.shape)
    moves *= (distance > 0) & ((distance < 2) | (rng.random(distance.shape) < 0.85))
    stays = rng.uniform(0.55, 0.97) + rng.uniform(-0.02, 0.02, count)
    moves = np.diag(stays) + moves * ((1 - stays) / moves.sum(axis=1))[:, None]
    pds = np.geomspace(0.1, 1e-4, count)
    matrix = np.column_stack([pds, moves * (1 - pds)[:, None]])
    # Safer names have better ratings, and in some books the best cannot default at all.
    rank = np.argsort(np.argsort(-book.pd * rng.lognormal(0, 0.5, len(book.pd))))
    state = 1 + ((rank + rng.random()) * count / len(rank)).astype(np.int64)
    is_safe = (state == count) & (rank > 0) & (rng.random() < 0.3)
    book = replace(book, pd=np.where(is_safe, 0.0, book.pd))
    spreads = np.geomspace(rng.uniform(0.02, 0.15), rng.uniform(0.001, 0.008), count).round(4)
    duration = rng.uniform(0.2, rng.uniform(2, 15), loans).round(4)
    if rng.random() < 0.45:
        return replace(book, ratings=Ratings(matrix, state, duration=duration, spreads=spreads))
    widening = spreads - spreads[state[book.obligor] - 1, None]
    values = book.exposure[:, None] * np.exp(-widening * duration[:, None])
    rounding = str(book.traits["exposures"]).split()[-1]
    unit = {"cents": 0.01, "whole": 1}.get(rounding, np.abs(book.exposure).min() / 20)
    values = (np.rint(values / unit) * unit).round(2)
    return replace(book, ratings=Ratings(matrix, state, values=values))


def _with_desks(rng: Generator, book: Book) -> Book:
    """Desk 0 is one obligor, desk 1 has about a fifth of them, and desk 2 the rest."""
    if rng.random() < 0.3:
        return book
    desk = np.where(rng.random(len(book.pd)) < 0.2, 1, 2)
    desk[rng.integers(len(desk))] = 0
    return replace(book, desk=desk)


def _question(rng: Generator, book: Book) -> Question:
    # VaR is 0 where a default is rarer than the level's tail. A few such books are enough.
    telling = [level for level in LEVELS if 1 - level < book.pd @ book.members / 2]
    level = float(rng.choice(telling if telling and rng.random() < 0.9 else LEVELS))
    rarity = max(_log_uniform(rng, 3e-9, 1e-2), 1e-8)
    if book.extremes[:, 0].any():
        level = float(rng.choice(_LOW_LEVELS)) if rng.random() < 0.15 else level
        rarity = rng.uniform(0.7, 0.98) if rng.random() < 0.15 else rarity
    factors = rng.permutation(list(book.named_factors))[:2].tolist()
    groups = [("sector", int(rng.choice(book.sector)))] if has_sector_column(book) else []
    if book.desk is not None:
        groups += [("desk", desk) for desk in (0, 1) if desk in book.desk]
    return Question(
        level=level,
        rarity=rarity if rng.random() < 0.5 else None,
        loans=_watched_loans(rng, book),
        groups=tuple(groups),
        factors=tuple(factors),
    )


def _watched_loans(rng: Generator, book: Book) -> tuple[int, ...]:
    """All of a few. Else the largest, the smallest, the riskiest, and desk 0's or any other."""
    loans, size = len(book.obligor), np.abs(book.exposure)
    if loans <= 6:
        return tuple(range(loans))
    risk = (book.pd * book.members)[book.obligor] * (size * book.lgd) ** 2
    other = rng.integers(loans) if book.desk is None else book.desk[book.obligor].argmin()
    return tuple(sorted({int(k) for k in (size.argmax(), size.argmin(), risk.argmax(), other)}))


def _tranches(rng: Generator) -> tuple[tuple[float, float], ...]:
    count = _pick(rng, {0: 15, 1: 3, 2: 2})
    return tuple(TRANCHES[k] for k in sorted(rng.choice(len(TRANCHES), count, replace=False)))


def _scenario(rng: Generator, book: Book) -> Scenario | None:
    if rng.random() >= 0.28:
        return None
    is_harsh = rng.random() < 0.6
    stress = _stress(rng, book, is_harsh) if book.named_factors and rng.random() < 0.65 else None
    if stress and rng.random() < 0.8:
        return Scenario(stress)
    desk = None
    if book.desk is not None and rng.random() < 0.7:
        desk = int(rng.choice(np.unique(book.desk)))
        others = book.exposure[~book.group("desk", desk)[book.obligor]]
        if (others > 0).any() and rng.random() < 0.35:
            return Scenario(stress, desk, removes=True)
    pd_scale = float(rng.choice([1.1, 1.5, 3] if is_harsh else [0.9, 0.5, 0.01]))
    lgd_scale = float(rng.choice([1, 1.2 if is_harsh else 0.8]))
    lgd = book.lgd * lgd_scale
    has_room = (lgd <= 1).all() and (book.lgd_sd**2 <= 0.9 * lgd * (1 - lgd)).all()
    return Scenario(stress, desk, pd_scale, lgd_scale if has_room else 1.0)


def _stress(rng: Generator, book: Book, is_harsh: bool) -> Stress:
    factor = int(rng.integers(len(book.named_factors)))
    if book.statement == "independent loadings":
        factor = len(book.tree.link) - 1  # Of the shocks, only the root's is a factor of the tree.
    if is_harsh and book.kind != "creditrisk_plus" and rng.random() < 0.5:
        return Stress(factor, worst=float(rng.choice([0.1, 0.01, 1e-3, 1e-4])))
    return Stress(factor, at=round(rng.uniform(1, 4), 1) * (-1 if is_harsh else 1))
