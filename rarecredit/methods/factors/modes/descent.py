"""Descent on the cost of the tail bound, by BFGS with a backtracking line search.

See Nocedal and Wright, Numerical Optimization, chapters 3 and 6.
"""

import math

import numpy as np
from scipy import optimize

from rarecredit.arrays import Floats
from rarecredit.methods.factors.modes.bound import cost_and_gradient, dot
from rarecredit.methods.factors.modes.coarse_book import CoarseBook
from rarecredit.models.factors.normal_stress import NormalStress
from rarecredit.numerics.jit import kernel

SAME_MODE = 1.0  # two modes this close count as one, since a unit normal at either covers both
_LONGEST_STEP = 2.0  # standard deviations; a longer one could leap over a mode
_MOST_STEPS = 300
_MOST_BACKTRACKS = 30
_ARMIJO = 1e-4  # the usual share of the predicted fall that a step must achieve
# A descent ends after this many steps in a row that each raise the bound's density by under 0.1%.
_MOST_STALLS = 3
_STALL = 1e-3
_LEAST_KEPT, _MOST_KEPT = 0.1, 0.5  # of a step that is shortened: the usual safeguards
_LEAST_CURVATURE = 1e-12  # along a step, below which BFGS's update would divide by rounding
_STRESSED_TOLERANCE = 1e-4  # of scipy's descent


@kernel
def descend(coarse: CoarseBook, point: Floats, known: Floats) -> float:
    """Move `point` to a local minimum by BFGS, and return its cost; or infinity on nearing a
    `known` one. Searches make thousands of descents, so scipy's overhead would dominate."""
    size = len(point)
    inverse_hessian = np.eye(size)
    gradient, step, trial, trial_gradient, change, turned = np.empty((6, size))
    cost, theta = cost_and_gradient(coarse, point, 0.0, gradient)
    stalls = 0
    for _ in range(_MOST_STEPS):
        for other in known:
            if dot(point, point) - 2 * dot(point, other) + dot(other, other) < SAME_MODE**2:
                return math.inf
        if stalls == _MOST_STALLS:
            break
        for axis in range(size):
            step[axis] = -dot(inverse_hessian[axis], gradient)
        length = min(1.0, _LONGEST_STEP / math.sqrt(dot(step, step)))
        fall = dot(step, gradient)
        for _ in range(_MOST_BACKTRACKS):
            for axis in range(size):
                trial[axis] = point[axis] + length * step[axis]
            reached, theta = cost_and_gradient(coarse, trial, theta, trial_gradient)
            if reached <= cost + _ARMIJO * length * fall:
                break
            # To the minimum of the parabola through what is known, within safe limits.
            to_minimum = -fall * length / (2 * (reached - cost - fall * length))
            length *= min(max(to_minimum, _LEAST_KEPT), _MOST_KEPT)
        stalls = stalls + 1 if cost - reached < _STALL else 0
        if not reached <= cost:
            stalls = _MOST_STALLS
            continue
        cost = reached
        for axis in range(size):
            step[axis] = trial[axis] - point[axis]
            change[axis] = trial_gradient[axis] - gradient[axis]
            point[axis] = trial[axis]
            gradient[axis] = trial_gradient[axis]
        curvature = dot(step, change)
        if curvature > _LEAST_CURVATURE:
            for axis in range(size):
                turned[axis] = dot(inverse_hessian[axis], change) / curvature
            stretch = (1 + dot(change, turned)) / curvature
            for row in range(size):
                for axis in range(size):
                    inverse_hessian[row, axis] += (stretch * step[row] - turned[row]) * step[axis]
                    inverse_hessian[row, axis] -= step[row] * turned[axis]
    return cost


def descend_under(stress: NormalStress, coarse: CoarseBook, point: Floats, known: Floats) -> float:
    """The same where the factors are a `stress` of the point."""
    count = len(stress.shift)

    def cost(at: Floats) -> tuple[float, Floats]:
        values = np.append(stress(at[:count]), at[count:])
        gradient = np.empty(len(at))
        found = (
            cost_and_gradient(coarse, values, 0.0, gradient)[0] + (at @ at - values @ values) / 2
        )
        gradient -= values
        gradient[:count] = stress.pulled_back(at[:count], gradient[:count])
        return float(found), gradient + at

    best = optimize.minimize(cost, point, jac=True, method="L-BFGS-B", tol=_STRESSED_TOLERANCE)
    point[:] = best.x
    is_known = (np.linalg.norm(known - point, axis=1) < SAME_MODE).any()
    return math.inf if is_known else float(best.fun)
