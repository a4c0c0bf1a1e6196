"""Line sampling: one direction of the factors is integrated out, and only the others are drawn.

Write Z = s u + Y, with u a unit vector, s a standard normal, and Y across u. Then

    P(f(Z) >= x) = E[P(f(s u + Y) >= x given Y)]

(Koutsourelakis, Pradlwarter and Schueller, 2004). Here f is smooth, and dear to evaluate. A cubic
spline through a few nodes shows where each line crosses x, and the normal law gives the inner
probability exactly.

The method `conditional` shares the basis, the nodes, the proposal and its learner, but has a kernel
of its own (`methods/factors/lines/kernels.py`). Its f is a drawn loss, a step function that no
spline follows, and one pass over the obligors gives it at 512 nodes. Here each node costs a pass:
for the capital of 5,000 loans in 20 sectors, 513 nodes, in place of the few that splines need,
took 11 times as long, and left 1.7 times the error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from rarecredit.arrays import Floats, Ints
from rarecredit.integration.nodes import Nodes
from rarecredit.numerics.links import normal_density

_BISECTIONS = 22  # they place a crossing to 1e-7 of a step


class _Crossings(NamedTuple):
    """Where lines cross a value, and their mean slope between the nodes on either side."""

    line: Ints
    place: Floats
    slope: Floats


class SplineError(NamedTuple):
    """f less its splines, where they cross a value, weighted by the density of that value.

    To first order, the `mean` is what the splines take from the quantile.
    """

    mean: float
    root_mean_square: float


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines along the first column of `basis`, through the points `across` in its other columns.

    They come in sets of equal size, one for each of the `functions`, which map (count, dimension)
    points to values. These may be independent approximations of one f.
    """

    functions: Sequence[Callable[[Floats], Floats]]
    basis: Floats
    nodes: Nodes
    across: Floats
    weights: Floats

    def tails(self, value: float) -> Floats:
        """For each line, the chance that f is at least this value."""
        line, place, slope = self._crossings(value)
        changes = np.bincount(line, np.sign(slope) * special.ndtr(-place), len(self.across))
        return np.asarray((self._at_nodes[:, 0] >= value) + changes)

    def quantile(self, tail: float) -> float:
        """The value that f reaches with the probability `tail`."""
        low = self._at_nodes.min()
        high = np.nextafter(self._at_nodes.max(), np.inf)

        def excess(value: float) -> float:
            return float(np.average(self.tails(value), weights=self.weights) - tail)

        if excess(low) <= 0:
            return float(low)
        return float(optimize.brentq(excess, low, high, xtol=1e-9 * (high - low) + 1e-300))

    def spline_error(self, value: float) -> SplineError:
        line, place, slope = self._crossings(value)
        density = self.weights[line] * normal_density(place) / np.abs(slope)
        if not density.any():
            return SplineError(0.0, 0.0)
        errors = self._evaluate(line, place[:, None])[:, 0] - value
        shares = density / density.sum()
        return SplineError(float(shares @ errors), math.sqrt(shares @ errors**2))

    def _evaluate(self, lines: Ints, places: Floats) -> Floats:
        """f on these lines, each at its row of places."""
        values = np.empty(places.shape)
        sets = lines * len(self.functions) // len(self.across)
        for number, function in enumerate(self.functions):
            in_set = sets == number
            feet = self.across[lines[in_set]] @ self.basis[:, 1:].T
            for column, along in enumerate(places[in_set].T):
                values[in_set, column] = function(feet + np.outer(along, self.basis[:, 0]))
        return values

    @cached_property
    def _at_nodes(self) -> Floats:
        lines = np.arange(len(self.across))
        return self._evaluate(lines, np.tile(self.nodes.scores, (len(lines), 1)))

    @cached_property
    def _slopes(self) -> Floats:
        """Those of the splines at the nodes. They are linear in the values, by one matrix."""
        scores = self.nodes.scores
        return np.asarray(self._at_nodes @ CubicSpline(scores, np.eye(len(scores)))(scores, 1).T)

    def _crossings(self, value: float) -> _Crossings:
        step = self.nodes.step
        above = self._at_nodes >= value
        # A flat search is ten times as quick as one by line and node.
        line, node = np.divmod(np.flatnonzero(above[:, 1:] != above[:, :-1]), above.shape[1] - 1)
        start = self._at_nodes[line, node]
        slope = (self._at_nodes[line, node + 1] - start) / step
        left, right = self._slopes[line, node], self._slopes[line, node + 1]
        square = (3 * slope - 2 * left - right) / step
        cube = (left + right - 2 * slope) / step**2
        within = np.full(len(line), step / 2)
        for halving in range(_BISECTIONS):
            spline = ((cube * within + square) * within + left) * within + start
            within -= np.sign((spline - value) * np.sign(slope)) * step / 2 ** (halving + 2)
        return _Crossings(line, self.nodes.scores[node] + within, slope)
