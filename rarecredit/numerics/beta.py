"""The transform E[exp(tB)] of a beta variable B, which is Kummer's function 1F1(a; a + b; t).

scipy's `hyp1f1` cannot be called inside a kernel, and loses its digits at complex arguments.
"""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined, kernel, subroutine
from rarecredit.numerics.random import State, beta, gamma, uniform

_ASYMPTOTIC_FROM = 30.0  # the series in 1 / t is good to about exp(-|t|)


@inlined
def _is_steep(a: float, b: float, t: float) -> bool:
    """Whether the tilt holds B so near 1 that the series in 1 / t is good to about 1e-14."""
    return t > 40 + (b + 2) * (3 + a / 2)


@kernel
def _steep_moments(a: float, b: float, t: float, tolerance: float) -> tuple[float, float, float]:
    """As `tilted_beta_moments`, in a few terms where that takes over t of them (DLMF 13.7.1):

    E[exp(tB)] = exp(t) t^-b Gamma(a + b) / Gamma(a) x the sum of (b)_n (1 - a)_n / (n! t^n)

    Term n stands for a gamma law of 1 - B, with the shape b + n and the rate t.
    """
    term = 1.0
    total = first = second = 0.0
    n = 0.0
    while abs(term) > tolerance * total and n < t - b:
        total += term
        first += term * (b + n)
        second += term * (b + n) * (b + n + 1)
        term *= (b + n) * (1 - a + n) / ((n + 1) * t)
        n += 1
    front = math.exp(t - b * math.log(t) + math.lgamma(a + b) - math.lgamma(a))
    gap = first / total
    return front * total, 1 - gap / t, max(second / total - gap * gap, 0.0) / (t * t)


@kernel
def _steep_beta(a: float, b: float, t: float, state: State) -> tuple[float, State]:
    """By rejection. With y = 1 - B, the density is y^(b - 1) exp(-ty) (1 - y)^(a - 1).

    The last factor is at most exp(-slope y), as far as y has any chance.
    """
    slope = (a - 1) * (1 if a >= 1 else 2)
    while True:
        y, state = gamma(b, state)
        y /= t + slope
        u, state = uniform(state)
        if y < 0.75 and math.log(u) <= (a - 1) * math.log1p(-y) + slope * y:
            return 1 - y, state


@inlined
def tilted_beta_moments(
    a: float, b: float, t: float, tolerance: float
) -> tuple[float, float, float]:
    """E[exp(tB)] for 0 <= t < 700, and the mean and variance of B under that tilt.

    It is the sum of E[B^n] t^n / n!, where each moment is (a + n) / (a + b + n) times the last.
    """
    if _is_steep(a, b, t):
        return _steep_moments(a, b, t, tolerance)
    term = 1.0
    total = first = second = 0.0
    n = 0.0
    ratio = a / (a + b)
    while term > tolerance * total or n < t:
        n += 1
        following = (a + n) / (a + b + n)
        total += term
        first += term * ratio
        second += term * ratio * following
        term = term * ratio * t / n
        ratio = following
    mean = first / total
    return total, mean, max(second / total - mean * mean, 0.0)


@kernel
def tilted_beta(a: float, b: float, t: float, state: State) -> tuple[float, State]:
    """Term n of the series of exp(tB) turns Beta(a, b) into Beta(a + n, b): draw n, then that."""
    if _is_steep(a, b, t):
        return _steep_beta(a, b, t, state)
    u, state = uniform(state)
    left = u * tilted_beta_moments(a, b, t, 1e-16)[0] - 1
    term = 1.0
    n = 0
    while left > 0 and term > 0:
        term *= (a + n) / (a + b + n) * t / (n + 1)
        left = left - term
        n = n + 1
    return beta(a + n, b, state)


@subroutine
def complex_exp(z: complex) -> complex:
    """numba's own is slow to compile, for infinite and NaN arguments that do not arise here."""
    size = math.exp(z.real)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag))


@subroutine
def _inverse(z: complex) -> complex:
    """For a z whose square is within a float's range. A division is slow to compile, too."""
    square = z.real * z.real + z.imag * z.imag
    return complex(z.real / square, -z.imag / square)


@kernel
def _end_point_series(a: float, b: float, t: complex, log_front: complex) -> complex:
    """What one end of (0, 1) adds to the transform at a large t; NaN if that does not converge."""
    if log_front.real > 3:
        return math.nan
    term = complex_exp(log_front)
    total = 0j
    inverse = _inverse(t)
    for n in range(200):
        total += term
        ratio = (a + n) * (1 - b + n) / (n + 1) * inverse
        term *= ratio
        size = abs(term.real) + abs(term.imag)
        if size < 1e-16 and ratio.real * ratio.real + ratio.imag * ratio.imag < 1:
            return total
        if size > 20:
            break
    return math.nan


def chebyshev_terms(size: float) -> int:
    """How many give exp(-tB) to a float's last bit at |t| = `size`.

    The Bessel function I_n(t / 2) dies out beyond n = |t| / 2, on the scale of the cube root.
    """
    return int(size / 2 + 9 * size ** (1 / 3)) + 6


_chebyshev_terms = inlined(chebyshev_terms)


@kernel
def _chebyshev_moments(a: float, b: float, count: int) -> Floats:
    """E[T_n(1 - 2B)], by Piessens and Branders's recurrence."""
    moments = np.empty(count)
    moments[0] = 1.0
    moments[1] = (b - a) / (a + b)
    for n in range(1, count - 1):
        moments[n + 1] = (2 * (b - a) * moments[n] - (a + b - n) * moments[n - 1]) / (a + b + n)
    return moments


@kernel
def _bessel_series(moments: Floats, t: complex, terms: int) -> complex:
    """exp(-tB) in Chebyshev polynomials, with Bessel coefficients by Miller's recurrence."""
    step = 4 * _inverse(t)
    current = 1e-150 + 0j
    later = weighted = total = 0j
    for n in range(terms, 0, -1):
        weighted += moments[n] * current
        total += current
        later, current = current, later + n * step * current
        if abs(current.real) > 1.0:
            later, current = later * 1e-150, current * 1e-150
            weighted, total = weighted * 1e-150, total * 1e-150
    total = 2 * total + current
    scale = 1 / (abs(total.real) + abs(total.imag))
    return (2 * weighted + current) * scale * _inverse(total * scale)


@kernel
def beta_laplace(a: float, b: float, t: np.ndarray) -> None:
    """Replace each t, with Im t >= 0 and |t| > 1, by E[exp(-tB)]. All have Re t >= 0, or none.

    The error is about 1e-14 times the larger of 1 and exp(-Re t).
    """
    # E[exp(-tB)] is exp(-t) E[exp(t (1 - B))], and 1 - B is Beta(b, a): Kummer's transformation.
    is_mirrored = t[0].real < 0
    if is_mirrored:
        a, b = b, a
    moments = np.empty(0)
    whole = math.lgamma(a + b)
    at_zero, at_one = whole - math.lgamma(b), whole - math.lgamma(a)
    for index in range(len(t)):
        z = complex(-t[index].real, t[index].imag) if is_mirrored else t[index]
        size = math.hypot(z.real, z.imag)
        value = complex(math.nan)
        if size > _ASYMPTOTIC_FROM:
            log_z = complex(math.log(size), math.atan2(z.imag, z.real))
            value = _end_point_series(a, b, z, at_zero - a * log_z)
            if not math.isnan(value.real):
                value += _end_point_series(b, a, -z, at_one - z - b * (log_z - math.pi * 1j))
        if math.isnan(value.real):
            terms = _chebyshev_terms(size)
            if terms >= len(moments):
                moments = _chebyshev_moments(a, b, 2 * terms)
            value = _bessel_series(moments, z, terms)
        if is_mirrored:
            value = complex_exp(-t[index]) * complex(value.real, -value.imag)
        t[index] = value
