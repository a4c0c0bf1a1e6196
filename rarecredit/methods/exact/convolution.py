"""The loss of independent obligors on a lattice. Only positive terms are added, so far tails hold.

Obligors come in classes, with a row each in `chances` and `steps` and a column for each state.
With two states a class has `count` obligors, and the number in its worse state is binomial. A
single column is default, beside a survival that loses nothing. With more, a class is one obligor.
The lattice ends at `top`, which stands for every loss from there on.
"""

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.jit import inlined, kernel, lean_kernel, summing_kernel

# Mass this small at the low end cannot matter to any upper tail.
_LOW_END = 1e-22


@kernel
def _binomial(
    count: int, chance: float, other: float, floor: float, out: Floats
) -> tuple[int, int]:
    """Write the binomial probabilities that matter into `out`; return the first and last index.

    `other` is 1 - chance, which may be too small to be found from it.
    """
    if count == 1:
        out[0] = other
        out[1] = chance
        return 0, int(chance > floor)
    first = last = min(int((count + 1) * chance), count)
    out[first] = total = 1.0
    odds = chance / other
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
def _worse_of_two(steps: Ints) -> int:
    return 1 if steps[-1] > steps[0] else 0


@kernel
def _terms(
    chances: Floats, steps: Ints, count: int, floor: float, terms: Floats, shifts: Ints
) -> tuple[int, int]:
    """Write a class's chances and the shifts that go with them; return the first and last index."""
    if len(chances) > 2:
        terms[: len(chances)] = chances
        shifts[: len(chances)] = steps
        return 0, len(chances) - 1
    worse = _worse_of_two(steps)
    other = chances[1 - worse] if len(chances) == 2 else 1 - chances[0]
    least = steps[1 - worse] if len(chances) == 2 else 0
    first, last = _binomial(count, chances[worse], other, floor, terms)
    for hit in range(first, last + 1):
        shifts[hit] = count * least + hit * (steps[worse] - least)
    return first, last


@inlined
def _add_scaled(out: Floats, weight: float, values: Floats) -> None:
    for index in range(len(out)):
        out[index] += weight * values[index]


@summing_kernel
def _convolve(
    chances: Floats, steps: Ints, count: Ints, top: int, floor: float, history: Floats, ends: Ints
) -> tuple[Floats, float]:
    """If `history` has rows, they get the masses before each class, and `ends` their extent."""
    masses = np.zeros(top + 1)
    spare = np.zeros(top + 1)
    terms = np.empty(count.max() + chances.shape[1])
    shifts = np.empty(len(terms), dtype=np.int64)
    masses[0] = 1.0
    low, end = 0, 1  # the extent of the masses that matter
    absorbed = excess = 0.0
    for k in range(len(chances)):
        if len(history):
            history[k, :low] = 0.0
            history[k, low:end] = masses[low:end]
            history[k, top] = absorbed
            ends[k] = end
        for column in range(chances.shape[1]):
            excess += absorbed * count[k] * chances[k, column] * steps[k, column]
        first, last = _terms(chances[k], steps[k], count[k], floor, terms, shifts)
        if (last == 0 and shifts[0] == 0) or low == end:
            continue
        used = shifts[first : last + 1]
        new_low, new_end = min(low + used.min(), top), min(end + used.max(), top)
        spare[new_low:new_end] = 0.0
        for term in range(first, last + 1):
            if terms[term] == 0:
                continue
            shift = shifts[term]
            stays = max(min(end, top - shift), low)
            _add_scaled(spare[low + shift : stays + shift], terms[term], masses[low:stays])
            leaving = masses[stays:end]
            mass = moment = 0.0
            for index in range(len(leaving)):
                mass += leaving[index]
                moment += leaving[index] * (stays + shift - top + index)
            absorbed += terms[term] * mass
            excess += terms[term] * moment
        masses, spare = spare, masses
        low, end = new_low, new_end
        while end > low and masses[end - 1] < floor:
            end -= 1
        while low < end and masses[low] < _LOW_END:
            low += 1
    masses[:low] = 0.0
    masses[end:] = 0.0
    masses[top] = absorbed
    return masses, excess


def lattice_masses(
    chances: Floats, steps: Ints, count: Ints, top: int, floor: float
) -> tuple[Floats, float]:
    """P(min(L, top) = j) and E[(L - top)+]. Masses below `floor` may be dropped."""
    by_class = chances.reshape(len(count), -1), steps.reshape(len(count), -1)
    return _convolve(*by_class, count, top, floor, np.empty((0, 0)), np.empty(0, dtype=np.int64))


@lean_kernel
def convolve_cases(pds: Floats, steps: Ints, masses: Floats, excess: Floats) -> None:
    """`lattice_masses` of single obligors, for (obligors, cases) pds and (losses, cases) masses.

    The inner loop is over the cases, and no mass is dropped. That suits a short lattice.
    """
    top = len(masses) - 1
    end = 1
    for k in range(len(steps)):
        pd = pds[k]
        for case in range(len(pd)):
            excess[case] += masses[top, case] * pd[case] * steps[k]
        for loss in range(min(end, top) - 1 if steps[k] else -1, -1, -1):
            source = masses[loss]
            target = masses[min(loss + steps[k], top)]
            beyond = loss + steps[k] - top
            for case in range(len(pd) if beyond > 0 else 0):
                excess[case] += source[case] * pd[case] * beyond
            for case in range(len(pd)):
                target[case] += source[case] * pd[case]
                source[case] *= 1 - pd[case]
        end += steps[k]


@summing_kernel
def _attribute(
    chances: Floats,
    steps: Ints,
    count: Ints,
    payoff: Floats,
    floor: float,
    history: Floats,
    ends: Ints,
) -> Floats:
    top = len(payoff) - 1
    columns = chances.shape[1]
    later = payoff.copy()
    spare = payoff.copy()
    terms = np.empty(count.max() + columns)
    shifts = np.empty(len(terms), dtype=np.int64)
    found: Floats = history[:, top:] * payoff[top] * chances
    for k in range(len(chances) - 1, -1, -1):
        # Before the first class the loss is 0, so nothing else needs the expected payoff.
        extent = top if k else 1
        spare[:extent] = 0.0
        first, last = _terms(chances[k], steps[k], count[k], floor, terms, shifts)
        for term in range(first, last + 1):
            shift = shifts[term]
            stays = max(min(extent, top - shift), 0)
            _add_scaled(spare[:stays], terms[term], later[shift : shift + stays])
            for index in range(stays, extent):
                spare[index] += terms[term] * payoff[top]
            before = history[k, : ends[k]]
            after = later[shift:]
            mean = 0.0
            for index in range(min(stays, len(before)) if term or columns > 1 else 0):
                mean += before[index] * after[index]
            mean += before[stays:].sum() * payoff[top]
            if columns > 2:
                found[k, term] += terms[term] * mean
                continue
            worse = _worse_of_two(steps[k])
            share = term / count[k]
            found[k, worse] += terms[term] * share * mean
            if columns == 2:
                found[k, 1 - worse] += terms[term] * (1 - share) * mean
        later, spare = spare, later
    return found


def lattice_attribution(
    chances: Floats, steps: Ints, count: Ints, payoff: Floats, floor: float
) -> Floats:
    """E[payoff(min(L, top))] where one obligor of the class ends as the column says.

    It takes one pass forward, and one back.
    """
    history = np.empty((len(count), len(payoff)))
    ends = np.empty(len(count), dtype=np.int64)
    _convolve(chances, steps, count, len(payoff) - 1, floor, history, ends)
    return _attribute(chances, steps, count, payoff, floor, history, ends)
