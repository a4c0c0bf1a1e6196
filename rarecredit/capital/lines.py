"""A quantile of the mean loss, from parallel lines through the space of the factors.

Along a line in the direction that hurts the book most, a spline shows where the loss passes a
given value, and the normal law gives the chance of that exactly. Only the lines' places across
that direction are sampled. The work is bounded whatever the size of the book, because a large
one is thinned, afresh for each independent set of lines.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from rarecredit.arrays import Floats, Ints
from rarecredit.capital.amount import Amount
from rarecredit.capital.mean_loss import MeanLoss
from rarecredit.capital.placing import Placing
from rarecredit.integration.proposal import reflection_to

_SETS = 16
_SCORES = 2e7  # in all sets together: about half a second
_PRECISION, _MORE = 2e-3, 4  # a first pass that misses the one is repeated with more of all
_LINES, _FEWEST_LINES = 256, 32  # of a set
_PILOT_LINES, _PLACING_LINES = 64, 512
# Thinning must leave each factor enough terms, or it would concentrate the book.
_TERMS_A_FACTOR, _FEWEST_TERMS, _MOST_TERMS = 16, 256, 8192
_FEWEST_NODES, _MOST_NODES = 17, 257
_SPLINE_TOLERANCE = 5e-4  # of the quantile
_NEGLIGIBLE = 1e-5  # of the level's tail, for what lies beyond the ends of a line
_MOST_MODES = 20
_BISECTIONS = 24


class _Crossings(NamedTuple):
    """Where lines pass a loss, and their mean slope between the nodes on either side."""

    line: Ints
    place: Floats
    slope: Floats


@dataclass(frozen=True, eq=False)
class _Lines:
    """Lines along the first column of `basis`, through the points `across` in its others.

    They come in one set for each of `books`, of equal size.
    """

    books: list[MeanLoss]
    basis: Floats
    nodes: Floats
    across: Floats
    weights: Floats

    def _losses(self, lines: Ints, places: Floats) -> Floats:
        """For lines in rising order, each with a row of places."""
        losses, sets = np.empty(places.shape), lines * len(self.books) // len(self.across)
        for number, book in enumerate(self.books):
            own = sets == number
            feet = self.across[lines[own]] @ self.basis[:, 1:].T
            for column, along in enumerate(places[own].T):
                losses[own, column] = book.at(feet + np.outer(along, self.basis[:, 0]))
        return losses

    @cached_property
    def values(self) -> Floats:
        lines = np.arange(len(self.across))
        return self._losses(lines, np.tile(self.nodes, (len(lines), 1)))

    @cached_property
    def _cubics(self) -> Floats:
        return np.asarray(CubicSpline(self.nodes, self.values, axis=1).c)

    def _crossings(self, loss: float) -> _Crossings:
        above, step = self.values >= loss, self.nodes[1] - self.nodes[0]
        line, cell = np.nonzero(above[:, 1:] != above[:, :-1])
        cubic = self._cubics[:, cell, line]
        slope = (self.values[line, cell + 1] - self.values[line, cell]) / step
        within = np.full(len(line), step / 2)
        for halving in range(2, _BISECTIONS):
            value = ((cubic[0] * within + cubic[1]) * within + cubic[2]) * within + cubic[3]
            within -= np.sign((value - loss) * np.sign(slope)) * step / 2**halving
        return _Crossings(line, self.nodes[cell] + within, slope)

    def tails(self, loss: float) -> Floats:
        """For each line, the chance of at least this loss."""
        line, place, slope = self._crossings(loss)
        changes = np.bincount(line, np.sign(slope) * special.ndtr(-place), len(self.across))
        return np.asarray((self.values[:, 0] >= loss) + changes)

    def quantile(self, tail: float) -> float:
        low, high = self.values.min(), np.nextafter(self.values.max(), np.inf)

        def excess(loss: float) -> float:
            return float(self.tails(loss) @ self.weights / self.weights.sum() - tail)

        if excess(low) <= 0:
            return float(low)
        return float(optimize.brentq(excess, low, high, xtol=1e-9 * (high - low) + 1e-300))

    def misfit(self, loss: float) -> tuple[float, float]:
        """The mean and the root mean square of the true loss less the splines', where that is this.

        To first order, the mean is what the splines take from the quantile.
        """
        line, place, slope = self._crossings(loss)
        density = self.weights[line] * np.exp(-(place**2) / 2) / np.abs(slope)
        if not density.any():
            return 0.0, 0.0
        misses, density = self._losses(line, place[:, None])[:, 0] - loss, density / density.sum()
        return float(density @ misses), math.sqrt(density @ misses**2)


def quantile(loss: MeanLoss, level: float, rng: np.random.Generator) -> Amount:
    """Exact where the loss only rises, or only falls, with a single factor."""
    dimension, score = loss.factors.dimension, float(special.ndtri(level))
    if not (dimension and len(loss)):
        return Amount(0.0)
    harm = loss.weight * loss.slope
    if dimension == 1 and not (harm.min() < 0 < harm.max()):
        return Amount(float(loss.at(np.array([[-score if harm.max() > 0 else score]]))[0]))
    return _Search(loss.merged(), level, rng).quantile()


class _Search:
    def __init__(self, loss: MeanLoss, level: float, rng: np.random.Generator) -> None:
        self._loss, self._tail, self._rng = loss, 1 - level, rng
        self._depth = max(abs(float(special.ndtri(level))), 1.0)
        self._reach = float(-special.ndtri(_NEGLIGIBLE * min(level, 1 - level)))
        self._swings = loss.swings(self._depth)
        self._harm = self._swings * np.sign(loss.weight * loss.slope)

    def quantile(self) -> Amount:
        if not self._swings.any():
            return Amount(0.0)
        factors = self._loss.factors
        terms = int(np.clip(_TERMS_A_FACTOR * factors.count, _FEWEST_TERMS, _MOST_TERMS))
        pilot = self._pilot(terms)
        placing = self._placing(pilot) if factors.dimension > 1 else None
        first = self._estimate(self._lines(pilot, placing, terms, _SCORES))
        if first.std_error <= _PRECISION * abs(first.value):
            return first
        second = self._estimate(self._lines(pilot, placing, _MORE * terms, _MORE**2 * _SCORES / 2))
        if self._thinned(_MORE * terms) is self._loss:
            return second
        # Thinning that is noisy also concentrates the book, in inverse proportion to the terms.
        bias = (first.value - second.value) / (_MORE - 1)
        return Amount(second.value, math.hypot(second.std_error, bias))

    def _placing(self, pilot: _Lines) -> Placing:
        placing = Placing.around(self._modes() @ pilot.basis[:, 1:])
        across, weights = placing.draw(self._rng, _PLACING_LINES)
        lines = replace(pilot, across=across, weights=weights)
        return placing.fitted(across, weights * lines.tails(lines.quantile(self._tail)))

    def _lines(self, pilot: _Lines, placing: Placing | None, terms: int, scores: float) -> _Lines:
        books = [self._thinned(terms) for _ in range(_SETS)]
        if placing is None:
            return replace(pilot, books=books, across=np.zeros((_SETS, 0)), weights=np.ones(_SETS))
        affordable = scores / (_SETS * len(books[0]) * len(pilot.nodes))
        count = 2 ** int(math.log2(np.clip(affordable, _FEWEST_LINES, scores / _SCORES * _LINES)))
        drawn = [placing.draw(self._rng, count) for _ in books]
        across, weights = (np.concatenate(column) for column in zip(*drawn, strict=True))
        return replace(pilot, books=books, across=across, weights=weights)

    def _estimate(self, lines: _Lines) -> Amount:
        value = lines.quantile(self._tail)
        misses = (lines.tails(value) - self._tail) * lines.weights / lines.weights.mean()
        by_set = misses.reshape(_SETS, -1).mean(axis=1)
        noise = min(by_set.std(ddof=1) / math.sqrt(_SETS), self._tail / 2)
        spread = (lines.quantile(self._tail - noise) - lines.quantile(self._tail + noise)) / 2
        correction, misfit = lines.misfit(value)
        # The correction leaves an error of second order, which is a small part of the misfit
        # unless the loss moves in jumps.
        left = misfit * min(misfit / (_SPLINE_TOLERANCE * 20 * abs(value) or misfit or 1), 1)
        return Amount(value + correction, math.hypot(spread, left))

    def _pilot(self, terms: int) -> _Lines:
        """A few plain lines with nodes close enough for the splines."""
        basis, book = reflection_to(self._direction), self._thinned(terms)
        across, count = self._rng.standard_normal((_PILOT_LINES, len(basis) - 1)), _FEWEST_NODES
        while True:
            nodes = np.linspace(-self._reach, self._reach, count)
            lines = _Lines([book], basis, nodes, across, np.ones(_PILOT_LINES))
            rough = lines.quantile(self._tail)
            if count >= _MOST_NODES or lines.misfit(rough)[1] <= _SPLINE_TOLERANCE * abs(rough):
                return lines
            count = 2 * count - 1

    def _thinned(self, count: int) -> MeanLoss:
        """It agrees with the whole book at the likeliest point of a loss at the quantile."""
        if len(self._loss) <= 2 * count:
            return self._loss
        book = self._loss.thinned(self._swings, count, self._rng)
        missing = self._loss_at_depth - book.at(self._depth * self._direction[None])[0]
        return replace(book, constant=book.constant + float(missing))

    @cached_property
    def _loss_at_depth(self) -> float:
        return float(self._loss.at(self._depth * self._direction[None])[0])

    @cached_property
    def _direction(self) -> Floats:
        """A unit vector along which the loss rises about fastest."""
        factors, group = self._loss.factors, self._loss.group
        whole = -np.bincount(group, self._harm) @ factors.directions
        if np.linalg.norm(whole) <= 1e-9 * self._swings.sum():  # The loadings cancel out.
            whole = np.eye(factors.count)[0]
        whole = whole / np.linalg.norm(whole)
        if not factors.shock:
            return np.asarray(whole)
        angles = np.linspace(-np.pi / 2, np.pi / 2, 17)
        tried = np.column_stack([np.outer(np.cos(angles), whole), np.sin(angles)])
        return np.asarray(tried[self._loss.at(self._depth * tried).argmax()])

    def _modes(self) -> Floats:
        """Guesses at other ways to a large loss: one of the riskiest groups suffers alone."""
        factors, points = self._loss.factors, []
        for side in (1, -1):
            stakes = np.bincount(self._loss.group, np.maximum(side * self._harm, 0))
            riskiest = np.argsort(-stakes)[: min(np.count_nonzero(stakes), _MOST_MODES)]
            points.append(-side * self._depth * factors.directions[riskiest])
        return np.pad(np.vstack(points), ((0, 0), (0, factors.dimension - factors.count)))
