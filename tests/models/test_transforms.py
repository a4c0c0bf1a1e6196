"""Each route to a ladder's transform, against sums over each state and nodes of each LGD."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from rarecredit.models.conditional.states import NEVER, States
from rarecredit.models.conditional.transforms.exact_part import ExactPart
from rarecredit.models.conditional.transforms.linked_part import LinkedPart
from rarecredit.models.conditional.transforms.obligors import Obligors
from rarecredit.models.conditional.transforms.parts import Functionals
from rarecredit.models.conditional.transforms.series_part import SeriesPart
from rarecredit.models.conditional.transforms.severity_transform import COMPLEX_STEP, Units
from rarecredit.models.factors import Conditions
from rarecredit.models.severity import Amounts
from rarecredit.numerics.links import PROBIT

S = 0.05 + 0.1j * np.arange(10)
POINTS = 5


def random_obligors(rng, states, is_linked):
    """Six obligors of one to three loans, of rising size below 1."""
    sizes = rng.integers(1, 4, 6)
    unit = np.repeat(np.arange(6), sizes)
    rows = len(unit)
    most = np.geomspace(0.003, 1, 6)
    exposure = (most / sizes)[unit] * rng.uniform(0.2, 0.5, rows)
    lgd = rng.uniform(0.2, 0.7, rows)
    shapes = rng.uniform(2, 9, rows) * (rng.random(rows) < 0.6)
    top = exposure * np.where(shapes, 1, lgd)
    amounts = Amounts(exposure * lgd, top, shapes * lgd, shapes * (1 - lgd))
    fixed, at_risk = rng.random((2, rows, states)) * (rng.random((2, rows, states)) < 0.5)
    fixed *= exposure[:, None]
    cuts = np.sort(rng.normal(-1, 1, (6, states - 1)), axis=1)
    cuts[0, 1:] = NEVER
    starts = np.append(0, np.cumsum(sizes))
    ladder = States(
        cuts=cuts,
        slope=rng.uniform(0.2, 1, 6),
        group=rng.integers(0, 2, 6),
        amounts=fixed,
        losses=np.add.reduceat(fixed, starts[:-1]),
        lgd_shift=rng.choice([-0.4, 0, 0.5], rows) * is_linked,
        exposure=exposure,
        link=PROBIT,
        at_risk=at_risk,
    )
    counts = rng.choice([1.0, 1, 3, 22], 6)
    return Obligors(Units(np.arange(6), starts, amounts), ladder, counts, most, np.zeros(6))


def by_brute_force(obligors, s, scale, common, lgd_nodes=12):
    """At one point: each obligor's E[exp(-s X)], and each row's E[X_row exp(-s X)]."""
    states, (_, starts, amounts) = obligors.states, obligors.units
    factors, weighted = [], []
    for unit in range(len(obligors)):
        shift = states.slope[unit] * common[states.group[unit]]
        cdfs = special.ndtr(states.cuts[unit] * scale - shift)
        chances = np.diff(cdfs, prepend=0, append=1)
        own, means = [], []
        for row in range(starts[unit], starts[unit + 1]):
            lgd = amounts.mean[row] / states.exposure[row]
            if k := states.lgd_shift[row]:
                score = states.cuts[unit, 0] * scale - shift
                lgd = special.ndtr(score - abs(k)) / special.ndtr(score)
                lgd = lgd if k > 0 else 1 - lgd
            nodes, masses = np.array([lgd]), np.ones(1)
            if shapes := amounts.a[row] + amounts.b[row]:
                a, b = shapes * lgd, shapes * (1 - lgd)
                nodes, masses = special.roots_sh_jacobi(lgd_nodes, a + b - 1, a)
            lost = states.amounts[row] + np.outer(states.exposure[row] * nodes, states.at_risk[row])
            decay = np.exp(-s[:, None, None] * lost) * masses[:, None] / masses.sum()
            own.append(decay.sum(axis=1))
            means.append((decay * lost).sum(axis=1) / own[-1])
        whole = np.prod(own, axis=0)
        factors.append(whole @ chances)
        weighted += [whole * each @ chances for each in means]
    return np.array(factors), np.array(weighted)


@pytest.mark.parametrize("states", [2, 5])
@pytest.mark.parametrize(
    ("route", "is_linked"),
    [(SeriesPart, False), (SeriesPart, True), (ExactPart, False), (LinkedPart, True)],
)
def test_a_part_gives_the_transform_its_split_and_its_changes(route, states, is_linked):
    rng = np.random.default_rng(states)
    obligors = random_obligors(rng, states, is_linked)
    step = 1e-5
    ladder = obligors.states
    moved = ladder._replace(cuts=ladder.cuts * (1 + step), slope=ladder.slope + step)
    moved = replace(obligors, states=moved)
    conditions = Conditions(rng.uniform(0.7, 1.3, POINTS), rng.normal(-0.5, 0.7, (POINTS, 2)))
    entries = np.append(S, 1j * COMPLEX_STEP)
    found = [by_brute_force(obligors, entries, *point) for point in zip(*conditions, strict=True)]
    factors, weighted = map(np.array, zip(*found, strict=True))
    after = [by_brute_force(moved, entries, *point)[0] for point in zip(*conditions, strict=True)]

    def part(moved):
        reach = [abs(S[-1])] * (route is SeriesPart)
        return route(np.arange(2), slice(0, obligors.row_count), obligors, moved, *reach)

    product = part(None).product(conditions, S)
    expected = np.exp(obligors.counts @ np.log(factors)).T
    assert product[:-1] == pytest.approx(expected, abs=1e-7)
    assert product[-2].imag == pytest.approx(expected[-1].imag, rel=1e-7, abs=0)

    def noise(*shape):
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0]

    weights = noise(len(entries) + 1, POINTS, 3)
    functionals = Functionals(*(np.pad(noise(n, len(entries)), ((0, 0), (0, 1))) for n in (2, 1)))

    def applied(quotients):
        sums = np.einsum("pre,epv->erv", quotients, weights[:-1])
        return functionals.applied(np.pad(sums, ((0, 1), (0, 0), (0, 0))))

    by_row = part(None).attribute(conditions, S, weights, functionals)
    assert by_row == pytest.approx(applied(weighted / factors[:, obligors.unit_of_row]), abs=1e-6)
    changes = part(moved).attribute(conditions, S, weights, functionals) / step
    first_rows = obligors.units.starts[:-1]
    assert changes[first_rows] == pytest.approx(applied(after / factors - 1) / step, abs=1e-5)
    assert not np.delete(changes, first_rows, axis=0).any()


@pytest.mark.parametrize(("damping", "highest"), [(2, 60), (2, 1500), (-8, 60)])
def test_linked_loans_are_right_at_any_frequency(damping, highest):
    """At the highest, the larger loans are beyond the reach of their expansions."""
    rng = np.random.default_rng(2)
    obligors = replace(random_obligors(rng, 3, is_linked=True), counts=np.ones(6))
    s = damping + 1j * np.linspace(0, highest, 7)
    common = np.array([-1.5, 0.4])
    factors, weighted = by_brute_force(obligors, s, 1.0, common, lgd_nodes=250)
    part = LinkedPart(np.arange(2), slice(0, obligors.row_count), obligors, None)
    conditions = Conditions(np.ones(1), common[None])
    # The table of the normal cdf is good to 1e-8.
    assert part.product(conditions, s)[:-2, 0] == pytest.approx(factors.prod(axis=0), rel=1e-6)
    each = np.eye(len(s), len(s) + 2, dtype=complex)
    weights = np.ones((len(s) + 2, 1, 1), dtype=complex)
    found = part.attribute(conditions, s, weights, Functionals(each, each[:0]))
    assert found == pytest.approx((weighted / factors[obligors.unit_of_row]).real, abs=1e-8)


@pytest.mark.parametrize("route", [SeriesPart, ExactPart, LinkedPart])
def test_the_last_entry_is_about_the_usual_states(route):
    rng = np.random.default_rng(3)
    obligors, _ = random_obligors(rng, 3, is_linked=False).take(np.arange(1, 6))
    amounts = obligors.states.amounts + np.array([0, 0, 1e-4])
    ladder = obligors.states._replace(
        amounts=amounts,
        losses=np.add.reduceat(amounts, obligors.units.starts[:-1]),
        at_risk=obligors.states.at_risk * [1, 1, 0],
    )
    obligors = replace(obligors, states=ladder, usual=ladder.losses[:, -1])
    moved = replace(obligors, states=ladder._replace(cuts=ladder.cuts - 0.01))
    conditions = Conditions(np.ones(POINTS), rng.normal(0.5, 0.5, (POINTS, 2)))
    shifts = ladder.slope[:, None] * conditions.common.T[ladder.group]
    chances, after = (special.ndtr(shifts - x.states.cuts[:, -1:]) for x in (obligors, moved))
    last = np.eye(len(S) + 2, dtype=complex)[-1:]
    summed = conditions, S, np.ones((len(S) + 2, POINTS, 1), complex), Functionals(last, last[:0])

    def part(moved):
        reach = [abs(S[-1])] * (route is SeriesPart)
        return route(np.arange(2), slice(0, obligors.row_count), obligors, moved, *reach)

    whole = np.exp(obligors.counts @ np.log(chances))
    assert part(None).product(conditions, S)[-1] == pytest.approx(whole, rel=1e-4, abs=0)
    assert part(None).attribute(*summed)[:, 0] == pytest.approx(POINTS * amounts[:, -1])
    changes = part(moved).attribute(*summed)[obligors.units.starts[:-1], 0]
    assert changes == pytest.approx((after / chances - 1).sum(axis=1), rel=1e-4)
