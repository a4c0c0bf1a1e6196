"""Scrambled Sobol points."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.jit import inlined, kernel
from rarecredit.numerics.links import hermite_cubics, normal_density
from rarecredit.numerics.random import State, new_state, uniform
from rarecredit.numerics.sobol_digits import sobol_digits

_MASK = 0xFFFFFFFF
_STEPS = 4096  # of the table of normal quantiles
_EDGE = 1 / 64  # the tails that it leaves out


@inlined
def _reverse(word: int) -> int:
    word = ((word >> 1) & 0x55555555) | ((word & 0x55555555) << 1)
    word = ((word >> 2) & 0x33333333) | ((word & 0x33333333) << 2)
    word = ((word >> 4) & 0x0F0F0F0F) | ((word & 0x0F0F0F0F) << 4)
    word = ((word >> 8) & 0x00FF00FF) | ((word & 0x00FF00FF) << 8)
    return ((word >> 16) | (word << 16)) & _MASK


@kernel
def _scramble(digits: NDArray[np.uint32], keys: NDArray[np.int64], state: State) -> Floats:
    """A nested scramble by hashing, after Laine and Karras.

    With the digits reversed, sums and products carry only from leading digits to later ones, so
    strata stay strata. The last key is a digital shift, which makes each point exactly uniform.
    """
    out = np.empty(digits.shape)
    for row in range(digits.shape[0]):
        for axis in range(digits.shape[1]):
            word = _reverse(digits[row, axis])
            for key in range(0, 6, 2):
                word += keys[axis, key]
                word = (word ^ (word * (keys[axis, key + 1] << 1))) & _MASK
            jitter, state = uniform(state)
            point = ((_reverse(word) ^ keys[axis, 6]) + jitter) * 2.0**-32
            out[row, axis] = min(point, 1 - 2.0**-53)
    return out


def scrambled_sobol(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """(count, dimension) points, each uniform on the open unit cube. Powers of two do best."""
    digits = sobol_digits((count - 1).bit_length(), dimension)[:count]
    return _scramble(digits, rng.integers(2**32, size=(dimension, 7)), new_state(rng))


def _quantile_cubics() -> Floats:
    """For each even step of the unit interval, the coefficients of Hermite's cubic."""
    scores = special.ndtri(np.clip(np.arange(_STEPS + 1) / _STEPS, _EDGE, 1 - _EDGE))
    return hermite_cubics(scores, 1 / (_STEPS * normal_density(scores))).ravel()


_QUANTILE_CUBICS = _quantile_cubics()


@kernel
def _central_scores(cubics: Floats, uniforms: Floats, out: Floats, in_tails: Ints) -> int:
    count = 0
    for k in range(len(out)):
        place = uniforms[k] * _STEPS
        t = place - int(place)
        at = np.uint64(4 * int(place))
        upper = cubics[at + np.uint64(2)] + t * cubics[at + np.uint64(3)]
        out[k] = cubics[at] + t * (cubics[at + np.uint64(1)] + t * upper)
        in_tails[np.uint64(count)] = k
        count += abs(uniforms[k] - 0.5) >= 0.5 - _EDGE
    return count


def normal_scores(points: Floats) -> Floats:
    """The normal quantiles, to 1e-9. scipy's took a tenth of a sampler's time."""
    flat = points.ravel()
    out = np.empty(points.size)
    in_tails = np.empty(points.size, np.int64)
    in_tails = in_tails[: _central_scores(_QUANTILE_CUBICS, flat, out, in_tails)]
    out[in_tails] = special.ndtri(flat[in_tails])
    return out.reshape(points.shape)
