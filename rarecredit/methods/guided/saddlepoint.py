"""The saddlepoint guide: Barndorff-Nielsen's r*, from running sums on a grid of tilts."""

import math

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.methods.guided.rule import Guide, Lineup
from rarecredit.methods.guided.tables import blank_guide, keep_falling, smooth_grid
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.log_tails import log_normal_tail

_TILT_SPACING = 0.07
_MOST_TILTS = 300  # of each sign
_MOST_CELLS = 8e6
_GRID_BITS = 7  # see `Grid`


def _tilts(lineup: Lineup) -> Floats:
    """Even near 0 and geometric beyond, from the whole book's scale to the smallest loss's."""
    scatter = math.sqrt(lineup.loss**2 @ lineup.pd)
    scale = 1 / max(scatter, lineup.loss.max())
    span = math.asinh((10 - math.log(lineup.pd.min())) / lineup.loss.min() / scale)
    count = min(math.ceil(span / _TILT_SPACING), _MOST_TILTS)
    # Half steps avoid 0, where r* is a limit.
    return np.asarray(scale * np.sinh((np.arange(-count, count) + 0.5) * span / count))


@kernel
def _add_obligor(p: float, c: float, tilts: Floats, sums: Floats) -> None:
    """The rows of `sums` are the tilted mean and variance, and the tilt's relative entropy."""
    log_p = math.log(p)
    log_survives = math.log1p(-p)
    for index in range(len(tilts)):
        tilt = tilts[index] * c
        odds = log_p - log_survives + tilt
        small = math.exp(-abs(odds)) if abs(odds) < 700 else 0.0
        lesser = small / (1 + small)
        sums[0, index] += c * (lesser if odds < 0 else 1 - lesser)
        sums[1, index] += c * c * lesser * (1 - lesser)
        if odds < 0:
            sums[2, index] += lesser * tilt - log_survives - math.log1p(small)
        else:
            sums[2, index] += -lesser * tilt - log_p - math.log1p(small)


@kernel
def _knots(tilts: Floats, sums: Floats, span: float, knots: Floats) -> int:
    """Write the rising pairs (mean, r*), with slopes for a cubic; return their number."""
    count = 0
    for index in range(len(tilts)):
        theta = tilts[index]
        mean = sums[0, index]
        w = math.copysign(math.sqrt(2 * max(sums[2, index], 0.0)), theta)
        corrected = 2 * math.sinh(min(theta * span / 2, 300)) / span if span else theta
        ratio = corrected * math.sqrt(sums[1, index]) / w
        # Where the tilt has decided nearly every obligor, the correction means nothing.
        r = w + math.log(min(max(ratio, 0.02), 1e6)) / w
        if math.isfinite(r) and (count == 0 or mean > knots[0, count - 1] * (1 + 1e-9)):
            knots[0, count] = mean
            knots[1, count] = r
            count += 1
    x, y, slopes = knots[0], knots[1], knots[2]
    for index in range(count):
        before, after = max(index - 1, 0), min(index + 1, count - 1)
        left, right = x[index] - x[before], x[after] - x[index]
        if left > 0 and right > 0:
            up_left = (y[index] - y[before]) / left
            up_right = (y[after] - y[index]) / right
            parabola = (up_left * right + up_right * left) / (left + right)
            slopes[index] = max(min(parabola, 3 * up_left, 3 * up_right), 0.0)
        else:
            slopes[index] = (y[after] - y[before]) / (left + right)
    return count


@kernel
def _fill_row(knots: Floats, count: int, span: float, needed: Floats, out: Floats) -> None:
    x, y, slopes = knots[0], knots[1], knots[2]
    left = 0
    for column in range(len(needed)):
        v = (math.ceil(needed[column] / span) - 0.5) * span if span else needed[column]
        while left < count - 2 and x[left + 1] < v:
            left += 1
        width = x[left + 1] - x[left]
        t = min(max((v - x[left]) / width, 0.0), 1.0)
        bend = t * (1 - t) * width * ((1 - t) * slopes[left] - t * slopes[left + 1])
        out[column] = log_normal_tail(
            y[left] + (y[left + 1] - y[left]) * t * t * (3 - 2 * t) + bend
        )


@kernel
def _fill(lineup: Lineup, guide: Guide, needed: Floats, tilts: Floats) -> None:
    sums = np.zeros((3, len(tilts)))
    knots = np.zeros((3, len(tilts)))
    hazards = np.zeros(len(needed) + 1)
    later = np.zeros(len(needed))
    step = len(lineup.pd)
    span = 0
    total = 0.0
    log_all = 0.0
    log_none = 0.0
    for row in range(len(guide.starts) - 1, -1, -1):
        out = guide.table[row]
        smallest = np.inf
        log_block_survives = 0.0
        while step > guide.starts[row]:
            step -= 1
            p = lineup.pd[step]
            c = lineup.loss[step]
            _add_obligor(p, c, tilts, sums)
            span = math.gcd(span, int(c)) if lineup.on_lattice else 0
            total += c
            log_all += math.log(p)
            smallest = min(smallest, c)
            log_block_survives += math.log1p(-p)
            hazards[np.searchsorted(needed, c, side="right")] += math.log1p(-p)
        log_none += log_block_survives
        count = _knots(tilts, sums, float(span), knots)
        if count > 1:
            _fill_row(knots, count, float(span), needed, out)
        log_any = math.log(-math.expm1(log_none))
        log_large_survives = 0.0
        log_alone = -math.inf
        for column in range(len(needed) - 1, -1, -1):
            if hazards[column + 1] < 0:
                log_large_survives += hazards[column + 1]
                log_alone = math.log(-math.expm1(log_large_survives))
            if needed[column] > total * (1 + 1e-12) or total == 0:
                out[column] = -math.inf
            elif needed[column] <= smallest:
                # Each obligor just added ends the matter alone, so this step is exact.
                kept = math.exp(later[column] + log_block_survives)
                out[column] = math.log(kept - math.expm1(log_block_survives))
            else:
                out[column] = min(max(out[column], log_alone, log_all), log_any)
            later[column] = out[column]
        keep_falling(out)


def saddlepoint_guide(lineup: Lineup, cells: float) -> Guide:
    cells = min(cells, _MOST_CELLS)
    guide, needed = blank_guide(lineup, smooth_grid(lineup, cells, _GRID_BITS), cells)
    _fill(lineup, guide, needed, _tilts(lineup))
    return guide
