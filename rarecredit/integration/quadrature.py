"""Adaptive quadrature over one or two standard normals, for an integrand with many components.

A smooth integrand takes the trapezoid rule of `nodes`, whose step is halved until two rules agree.
One that all but jumps takes Clenshaw-Curtis rules on pieces, which are halved where they disagree.

scipy's `quad_vec` meets its tolerance in a norm over all components. A loss distribution needs each
tail probability to its own relative accuracy, over hundreds of orders of magnitude.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.integration.nodes import Nodes
from rarecredit.numerics.links import FARTHEST, normal_density

Integrand = Callable[[Floats], Floats]
_OnLine = Callable[[float], Floats]
WeightedSum = Callable[[Floats, Floats], Floats]
"""From nodes on a line and their weights to the weighted sum of an integrand there."""

_NEGLIGIBLE = 1e-11  # of a probability, for what lies out of reach: below its tenth digit
_ROUGHLY_NEGLIGIBLE = 1e-4  # the same for an order of magnitude
# Two successive rules must agree this closely. Both converge geometrically, so the finer one is
# then good to about ten digits.
_AGREEMENT = 2e-7
_FINEST_STEP = 1 / 128  # an integrand that needs a finer one is cheaper in pieces
_PIECE_AGREEMENT = 0.1 * _AGREEMENT  # the errors of some ten pieces add up
_WIDEST_PIECE = 2
_NARROWEST_PIECE = 1e-11  # a true jump ends the halving here


def _density(y: float) -> float:
    return math.exp(-0.5 * y * y) / math.sqrt(2 * math.pi)


def reach_for(probability: float) -> float:
    """How far out to look, so that what is left is negligible beside `probability`."""
    return float(min(-special.ndtri(max(min(probability, 1) * _NEGLIGIBLE, 1e-307)), FARTHEST))


def rough_expectation(
    integrand: Integrand, dimension: int, smallest: Callable[[Floats], float]
) -> Floats:
    """The order of magnitude, from unit steps outward until `smallest(total)` is within reach."""
    axis = np.arange(-int(FARTHEST), int(FARTHEST) + 1.0)
    nodes = np.stack(np.meshgrid(*[axis] * dimension), axis=-1).reshape(-1, dimension)
    radii = np.linalg.norm(nodes, axis=1)
    total = integrand(np.zeros(dimension)) * _density(0) ** dimension
    for index in np.argsort(radii)[1:]:
        if radii[index] > reach_for(smallest(total) * (_ROUGHLY_NEGLIGIBLE / _NEGLIGIBLE)):
            break
        weight = _density(radii[index]) * _density(0) ** (dimension - 1)
        total = total + weight * integrand(nodes[index])
    return total


def expectation(
    integrand: Integrand,
    dimension: int,
    size: Floats,
    reach: float,
    *,
    steep: bool = False,
    summed: WeightedSum | None = None,
) -> Floats:
    """E[integrand(Y)] over |Y| <= reach, each component accurate relative to its `size`.

    `steep` says that the integrand all but jumps along the first axis. In one dimension, `summed`
    may take many nodes at once.
    """
    if dimension == 1:
        return _along_line(lambda y: integrand(np.array([y])), size, reach, steep, summed)

    def inner(outer: float) -> Floats:
        chord = math.sqrt(max(reach**2 - outer**2, 0.0))
        # Where the outer density is low, the inner integral needs the less accuracy.
        inner_size = np.minimum(size / max(_density(outer), 1e-200), 1e200)
        return _along_line(lambda y: integrand(np.array([y, outer])), inner_size, chord, steep)

    return _along_line(inner, size, reach, False)


def expectation_beyond(integrand: _OnLine, start: float) -> Floats:
    """E[integrand(Y); Y > start], accurate relative to the largest component."""

    def weighted(y: float) -> Floats:
        return integrand(y) * _density(y)

    # The integrand can grow by many orders of magnitude, as the pd of a safe loan does.
    reach = reach_for(special.ndtr(-start) * _NEGLIGIBLE)
    start = max(start, -reach)
    starts = np.arange(start, max(reach, start + 1), _WIDEST_PIECE).tolist()
    rough = sum(np.abs(weighted(y + _WIDEST_PIECE / 2)) for y in starts)
    return _in_pieces(weighted, np.full_like(rough, np.max(rough)), starts)


def _along_line(
    integrand: _OnLine, size: Floats, reach: float, steep: bool, summed: WeightedSum | None = None
) -> Floats:
    def weighted(y: float) -> Floats:
        return integrand(y) * _density(y)

    def at_nodes(nodes: Floats) -> Floats:
        if summed:
            return summed(nodes, normal_density(nodes))
        return sum(map(weighted, nodes.tolist()), np.zeros_like(size))

    total = None if steep else _trapezoid(at_nodes, size, reach)
    if total is not None:
        return total
    return _in_pieces(weighted, size, range(-math.ceil(reach), math.ceil(reach), _WIDEST_PIECE))


def _trapezoid(at_nodes: Callable[[Floats], Floats], size: Floats, reach: float) -> Floats | None:
    """None if even the finest step still matters."""
    nodes = Nodes(1.0, reach)
    total = at_nodes(nodes.scores[np.abs(nodes.scores) <= reach])
    while nodes.step > _FINEST_STEP:
        nodes = Nodes(nodes.step / 2, reach)
        coarse = total
        total = coarse / 2 + nodes.step * at_nodes(nodes.scores[1::2])
        if (np.abs(total - coarse) <= _AGREEMENT * np.maximum(size, np.abs(total))).all():
            return total
    return None


def _clenshaw_curtis(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1], which integrate polynomials up to this degree exactly."""
    angles = np.arange(order + 1) * np.pi / order
    degrees = np.arange(order + 1)
    integrals = np.zeros(order + 1)
    integrals[::2] = 1 / (1 - degrees[::2] ** 2.0)
    weights = np.linalg.solve(np.cos(np.outer(degrees, angles)), integrals)
    return (1 - np.cos(angles)) / 2, np.asarray(weights, dtype=float)


# The rule of half the order has every other node, and their difference estimates its error.
_PLACES, _WEIGHTS = _clenshaw_curtis(16)
_ERROR_WEIGHTS = _WEIGHTS.copy()
_ERROR_WEIGHTS[::2] -= _clenshaw_curtis(8)[1]


def _in_pieces(weighted: _OnLine, size: Floats, starts: Iterable[float]) -> Floats:
    """The integral over pieces that begin at `starts`, each halved as often as it needs.

    The rule includes its end points, so no jump goes unseen.
    """
    total = np.zeros_like(size)
    pending = [(float(start), float(_WIDEST_PIECE)) for start in starts]
    while pending:
        start, width = pending.pop()
        values = np.array([weighted(y) for y in start + width * _PLACES])
        piece = width * (_WEIGHTS @ values)
        error = width * (_ERROR_WEIGHTS @ values)
        allowed = _PIECE_AGREEMENT * np.maximum(size, np.abs(total + piece))
        if width < _NARROWEST_PIECE or (np.abs(error) <= allowed).all():
            total = total + piece
        else:
            pending += [(start, width / 2), (start + width / 2, width / 2)]
    return total
