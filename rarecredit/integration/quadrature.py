"""Expectations over one or two standard normals, accurate relative to each tiny component."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.numerics.links import FARTHEST

Integrand = Callable[[Floats], Floats]
_OnLine = Callable[[float], Floats]

_NEGLIGIBLE = 1e-11
# Two successive rules must agree this closely. Both converge geometrically, so the finer one is
# then good to about ten digits.
_AGREEMENT = 2e-7
_FINEST_STEP = 1 / 128


def _density(y: float) -> float:
    return math.exp(-0.5 * y * y) / math.sqrt(2 * math.pi)


def reach_for(probability: float) -> float:
    """How far out to look, so that what is left is negligible beside `probability`."""
    return float(min(-special.ndtri(max(min(probability, 1) * _NEGLIGIBLE, 1e-307)), FARTHEST))


def rough_expectation(
    integrand: Integrand, dimension: int, smallest: Callable[[Floats], float]
) -> Floats:
    """The order of magnitude, from unit steps outward until `smallest(total)` is within reach."""
    axis = np.arange(-37.0, 38.0)
    nodes = np.stack(np.meshgrid(*[axis] * dimension), axis=-1).reshape(-1, dimension)
    radii = np.linalg.norm(nodes, axis=1)
    total = integrand(np.zeros(dimension)) * _density(0) ** dimension
    for index in np.argsort(radii)[1:]:
        if radii[index] > reach_for(smallest(total) * 1e7):
            break
        weight = _density(radii[index]) * _density(0) ** (dimension - 1)
        total = total + weight * integrand(nodes[index])
    return total


def expectation(
    integrand: Integrand, dimension: int, size: Floats, reach: float, *, steep: bool = False
) -> Floats:
    """E[integrand(Y)] over |Y| <= reach, each component accurate relative to its `size`.

    `steep` says that the integrand all but jumps along the first axis.
    """
    if dimension == 1:
        return _along_line(lambda y: integrand(np.array([y])), size, reach, steep)

    def inner(outer: float) -> Floats:
        chord = math.sqrt(max(reach**2 - outer**2, 0.0))
        slack = np.minimum(size / max(_density(outer), 1e-200), 1e200)
        return _along_line(lambda y: integrand(np.array([y, outer])), slack, chord, steep)

    return _along_line(inner, size, reach, False)


def _along_line(integrand: _OnLine, size: Floats, reach: float, steep: bool) -> Floats:
    def weighted(y: float) -> Floats:
        return integrand(y) * _density(y)

    total = None if steep else _trapezoid(weighted, size, reach)
    return _bisected(weighted, size, reach) if total is None else total


def _trapezoid(weighted: _OnLine, size: Floats, reach: float) -> Floats | None:
    """Halve the step until it no longer matters. No rule needs fewer nodes on a smooth bell."""
    step, nothing = 1.0, np.zeros_like(size)
    total = sum(map(weighted, range(-int(reach), int(reach) + 1)), nothing)
    while step > _FINEST_STEP:
        half = math.ceil(reach / step)
        midpoints = ((np.arange(-half, half) + 0.5) * step).tolist()
        step /= 2
        coarse, total = total, total / 2 + step * sum(map(weighted, midpoints), nothing)
        if (np.abs(total - coarse) <= _AGREEMENT * np.maximum(size, np.abs(total))).all():
            return total
    return None


def _clenshaw_curtis(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1)."""
    angles = np.arange(order + 1) * np.pi / order
    degrees = np.arange(order + 1)
    integrals = np.zeros(order + 1)
    integrals[::2] = 1 / (1 - degrees[::2] ** 2.0)
    weights = np.linalg.solve(np.cos(np.outer(degrees, angles)), integrals)
    return (1 - np.cos(angles)) / 2, np.asarray(weights, dtype=float)


_NODES, _FINE_WEIGHTS = _clenshaw_curtis(16)
_ERROR_WEIGHTS = _FINE_WEIGHTS.copy()
_ERROR_WEIGHTS[::2] -= _clenshaw_curtis(8)[1]


def _bisected(weighted: _OnLine, size: Floats, reach: float) -> Floats:
    """Refine only where needed. The rule includes its end points, so no jump goes unseen."""
    total = np.zeros_like(size)
    pending = [(float(start), 2.0) for start in range(-math.ceil(reach), math.ceil(reach), 2)]
    while pending:
        start, width = pending.pop()
        values = np.array([weighted(y) for y in start + width * _NODES])
        piece, error = width * (_FINE_WEIGHTS @ values), width * (_ERROR_WEIGHTS @ values)
        allowed = 0.1 * _AGREEMENT * np.maximum(size, np.abs(total + piece))
        if width < 1e-11 or (np.abs(error) <= allowed).all():
            total = total + piece
        else:
            pending += [(start, width / 2), (start + width / 2, width / 2)]
    return total
