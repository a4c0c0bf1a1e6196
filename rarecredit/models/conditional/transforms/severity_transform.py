"""The Laplace transform of what obligors lose if they default.

A fixed amount c has the transform exp(-s c). For c times a Beta(a, b) variable it is Kummer's
function 1F1(a; a + b; -s c), and weighting by the amount turns Beta(a, b) into Beta(a + 1, b).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rarecredit.arrays import Complexes, Floats, Ints
from rarecredit.costs import Work
from rarecredit.models.book import Book
from rarecredit.models.severity import Amounts
from rarecredit.numerics.beta import beta_laplace, complex_exp
from rarecredit.numerics.jit import lean_kernel, subroutine
from rarecredit.numerics.runs import joined_runs

# Every transform ends with two more entries. At s = i COMPLEX_STEP, its real part is the total mass
# and its imaginary part gives the mean, with no cancellation. The last is the chance that each
# obligor has its usual loss. If none can gain, that is P(L = 0), the transform at s = infinity.
COMPLEX_STEP = 1e-30
EXTRA = 2
_SERIES_UP_TO = 8.0  # |s c|, at which cancellation has cost three digits
_MOST_TERMS = 60


class Units(NamedTuple):
    """Obligors that stand for others. Unit u has the `rows` from starts[u] to starts[u + 1].

    A row is a loan, or all loans of an obligor. A loan that surely defaults is a unit by itself,
    whose `owner` is one past the book's obligors.
    """

    owner: Ints
    starts: Ints
    rows: Amounts

    @classmethod
    def of(
        cls, book: Book, owners: Ints, unit_of: Ints, *, merge_fixed: bool = True
    ) -> tuple["Units", sparse.csr_array, Ints]:
        """Also the (loans, rows) shares that turn each row's result into its loans', and each
        row's first loan.

        `unit_of` gives the place among `owners` of the one that stands for each obligor. With
        `merge_fixed`, an obligor whose severities are all fixed has one row. That is right only
        where nothing else is lost.
        """
        starts, _, loans, _ = book.severities
        sure = np.arange(starts[-2], starts[-1])
        is_split = np.isin(owners, book.uncertain, kind="table") | (not merge_fixed)
        sizes = np.append(np.where(is_split, np.diff(starts)[owners], 1), np.ones_like(sure))
        first, source = joined_runs(np.append(starts[owners], sure), sizes)
        rows = loans.take(source)
        whole = first[: len(owners)][~is_split]
        rows.mean[whole] = rows.most[whole] = book.loss[owners[~is_split]]
        unit = np.append(unit_of[book.owner[: starts[-2]]], len(owners) + np.arange(len(sure)))
        within = np.arange(len(unit)) - starts[book.owner]
        row = first[unit] + np.where(sizes[unit] > 1, within, 0)
        share = book.copies * loans.mean / rows.mean[row] if merge_fixed else book.copies
        shares = sparse.csr_array((share, row, np.arange(len(row) + 1)), (len(row), first[-1]))
        units = cls(np.append(owners, np.full(len(sure), len(book))), first, rows)
        return units, shares, source

    def part(self, start: int, stop: int) -> "Units":
        low, high = self.starts[start], self.starts[stop]
        rows = Amounts(*(column[low:high] for column in self.rows))
        return Units(self.owner[start:stop], self.starts[start : stop + 1] - low, rows)


@subroutine
def _less_one(most: float, a: float, b: float, s: Complexes, work: Floats, out: Complexes) -> None:
    """E[exp(-s c)] - 1 for one amount c, at frequencies of rising size."""
    real, imag, sum_real, sum_imag, terms = work[0], work[1], work[2], work[3], work[4]
    near = 0
    limit = (_SERIES_UP_TO / most) ** 2
    while near < len(s) and s[near].real ** 2 + s[near].imag ** 2 <= limit:
        real[near], imag[near] = -most * s[near].real, -most * s[near].imag
        sum_real[near] = sum_imag[near] = 0.0
        near += 1
    if near:
        size = abs(s[near - 1]) * most
        count = 0
        term = 1.0
        coefficient = 1.0
        while term > 1e-17 * min(size, 1.0) and count < _MOST_TERMS:
            ratio = ((a + count) / (a + b + count) if a else 1.0) / (count + 1)
            coefficient = coefficient * ratio
            term = term * ratio * size
            terms[count] = coefficient
            count += 1
        for n in range(count - 1, -1, -1):
            coefficient = terms[n]
            for m in range(near):
                x, y = sum_real[m] + coefficient, sum_imag[m]
                sum_real[m], sum_imag[m] = x * real[m] - y * imag[m], x * imag[m] + y * real[m]
        for m in range(near):
            out[m] = complex(sum_real[m], sum_imag[m])
    for m in range(near, len(s)):
        out[m] = most * s[m] if a else complex_exp(-most * s[m])
    if a and near < len(s):
        beta_laplace(a, b, out[near : len(s)])
    for m in range(near, len(s)):
        out[m] -= 1


def severity_work(rows: Amounts, s: Complexes) -> Work:
    """That of `severity_transforms`, for units with these rows."""
    is_far = rows.most * abs(s[-1]) > _SERIES_UP_TO
    is_beta = rows.a > 0
    return len(s) * Work(
        severities=len(is_far),
        far_severities=int((is_far & is_beta).sum()),
        exponentials=int((is_far & ~is_beta).sum()),
    )


def severity_transforms(units: Units, s: Complexes, by_row: bool) -> tuple[Complexes, Complexes]:
    """By unit, E[exp(-s c)] - 1. If asked, by row: E[c_row exp(-s c)], with c the unit's loss."""
    # Made here, since each form of allocation in a kernel takes a tenth of a second to compile.
    starts = units.starts
    size = len(s) + EXTRA
    less_one = np.zeros((len(starts) - 1, size), dtype=np.complex128)
    weighted = np.empty((len(units.rows.mean) if by_row else 0, size), dtype=np.complex128)
    own = np.empty(((starts[1:] - starts[:-1]).max(initial=1), size), dtype=np.complex128)
    _fill_transforms(units, s, np.empty((5, max(len(s), _MOST_TERMS))), own, less_one, weighted)
    return less_one, weighted


@lean_kernel
def _fill_transforms(
    units: Units,
    s: Complexes,
    work: Floats,
    own: Complexes,
    less_one: Complexes,
    weighted: Complexes,
) -> None:
    _, starts, (mean, most, a, b) = units
    size = len(s) + EXTRA
    by_row = len(weighted) > 0
    for unit in range(len(less_one)):
        total = less_one[unit]
        first = starts[unit]
        for row in range(first, starts[unit + 1]):
            part = own[row - first]
            _less_one(most[row], a[row], b[row], s, work, part)
            part[-2] = -1j * COMPLEX_STEP * mean[row]
            part[-1] = -1.0 if mean[row] else 0.0
            if by_row:
                if a[row]:
                    _less_one(most[row], a[row] + 1, b[row], s, work, weighted[row])
                for m in range(size):
                    biased = weighted[row, m] if a[row] and m < len(s) else part[m]
                    weighted[row, m] = mean[row] * (1 + biased) * (1 + total[m])
            for m in range(size):
                total[m] += part[m] * (1 + total[m])
        if by_row and starts[unit + 1] > first + 1:
            for m in range(size):
                later = 1 + 0j
                for row in range(starts[unit + 1] - 1, first - 1, -1):
                    weighted[row, m] *= later
                    later *= 1 + own[row - first, m]
