"""Guides that match a binomial, Poisson or normal law to the moments of the obligors to come."""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.records import Columns
from rarecredit.methods.guided.rule import Guide, Lineup
from rarecredit.methods.guided.tables import blank_guide, keep_falling, smooth_grid
from rarecredit.models.book import Book
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.log_tails import log_binomial_tail, log_normal_tail

MEAN, VARIANCE, HYBRID, NORMAL, POISSON = range(5)
_TRIALS_OFF_LATTICE = 1000  # for each obligor; any large number serves
_MOST_TRIALS = 1e8
# Each cell costs a continued fraction, so these tables stay well below the memory budget.
_MOST_CELLS = 4e6
_GRID_BITS = 6  # see `Grid`


@inlined
def _matching_variance(trials: float, mean: float, variance: float) -> tuple[float, float]:
    """The size and the probability of a default, for a binomial with these two moments."""
    size = variance / mean + mean / trials
    return size, mean / (size * trials)


@kernel
def _log_tail(family: int, v: float, sums: Floats, equal: bool, on_lattice: bool) -> float:
    count, total, pds, mean, variance = sums[0], sums[1], sums[2], sums[3], sums[4]
    if total < v * (1 - 1e-12):
        return -math.inf
    if family == NORMAL:
        return log_normal_tail((v - 0.5 * on_lattice - mean) / math.sqrt(variance))
    if family == MEAN or (family == HYBRID and equal):
        defaults = v * count / total
        return log_binomial_tail(
            math.ceil(defaults - 1e-9) if equal else defaults, count, pds / count
        )
    trials = min(total if on_lattice else _TRIALS_OFF_LATTICE * count, _MOST_TRIALS)
    # A Poisson law is the binomial's limit of many trials.
    trials = _MOST_TRIALS if family == POISSON else trials
    size, pd = _matching_variance(trials, mean, variance)
    return log_binomial_tail(v / size, trials, pd)


@kernel
def _fill(family: int, lineup: Lineup, guide: Guide, needed: Floats) -> None:
    """An obligor with c >= v ends the matter alone, so only the smaller ones are approximated."""
    columns = len(needed)
    # Entry j gathers the obligors that are smaller than needed[j], but not than needed[j - 1].
    entering = np.zeros((columns + 1, 6))
    least = np.full(columns + 1, np.inf)
    most = np.zeros(columns + 1)
    sums = np.empty(5)
    log_none = np.zeros(columns)
    step = len(lineup.pd)
    for row in range(len(guide.starts) - 1, -1, -1):
        while step > guide.starts[row]:
            step -= 1
            p = lineup.pd[step]
            c = lineup.loss[step]
            entry = np.searchsorted(needed, c, side="right")
            for index, term in enumerate((1.0, c, p, c * p, c * c * p * (1 - p), math.log1p(-p))):
                entering[entry, index] += term
            least[entry] = min(least[entry], c)
            most[entry] = max(most[entry], c)
        running = 0.0
        for column in range(columns - 1, -1, -1):
            running += entering[column + 1, 5]
            log_none[column] = running
        sums[:] = 0.0
        smallest, largest = np.inf, 0.0
        for column in range(columns):
            for index in range(5):
                sums[index] += entering[column, index]
            smallest, largest = min(smallest, least[column]), max(largest, most[column])
            value = -math.inf
            if sums[3] > 0:
                value = _log_tail(
                    family, needed[column], sums, smallest == largest, lineup.on_lattice
                )
            if log_none[column] < 0:
                value = math.log(math.exp(value + log_none[column]) - math.expm1(log_none[column]))
            guide.table[row, column] = value
        keep_falling(guide.table[row])


def moment_guide(family: int, lineup: Lineup, cells: float) -> tuple[Guide, Floats]:
    cells = min(cells, _MOST_CELLS)
    guide, needed = blank_guide(lineup, smooth_grid(lineup, cells, _GRID_BITS), cells)
    _fill(family, lineup, guide, needed)
    return guide, needed


def moment_table(book: Book) -> Columns:
    """The first three central moments of the loss, and of the two binomials that stand for it."""
    p = book.pd
    c = book.loss
    count = len(book)
    trials = c.sum() if book.on_lattice else _TRIALS_OFF_LATTICE * count
    size, pd = _matching_variance(float(trials), float(c @ p), float(c**2 @ (p * (1 - p))))

    def moments(n: float, c: Floats | float, p: Floats | float) -> list[float]:
        terms = c * p, c**2 * p * (1 - p), c**3 * p * (1 - p) * (1 - 2 * p)
        return [float(n * np.sum(term) * book.unit**k) for k, term in enumerate(terms, 1)]

    rows = moments(1, c, p), moments(count, c.mean(), p.mean()), moments(trials, size, pd)
    return {
        "distribution": ["loss", "zv_mean", "zv_variance"],
        "mean": [row[0] + book.certain for row in rows],
        "variance": [row[1] for row in rows],
        "third_moment": [row[2] for row in rows],
    }
