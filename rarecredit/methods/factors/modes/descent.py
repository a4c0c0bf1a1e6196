"""Descent on the cost of the tail bound."""

import math

import numpy as np
from scipy import optimize

from rarecredit.arrays import Floats
from rarecredit.methods.factors.modes.bound import CoarseBook, cost_and_gradient, dot
from rarecredit.models.factors.normal_stress import NormalStress
from rarecredit.numerics.jit import kernel

SAME_MODE = 1.0  # two modes this close count as one, since a unit normal at either covers both
_LONGEST_STEP = 2.0


@kernel
def descend(coarse: CoarseBook, point: Floats, known: Floats) -> float:
    """Move `point` to a local minimum by BFGS, and return its cost; or infinity on nearing a
    `known` one. Searches make thousands of descents, so scipy's overhead would dominate."""
    size = len(point)
    inverse = np.eye(size)
    gradient, step, trial, change, turned = np.empty((5, size))
    cost, theta = cost_and_gradient(coarse, point, 0.0, gradient)
    stalls = 0
    for _ in range(300):
        for other in known:
            if dot(point, point) - 2 * dot(point, other) + dot(other, other) < SAME_MODE**2:
                return math.inf
        if stalls == 3:
            break
        for axis in range(size):
            step[axis] = -dot(inverse[axis], gradient)
        length, fall = min(1.0, _LONGEST_STEP / math.sqrt(dot(step, step))), dot(step, gradient)
        for _ in range(30):
            for axis in range(size):
                trial[axis] = point[axis] + length * step[axis]
            reached, theta = cost_and_gradient(coarse, trial, theta, change)
            if reached <= cost + 1e-4 * length * fall:
                break
            length *= min(max(-fall * length / (2 * (reached - cost - fall * length)), 0.1), 0.5)
        stalls = stalls + 1 if cost - reached < 1e-3 else 0
        if not reached <= cost:
            stalls = 3
            continue
        cost = reached
        for axis in range(size):
            step[axis], point[axis] = trial[axis] - point[axis], trial[axis]
            change[axis], gradient[axis] = change[axis] - gradient[axis], change[axis]
        curvature = dot(step, change)
        if curvature > 1e-12:
            for axis in range(size):
                turned[axis] = dot(inverse[axis], change) / curvature
            stretch = (1 + dot(change, turned)) / curvature
            for row in range(size):
                for axis in range(size):
                    inverse[row, axis] += (stretch * step[row] - turned[row]) * step[axis]
                    inverse[row, axis] -= step[row] * turned[axis]
    return cost


def descend_under(stress: NormalStress, coarse: CoarseBook, point: Floats, known: Floats) -> float:
    """The same where the factors are a `stress` of the point."""
    count = len(stress.shift)

    def cost(at: Floats) -> tuple[float, Floats]:
        values, gradient = np.append(stress(at[:count]), at[count:]), np.empty(len(at))
        found = (
            cost_and_gradient(coarse, values, 0.0, gradient)[0] + (at @ at - values @ values) / 2
        )
        gradient -= values
        gradient[:count] = stress.pulled_back(at[:count], gradient[:count])
        return float(found), gradient + at

    best = optimize.minimize(cost, point, jac=True, method="L-BFGS-B", tol=1e-4)
    point[:] = best.x
    is_known = (np.linalg.norm(known - point, axis=1) < SAME_MODE).any()
    return math.inf if is_known else float(best.fun)
