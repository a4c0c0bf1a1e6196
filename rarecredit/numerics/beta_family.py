"""The transforms of many beta variables at the same arguments, as one matrix product.

With Chebyshev's polynomials T_n and the Bessel functions I_n, for B from 0 to 1:

    exp(-t B) - 1  =  sum over n >= 1 of c_n(t) (T_n(1 - 2B) - 1),   c_n(t) = 2 exp(-t/2) I_n(t/2)

So a mean is a sum of coefficients, which know nothing of B, times moments, which know nothing of t.
"""

import numpy as np

from rarecredit.arrays import Complexes, Floats
from rarecredit.numerics.beta import chebyshev_terms
from rarecredit.numerics.jit import lean_kernel


@lean_kernel
def _fill_moments(means: Floats, spread: float, out: Floats) -> None:
    """(n, variables): E[T_n(1 - 2B)] - 1, where `spread` is 1 / (a + b), or 0 for a fixed B.

    It is the recurrence of `beta._chebyshev_moments`, less 1 so that a small mean keeps its digits.
    """
    for k in range(len(means)):
        out[0, k] = 0.0
        out[1, k] = -2 * means[k]
    for n in range(1, len(out) - 1):
        shrink = 1 / (1 + n * spread)
        for k in range(len(means)):
            ahead = (2 - 4 * means[k]) * out[n, k] - 4 * means[k]
            out[n + 1, k] = (ahead - (1 - n * spread) * out[n - 1, k]) * shrink


@lean_kernel
def _fill_coefficients(t: Complexes, out: Complexes) -> None:
    """(n, arguments): c_n(t) times a factor for each t, by Miller's recurrence for their ratios."""
    last = len(out) - 1
    for m in range(len(t)):
        out[0, m] = 1.0
        out[last, m] = 0.0
    for n in range(last - 1, 0, -1):
        for m in range(len(t)):
            divisor = 4 * n + t[m] * out[n + 1, m]
            out[n, m] = t[m] * divisor.conjugate() * (1 / (divisor.real**2 + divisor.imag**2))
    for n in range(1, last):
        for m in range(len(t)):
            out[n, m] *= out[n - 1, m]


class BetaFamily:
    """Betas with these `means`, whose two shapes add up to `shapes`; or fixed, if that is 0.

    Results are (variables, arguments), for arguments `t` with Re t >= 0. Their error is about that
    of rounding t. The time grows with |t|.
    """

    def __init__(self, means: Floats, shapes: float, t: Complexes) -> None:
        terms = chebyshev_terms(np.abs(t).max())
        moments = np.empty((terms, len(means)))
        _fill_moments(means, 1 / shapes if shapes else 0.0, moments)
        self._moments = moments[1:].T
        coefficients = np.empty((terms + 1, len(t)), dtype=complex)
        _fill_coefficients(t, coefficients)
        # At B = 0, the whole series c_0 / 2 + c_1 + c_2 + ... is 1.
        self._coefficients = coefficients * (1 / (coefficients.sum(axis=0) - 0.5))

    def less_one(self) -> Complexes:
        """E[exp(-t B)] - 1."""
        return self._mean_of(self._coefficients[1:-1])

    def weighted(self, scale: float) -> Complexes:
        """E[scale B exp(-t B)], since 4 B T_n = 2 T_n - T_(n-1) - T_(n+1)."""
        return self._mean_of(-scale / 4 * np.diff(self._coefficients, 2, axis=0))

    def _mean_of(self, coefficients: Complexes) -> Complexes:
        return np.asarray((self._moments @ coefficients.view(float)).view(complex))
