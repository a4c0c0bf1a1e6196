"""Kernels that mix each obligor's states at each frequency, and multiply or divide the results.

`chances` are (units, states, points), and values by state are (units or rows, entries, states).
"""

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.numerics.jit import lean_kernel, subroutine


@subroutine
def _mix(chances: Floats, values: Complexes, real: Floats, imag: Floats) -> None:
    for point in range(len(real)):
        real[point] = imag[point] = 0.0
    for state in range(len(values)):
        value = values[state]
        if value.real or value.imag:
            for point in range(len(real)):
                real[point] += chances[state, point] * value.real
                imag[point] += chances[state, point] * value.imag


@subroutine
def _multiply_tiny_powers(
    count: int, top_bit: int, scratch: Floats, real: Floats, imag: Floats
) -> None:
    """For a pool whose factor less 1 is (u, v), and whose power less 1 is (x, y).

    That form has a rounding of 1e-16, and the plain power one of 1e-16 times count times itself.
    Where the plain one is better, it is multiplied in here, and the other becomes 1.
    """
    u, v, x, y, p, q = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    for point in range(len(real)):
        p[point], q[point] = 1 + u[point], v[point]
    bit = top_bit
    while bit > 1:
        bit //= 2
        again = 1.0 if count & bit else 0.0
        for point in range(len(real)):
            a, b = p[point], q[point]
            a, b = a * a - b * b, 2 * a * b
            c, e = 1 + again * u[point], again * v[point]
            p[point], q[point] = a * c - b * e, a * e + b * c
    for point in range(len(real)):
        a, b = p[point], q[point]
        if (abs(a) + abs(b)) * count < 1:
            c, e = real[point], imag[point]
            real[point], imag[point] = c * a - e * b, c * b + e * a
            x[point] = y[point] = 0.0


@subroutine
def _multiply(u: Floats, v: Floats, real: Floats, imag: Floats) -> None:
    """By 1 + (u, v)."""
    for point in range(len(real)):
        a, b = 1 + u[point], v[point]
        c, e = real[point], imag[point]
        real[point], imag[point] = c * a - e * b, c * b + e * a


@subroutine
def _multiply_power(
    count: int, can_gain: bool, scratch: Floats, real: Floats, imag: Floats
) -> None:
    """By a pool's factor to this power, where the factor less 1 is (u, v).

    The power is taken by squaring. It is held less 1, or the count would multiply its rounding.
    A pool that can gain loses something as a rule, so even a power far below 1e-16 needs digits.
    """
    u, v, x, y = scratch[0], scratch[1], scratch[2], scratch[3]
    bit = 1
    while 2 * bit <= count:
        bit *= 2
    top_bit = bit
    # Squared in place under one name, or the compiler's check for overlap would fail.
    for point in range(len(real)):
        x[point], y[point] = u[point], v[point]
    while bit > 1:
        bit //= 2
        again = 1.0 if count & bit else 0.0
        for point in range(len(real)):
            a, b = x[point], y[point]
            a, b = a * (2 + a) - b * b, 2 * b * (1 + a)
            c, e = again * u[point], again * v[point]
            x[point], y[point] = a + c * (1 + a) - e * b, b + e * (1 + a) + c * b
    if can_gain:
        _multiply_tiny_powers(count, top_bit, scratch, real, imag)
    _multiply(x, y, real, imag)


@lean_kernel
def multiply_factors(
    chances: Floats, less_one: Complexes, counts: Floats | None, scratch: Floats, planes: Floats
) -> None:
    """Multiply the (2, entries, points) planes by each (1 + the mixture of `less_one`) ^ count.

    Without `counts` all are 1, and the code for powers is not compiled.
    """
    u, v = scratch[0], scratch[1]
    for entry in range(planes.shape[1]):
        real, imag = planes[0, entry], planes[1, entry]
        for unit in range(len(chances)):
            values = less_one[unit, entry]
            is_plain = len(values) == 2 and not (values[1].real or values[1].imag)
            if counts is not None:  # noqa: SIM102 - numba prunes only a test that stands alone
                if counts[unit] > 1:
                    _mix(chances[unit], values, u, v)
                    _multiply_power(int(counts[unit]), not is_plain, scratch, real, imag)
                    continue
            if is_plain:
                # Default or not, in one loop. That takes half of the time.
                d = values[0]
                for point in range(len(real)):
                    a, b = 1 + chances[unit, 0, point] * d.real, chances[unit, 0, point] * d.imag
                    c, e = real[point], imag[point]
                    real[point], imag[point] = c * a - e * b, c * b + e * a
            else:
                _mix(chances[unit], values, u, v)
                _multiply(u, v, real, imag)


@lean_kernel
def fill_quotients(
    chances: Floats,
    less_one: Complexes,
    unit_of: Ints,
    own_chances: Floats,
    numerators: Complexes,
    first_entry: int,
    scratch: Floats,
    out: Floats,
) -> None:
    """(entries, rows, 2, points): the mixture of each row's `numerators`, over its unit's factor.

    The numerators are mixed by the unit's `own_chances`.
    """
    x, y = scratch[0], scratch[1]
    for index in range(len(out)):
        entry = first_entry + index
        for row in range(len(unit_of)):
            unit = unit_of[row]
            if not row or unit != unit_of[row - 1]:
                _mix(chances[unit], less_one[unit, entry], x, y)
            real, imag = out[index, row, 0], out[index, row, 1]
            _mix(own_chances[unit], numerators[row, entry], real, imag)
            for point in range(len(real)):
                a, b = 1 + x[point], y[point]
                inverse = 1 / (a * a + b * b)
                c, e = real[point] * inverse, imag[point] * inverse
                real[point], imag[point] = c * a + e * b, e * a - c * b
