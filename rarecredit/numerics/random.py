"""Random numbers inside kernels.

The generator is SplitMix64. Its state is one word, which is passed and returned by value and so
stays in a register. Each batch takes a fresh starting point from its NumPy stream.
"""

import math

import numpy as np
from scipy import optimize, special

from rarecredit.arrays import Floats
from rarecredit.numerics.jit import inlined, kernel

State = np.uint64

_LAYERS = 1024
_GOLDEN = 0x9E3779B97F4A7C15  # by which the state advances


def new_state(rng: np.random.Generator) -> State:
    return np.uint64(rng.integers(2**64, dtype=np.uint64))


@inlined
def _bits(state: State) -> tuple[np.int64, State]:
    state = state + np.uint64(_GOLDEN)
    mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(mixed ^ (mixed >> np.uint64(31))), state


@inlined
def uniform(state: State) -> tuple[float, State]:
    """Uniform on (0, 1), never 0 or 1."""
    bits, state = _bits(state)
    return (float(bits >> 12) + (2.0**51 + 0.5)) * 2.0**-52, state


def _ziggurat(power: int) -> tuple[Floats, Floats]:
    """Right edges and heights of layers of equal area under exp(-x^power / power), for x > 0."""

    def stack(base: float) -> list[float]:
        height = math.exp(-(base**power) / power)
        beyond = height if power == 1 else math.sqrt(2 * math.pi) * special.ndtr(-base)
        area = base * height + beyond
        edges = [area / height, base]
        for _ in range(_LAYERS - 1):
            height += area / edges[-1]
            if height >= 1:
                return [*edges, 1 - height - (_LAYERS - len(edges))]
            edges.append((-power * math.log(height)) ** (1 / power))
        return [*edges[:-1], 1 - height]

    base = optimize.brentq(lambda x: stack(x)[-1], 3.0, 10.0, xtol=1e-15)
    edges = np.array([*stack(base)[:_LAYERS], 0.0])
    return edges, np.exp(-(edges**power) / power)


_NORMAL_EDGES, _NORMAL_HEIGHTS = _ziggurat(2)
# A layer's width in 2^22 steps, and the number of them that lie wholly under the curve.
_NORMAL_STEPS = _NORMAL_EDGES[:-1] * 2.0**-22
_NORMAL_CORES = np.ceil(_NORMAL_EDGES[1:] / _NORMAL_STEPS).astype(np.int32)
_EXPONENTIAL_EDGES, _EXPONENTIAL_HEIGHTS = _ziggurat(1)


@kernel
def _normal_off_core(x: float, layer: int, state: State) -> tuple[float, State]:
    while True:
        u, state = uniform(state)
        if layer == 0:
            excess = -math.log(u) / _NORMAL_EDGES[1]
            u, state = uniform(state)
            if -2 * math.log(u) > excess * excess:
                return math.copysign(_NORMAL_EDGES[1] + excess, x), state
            continue
        low = _NORMAL_HEIGHTS[layer]
        if low + u * (_NORMAL_HEIGHTS[layer + 1] - low) < math.exp(-0.5 * x * x):
            return x, state
        bits, state = _bits(state)
        layer = int(bits & (_LAYERS - 1))
        x = float(bits >> 11) * 2.0**-52 * _NORMAL_EDGES[layer]
        if abs(x) < _NORMAL_EDGES[layer + 1]:
            return x, state


@inlined
def normal(state: State) -> tuple[float, State]:
    bits, state = _bits(state)
    layer = int(bits & (_LAYERS - 1))
    x = float(bits >> 11) * 2.0**-52 * _NORMAL_EDGES[layer]
    if abs(x) < _NORMAL_EDGES[layer + 1]:
        return x, state
    return _normal_off_core(x, layer, state)


@kernel
def fill_normal(out: Floats, state: State) -> State:
    """Two normals from each word. Their 22 bits within a layer are ample for an own risk."""
    # In three passes, of which the two long ones have no branch and no step that waits for another.
    words = np.empty((len(out) + 1) // 2, dtype=np.int64)
    for pair in range(len(words)):
        words[pair] = _bits(state + np.uint64(pair) * np.uint64(_GOLDEN))[0]
    state += np.uint64(len(words)) * np.uint64(_GOLDEN)
    halves = words.view(np.int32)
    doubtful = np.empty(len(out), np.int32)
    count = np.uint64(0)
    for k in range(len(out)):
        layer = np.uint64(halves[k] & (_LAYERS - 1))
        place = (halves[k] >> 9) | 1
        out[k] = place * _NORMAL_STEPS[layer]
        doubtful[count] = k
        count += np.uint64(abs(place) >= _NORMAL_CORES[layer])
    for k in doubtful[:count]:
        out[k], state = _normal_off_core(out[k], int(halves[k] & (_LAYERS - 1)), state)
    return state


@inlined
def exponential(state: State) -> tuple[float, State]:
    passed = 0.0
    while True:
        bits, state = _bits(state)
        layer = int(bits & (_LAYERS - 1))
        x = (float(bits >> 12) + (2.0**51 + 0.5)) * 2.0**-52 * _EXPONENTIAL_EDGES[layer]
        if x < _EXPONENTIAL_EDGES[layer + 1]:
            return passed + x, state
        if layer == 0:
            passed += _EXPONENTIAL_EDGES[1]
            continue
        u, state = uniform(state)
        low = _EXPONENTIAL_HEIGHTS[layer]
        if low + u * (_EXPONENTIAL_HEIGHTS[layer + 1] - low) < math.exp(-x):
            return passed + x, state


@kernel
def _large_gamma(shape: float, state: State) -> tuple[float, State]:
    """Marsaglia and Tsang's method, for shape >= 1."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x, state = normal(state)
        v = (1 + c * x) ** 3
        u, state = uniform(state)
        if v > 0 and (u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))):
            return d * v, state


@inlined
def gamma(shape: float, state: State) -> tuple[float, State]:
    return _large_gamma(shape, state) if shape >= 1 else small_gamma(shape, state)


@kernel
def beta(a: float, b: float, state: State) -> tuple[float, State]:
    """A ratio of gammas. A small shape is raised by one and its power kept as a logarithm."""
    first, state = _large_gamma(a + (a < 1), state)
    second, state = _large_gamma(b + (b < 1), state)
    if a < 1 or b < 1:
        e_first, state = exponential(state)
        e_second, state = exponential(state)
        second *= math.exp((a < 1) * e_first / a - (b < 1) * e_second / b)
    return first / (first + second), state


@inlined
def small_gamma(shape: float, state: State) -> tuple[float, State]:
    """Ahrens and Dieter's method, for shape <= 1. Tiny shapes may give exactly 0."""
    stretch = (math.e + shape) / math.e
    power = -1 / shape
    while True:
        u, state = uniform(state)
        e, state = exponential(state)
        u *= stretch
        if u < 1:
            x = math.exp(e * power)
            if u < 1 - x or u < math.exp(-x):
                return x, state
        elif (u - 1) / (stretch - 1) < (1 + e) ** (shape - 1):
            return 1 + e, state
