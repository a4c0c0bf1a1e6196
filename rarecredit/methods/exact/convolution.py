"""The loss of independent obligors on a lattice. Only positive terms are added, so far tails hold.

Obligors come in classes: `count` of them each lose `steps` with probability `pd`. The lattice ends
at `top`, which stands for every loss from there on.
"""

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.jit import inlined, kernel, summing_kernel

# Mass this small at the low end cannot matter to any upper tail.
_LOW_END = 1e-22


@kernel
def _binomial(count: int, pd: float, floor: float, out: Floats) -> tuple[int, int]:
    """Write the binomial probabilities that matter into `out`; return the first and last index."""
    if count == 1:
        out[0], out[1] = 1 - pd, pd
        return 0, int(pd > floor)
    first = last = min(int((count + 1) * pd), count)
    out[first], total, odds = 1.0, 1.0, pd / (1 - pd)
    while last < count and out[last] > floor:
        out[last + 1] = out[last] * odds * (count - last) / (last + 1)
        last += 1
        total += out[last]
    while first > 0 and out[first] > _LOW_END:
        out[first - 1] = out[first] / odds * first / (count - first + 1)
        first -= 1
        total += out[first]
    for defaults in range(first, last + 1):
        out[defaults] /= total
    return first, last


@inlined
def _add_scaled(out: Floats, weight: float, values: Floats) -> None:
    for index in range(len(out)):
        out[index] += weight * values[index]


@summing_kernel
def _convolve(
    pd: Floats, steps: Ints, count: Ints, top: int, floor: float, history: Floats, ends: Ints
) -> tuple[Floats, float]:
    """If `history` has rows, they get the masses before each class, and `ends` their extent."""
    masses, spare, terms = np.zeros(top + 1), np.zeros(top + 1), np.empty(count.max() + 1)
    masses[0], low, end, absorbed, excess = 1.0, 0, 1, 0.0, 0.0
    for k in range(len(pd)):
        if len(history):
            history[k, :low] = 0.0
            history[k, low:end] = masses[low:end]
            history[k, top], ends[k] = absorbed, end
        excess += absorbed * count[k] * pd[k] * steps[k]
        first, last = _binomial(count[k], pd[k], floor, terms)
        if last == 0 or low == end:
            continue
        new_low, new_end = min(low + first * steps[k], top), min(end + last * steps[k], top)
        spare[new_low:new_end] = 0.0
        for defaults in range(first, last + 1):
            shift = defaults * steps[k]
            stays = max(min(end, top - shift), low)
            _add_scaled(spare[low + shift : stays + shift], terms[defaults], masses[low:stays])
            leaving, mass, moment = masses[stays:end], 0.0, 0.0
            for index in range(len(leaving)):
                mass += leaving[index]
                moment += leaving[index] * (stays + shift - top + index)
            absorbed += terms[defaults] * mass
            excess += terms[defaults] * moment
        masses, spare, low, end = spare, masses, new_low, new_end
        while end > low and masses[end - 1] < floor:
            end -= 1
        while low < end and masses[low] < _LOW_END:
            low += 1
    masses[:low] = 0.0
    masses[end:] = 0.0
    masses[top] = absorbed
    return masses, excess


def lattice_masses(
    pd: Floats, steps: Ints, count: Ints, top: int, floor: float
) -> tuple[Floats, float]:
    """P(min(L, top) = j) and E[(L - top)+]. Masses below `floor` may be dropped."""
    return _convolve(pd, steps, count, top, floor, np.empty((0, 0)), np.empty(0, dtype=np.int64))


@summing_kernel
def _attribute(
    pd: Floats, steps: Ints, count: Ints, payoff: Floats, floor: float, history: Floats, ends: Ints
) -> Floats:
    top = len(payoff) - 1
    later, spare, terms = payoff.copy(), payoff.copy(), np.empty(count.max() + 1)
    found = np.zeros(len(pd))
    for k in range(len(pd) - 1, -1, -1):
        # Before the first class the loss is 0, so nothing else needs the expected payoff.
        extent = top if k else 1
        spare[:extent] = 0.0
        first, last = _binomial(count[k], pd[k], floor, terms)
        for defaults in range(first, last + 1):
            shift = defaults * steps[k]
            stays = max(min(extent, top - shift), 0)
            _add_scaled(spare[:stays], terms[defaults], later[shift : shift + stays])
            for index in range(stays, extent):
                spare[index] += terms[defaults] * payoff[top]
            before, after, mean = history[k, : ends[k]], later[shift:], 0.0
            for index in range(min(stays, len(before)) if shift else 0):
                mean += before[index] * after[index]
            mean += before[stays:].sum() * payoff[top]
            found[k] += terms[defaults] * shift * mean
        found[k] = found[k] / count[k] + history[k, top] * payoff[top] * pd[k] * steps[k]
        later, spare = spare, later
    return found


def lattice_attribution(
    pd: Floats, steps: Ints, count: Ints, payoff: Floats, floor: float
) -> Floats:
    """E[L_k payoff(min(L, top))] for one obligor k of each class: one pass forward, one back."""
    history, ends = np.empty((len(pd), len(payoff))), np.empty(len(pd), dtype=np.int64)
    _convolve(pd, steps, count, len(payoff) - 1, floor, history, ends)
    return _attribute(pd, steps, count, payoff, floor, history, ends)
