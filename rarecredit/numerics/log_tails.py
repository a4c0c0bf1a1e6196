"""Logarithms of tail probabilities, inside kernels and without underflow."""

import math

from rarecredit.numerics.jit import kernel


@kernel
def log_normal_tail(x: float) -> float:
    if x < 30:
        return math.log(0.5 * math.erfc(x * 0.5**0.5))
    return -0.5 * x * x - math.log(x * math.sqrt(2 * math.pi)) + math.log1p(-1 / (x * x + 2))


@kernel
def _log_beta_cdf(a: float, b: float, x: float, log_front: float) -> float:
    """By the continued fraction, good to about seven digits; fast for x < (a + 1) / (a + b + 2)."""
    upper_before = lower_before = fraction = 1.0
    lower = 1 - (a + b) * x / (a + 1)
    for m in range(1, 10_000):
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        upper_before = fraction + even * upper_before
        lower_before = lower + even * lower_before
        rescale = 1 / (lower_before + odd * lower)
        last = fraction
        fraction = (upper_before + odd * fraction) * rescale
        upper_before = upper_before * rescale
        lower_before = lower_before * rescale
        lower = 1.0
        if abs(fraction - last) < 1e-8 * fraction:
            break
    return log_front + math.log(fraction / a)


@kernel
def log_binomial_tail(k: float, n: float, p: float) -> float:
    """log P(Binomial(n, p) >= k) at a real k > 0, continued as k log p beyond n."""
    if k >= n:
        return k * math.log(p)
    b = n - k + 1
    front = (
        math.lgamma(n + 1) - math.lgamma(k) - math.lgamma(b) + k * math.log(p) + b * math.log1p(-p)
    )
    if p < (k + 1) / (n + 3):
        return _log_beta_cdf(k, b, p, front)
    return math.log1p(-min(math.exp(_log_beta_cdf(b, k, 1 - p, front)), 1 - 1e-12))
