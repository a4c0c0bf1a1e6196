"""VaR, ES, the tail mean and the tail curve of a sampled distribution, with their errors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.histogram import Bins, Histogram
from rarecredit.measures.intervals import NORMAL_CRITICAL, critical_value, evidence_caveats
from rarecredit.measures.payoffs import Knot, Payoff, window_payoff
from rarecredit.measures.records import LEVEL_MEASURES, Columns, Estimate, Measure
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

# A level such as 0.9 must tie with a probability of exactly 0.1.
TIE = 1 + 1e-9
_CURVE_POINTS = 400
_LAST_DIGITS = 1e-12  # of a loss
# The wide window about VaR spans tail probabilities within this factor of 1 - level.
_WINDOW = 1.25
_FEW_ATOMS = 200
_SPARSE = 0.25  # of the bins that a window spans
_OWN_ATOM = 0.05  # an atom at VaR with this share of 1 - level is a window by itself


def curve_indices(losses: Floats, tail: Floats) -> Ints:
    """Indices of evenly spaced losses, as far as the tail is above 1e-12."""
    last = max(int(np.count_nonzero(tail > 1e-12)), 1)
    if last <= _CURVE_POINTS:
        return np.arange(last)
    return np.unique(
        np.searchsorted(losses, np.linspace(losses[0], losses[last - 1], _CURVE_POINTS))
    )


class _Figure(NamedTuple):
    value: float
    error: float
    low: float
    high: float


class SampledLoss:
    """The occupied bins of a histogram. Weights are added from the top and never normalised."""

    def __init__(self, histogram: Histogram, model: Model) -> None:
        self.model = model
        self.units = histogram.units
        self.bins = np.union1d([0], np.flatnonzero(histogram.least < np.inf))
        self.most = histogram.most[self.bins]
        # Weights that add up to too little leave the rest on the smallest loss.
        self.floor_seen = bool(self.most[0] > -np.inf)
        if not self.floor_seen:
            self.most[0] = model.smallest if model.smallest > -np.inf else histogram.least.min()
        self.least = np.minimum(histogram.least[self.bins], self.most)
        self.means = np.vstack([histogram.sums[self.bins] / self.units, np.zeros(5)])
        self.tail = self.means[:, 0]

    def locate(self, probability: float) -> tuple[int, float]:
        """The lowest bin with at most `probability` above it, and its share that makes that up."""
        index = int(np.argmax(self.tail[1:] <= max(probability, 0) * TIE))
        mass = self.tail[index] - self.tail[index + 1]
        lacking = probability - self.tail[index + 1]
        return index, float(np.clip(lacking, 0, mass) / mass) if mass > 0 else 0.0

    def quantile(self, probability: float) -> float:
        """The loss that is exceeded with this probability, interpolated within its bin."""
        index, share = self.locate(probability)
        loss = float(self.most[index] - share * (self.most[index] - self.least[index]))
        return float(round(loss)) if self.model.book.on_lattice else loss

    def estimates(self, level: float) -> list[Estimate]:
        """VaR, ES and the tail mean. VaR's interval inverts that of the tail (Woodruff, 1952)."""
        rarity = 1 - level
        index, _ = self.locate(rarity)
        var = self._var(rarity)
        es, caveats = self._es(rarity)
        mean = self._mean_from_var(level, es)
        # VaR lies within its bin, where the other two take the bin's mean.
        var = var._replace(value=min(var.value, max(es.value, var.low)))
        mean = mean._replace(value=max(mean.value, var.value))
        figures = {"var": var, "es": es, "tail_mean": mean}
        can_be_passed = var.value < self.model.largest * (1 - _LAST_DIGITS)
        if self.tail[index + 1] == 0 and can_be_passed:
            unknown = Caveat("no_loss_beyond_var")
        elif index == 0 and not self.floor_seen:
            unknown = Caveat("var_below_sample")
        else:
            return [self._row(name, level, figures[name], caveats) for name in LEVEL_MEASURES]
        return [
            self._row(name, level, figures[name]._replace(error=math.nan), (unknown,))
            for name in LEVEL_MEASURES
        ]

    def _row(
        self, measure: Measure, level: float, figure: _Figure, caveats: tuple[Caveat, ...]
    ) -> Estimate:
        book = self.model.book
        value, error, low, high = figure
        if math.isnan(error):
            low = high = math.nan
        low, high = np.clip([low, high], self.model.smallest, max(self.model.largest, value))
        ends = book.money(low), book.money(high) if high < math.inf else math.nan
        return Estimate(measure, level, book.money(value), book.unit * error, *ends, caveats)

    def _margins(self, rarity: float) -> tuple[float, float]:
        """Half of the tail's interval, with VaR's bin and without it."""
        index, _ = self.locate(rarity)
        errors = np.array([self._error(index, 1, 0), self._error(index + 1, 1, 0)])
        below, above = np.nan_to_num(critical_value(self.units) * errors)
        return below, above

    def _possible_bins(self, rarity: float) -> tuple[int, int]:
        """The first and the last that may hold VaR."""
        below, above = self._margins(rarity)
        return self.locate(rarity + below)[0], self.locate(rarity - above)[0]

    def _error_through_var(self, measure: Callable[[float], float], rarity: float) -> float:
        """That of a function of the rarity. A quantile jumps between atoms, so this looks both
        ways, and at two distances."""
        if self.units < 2:
            return math.nan
        below, above = self._margins(rarity)
        found = measure(rarity)
        moves = [
            abs(measure(rarity + times * margin) - found) / times
            for times in (1, 2)
            for margin in (below, -above)
            if times == 1 or rarity + times * margin > 0
        ]
        return max(moves) / critical_value(self.units)

    def _var(self, rarity: float) -> _Figure:
        index, _ = self.locate(rarity)
        var = self.quantile(rarity)
        width = float(self.most[index] - self.least[index])
        error = math.hypot(self._error_through_var(self.quantile, rarity), width / math.sqrt(12))
        first, last = self._possible_bins(rarity)
        _, above = self._margins(rarity)
        high = self.most[last] if rarity > above else self.model.largest
        # Off a lattice, an atom's last digits depend on the order of the additions.
        slack = 0.0 if self.model.book.on_lattice else _LAST_DIGITS * abs(var)
        return _Figure(var, error, self.least[first] - slack, high + slack)

    def _es(self, rarity: float) -> tuple[_Figure, tuple[Caveat, ...]]:
        """With the warnings of too little evidence beyond VaR."""
        index, _ = self.locate(rarity)
        centre = self._centre(index)
        excess = self.means[index + 1, 1] - centre * self.tail[index + 1]
        excess_error = self._error(index + 1, -centre, 1)
        # If VaR may be a lower atom, ES may be as unsure as it would be there.
        lower = index
        if self._is_atom(index, rarity):
            lower = max(self.locate(rarity + 2 * self._margins(rarity)[0])[0], index - 1)
        es = centre + excess / rarity
        error = max(excess_error, self._error(lower + 1, -self._centre(lower), 1)) / rarity
        error = math.hypot(error, self._excess_within_bin(rarity) / NORMAL_CRITICAL)
        margin = critical_value(self.units) * error
        caveats = evidence_caveats(excess_error / excess if excess > 0 else 0.0, self.units)
        return _Figure(es, error, es - margin, es + margin), caveats

    def _excess_within_bin(self, rarity: float) -> float:
        """The most that ES gains if the worst of VaR's bin are in the tail, in place of its mean.

        What they lie above that mean, the others lie below it.
        """
        index, share = self.locate(rarity)
        centre = self._centre(index)
        mass = float(self.tail[index] - self.tail[index + 1])
        above = share * (self.most[index] - centre)
        below = (1 - share) * (centre - self.least[index])
        return float(mass / rarity * min(above, below))

    def _mean_from_var(self, level: float, es: _Figure) -> _Figure:
        """The tail mean. Where VaR could be one of several atoms, it could be that of any."""
        rarity = 1 - level
        mean, error = self._tail_mean(self.locate(rarity)[0])
        (lowest, low_error), (highest, high_error) = map(
            self._tail_mean, self._possible_bins(rarity)
        )
        jump = self._error_through_var(lambda at: self._tail_mean(self.locate(at)[0])[0], rarity)
        if self.unordered_sds(level):
            # Any part of the bin may lie below VaR, which would take the tail mean up to ES.
            jump = math.hypot(jump, (es.value - mean) / NORMAL_CRITICAL)
        error = math.nan if math.isnan(es.error) else math.hypot(error, jump)
        margin = critical_value(self.units) * error
        low = min(mean - margin, lowest - low_error)
        return _Figure(mean, error, low, max(mean + margin, highest + high_error))

    def tail_error(self, level: float) -> float:
        """The relative error of the tail probability at VaR."""
        index = self.locate(1 - level)[0]
        return max(self._error(index, 1, 0), self._error(index + 1, 1, 0)) / (1 - level)

    def unordered_sds(self, level: float) -> float:
        """The most that a mean over the tail is off, in sds, if VaR's bin is heavy and mixed.

        That happens where a giant defaults beside loans that are thousands of times smaller. The
        worst of the bin's losses belong to the tail, and the bin cannot tell which those are. By
        Cauchy and Schwarz, a share f of the bin then adds at most sqrt(f (1 - f)) sds to its sum.
        """
        rarity = 1 - level
        index, share = self.locate(rarity)
        mass = float(self.tail[index] - self.tail[index + 1]) / rarity
        is_one_loss = self.most[index] - self.least[index] <= 2 * self.model.book.stray(
            self.most[index]
        )
        return 0.0 if is_one_loss or mass < _OWN_ATOM else math.sqrt(share * (1 - share)) * mass

    def bins_about_var(self, level: float) -> Bins:
        """For another look at the same sample, which orders the losses of VaR's bin."""
        index, _ = self.locate(1 - level)
        return Bins.about(self.model, float(self.least[index]), float(self.most[index]))

    def payoffs(self, level: float) -> tuple[Payoff, Payoff, Payoff]:
        """The weight of a loss in ES, then a narrow and a wide window about VaR."""
        rarity = 1 - level
        index, share = self.locate(rarity)
        steps = (self._edge(index), share / rarity), (self._edge(index + 1), (1 - share) / rarity)
        error = float(np.nan_to_num(self.tail_error(level)))

        def window(ratio: float) -> Payoff:
            first, last = self.locate(ratio * rarity)[0], self.locate(rarity / ratio)[0]
            return window_payoff(self._edge(first), self._edge(last + 1))

        weight = Payoff(tuple(Knot(*step) for step in steps))
        if not self._is_atom(index, rarity):
            return weight, window(_WINDOW**0.5), window(max(_WINDOW, 1 + min(2 * error, 1.0)))
        # In the wide window's place come the other atoms that VaR may be, if there are any.
        own = window(1.0)
        wide = window(1 + min(4 * error, 1.0))
        without_own = (wide.knots[0], *(Knot(k.loss, -k.height) for k in own.knots), wide.knots[1])
        return weight, own, own if wide == own else Payoff(without_own)

    def is_lumpy(self, level: float) -> bool:
        """Whether the window about VaR is a few unlike atoms, so that none stands for another."""
        if self.unordered_sds(level):
            return True
        index = self.locate(1 - level)[0]
        inside = np.flatnonzero(self.payoffs(level)[2](self.least))
        # If VaR is one atom or one other, their difference is already in the error bar.
        fewest = 2 if self._is_atom(index, 1 - level) else 1
        if not fewest <= len(inside) <= _FEW_ATOMS:
            return False
        masses = self.tail[inside] - self.tail[inside + 1]
        is_even = self.model.book.on_lattice and masses.max() < 3 * masses.min()
        # Two atoms may share a bin, but fixed losses that leave most bins empty are still few.
        is_sparse = len(inside) < _SPARSE * np.ptp(self.bins[inside])
        are_atoms = np.allclose(self.least[inside], self.most[inside], 1e-9, 0) or (
            is_sparse and self.model.has(Trait.KNOWN_AMOUNTS)
        )
        return bool(are_atoms and not is_even)

    def _is_atom(self, index: int, rarity: float) -> bool:
        return bool(self.tail[index] - self.tail[index + 1] > _OWN_ATOM * rarity)

    def width_of(self, window: Payoff) -> float:
        inside = window(self.least) > 0
        return float(self.most[inside].max() - self.least[inside].min()) if inside.any() else 0.0

    def _edge(self, index: int) -> float:
        """A loss between this bin's and those below, clear of the rounding of either."""
        if index == len(self.bins):
            return float(self.most[-1] + abs(self.most[-1]) + 1)
        below = self.most[index - 1] if index else self.least[0] - abs(self.least[0]) - 1
        return float((below + self.least[index]) / 2)

    def curve(self) -> Columns:
        """The tail, as far each way from its best point as its error bar means anything."""
        errors = self._errors(self.means[:-1], 1, 0)
        tail = self.tail[:-1]
        relative = np.divide(errors, tail, out=np.full_like(tail, np.inf), where=tail > 0)
        # Below the losses that a sampler aims at, a few heavy weights take over, and then none.
        best = int(np.nan_to_num(relative, nan=np.inf).argmin())
        first = np.flatnonzero(relative[:best] > max(0.15, 2 * relative[best])).max(initial=-1) + 1
        if tail[0] + 4 * errors[0] < 1 - 1e-6:
            # The weights fall short of 1, so the curve flattens where the sample ends.
            first = min(max(first, best, np.count_nonzero(tail > 0.7 * tail[0])), len(tail) - 1)
        end = np.flatnonzero(relative < 0.5).max(initial=first) + 1
        shown = first + curve_indices(self.least[first:end], tail[first:end])
        margin = np.nan_to_num(critical_value(self.units) * errors[shown], nan=1.0)
        return {
            "loss": [self.model.book.money(loss) for loss in self.least[shown]],
            "tail": np.minimum(tail[shown], 1).tolist(),
            "ci_low": np.clip(tail[shown] - margin, 0, 1).tolist(),
            "ci_high": np.clip(tail[shown] + margin, 0, 1).tolist(),
        }

    def _centre(self, index: int) -> float:
        """The mean loss in a bin."""
        mass, moment = self.means[index, :2] - self.means[index + 1, :2]
        mean = moment / mass if mass > 0 else 0.0
        return float(np.clip(mean, self.least[index], self.most[index]))

    def _tail_mean(self, index: int) -> tuple[float, float]:
        if self.bins[index] == 0:
            return self.model.mean, 0.0
        mean = float(self.means[index, 1] / self.tail[index])
        return mean, self._error(index, -mean, 1) / self.tail[index]

    def _error(self, index: int, of_mass: float, of_moment: float) -> float:
        return float(self._errors(self.means[index], of_mass, of_moment))

    def _errors(self, means: Floats, of_mass: float, of_moment: float) -> Floats:
        """The standard error of of_mass * T + of_moment * M."""
        mass, moment, tt, tm, mm = means.T
        second = of_mass**2 * tt + 2 * of_mass * of_moment * tm + of_moment**2 * mm
        variance = np.maximum(second - (of_mass * mass + of_moment * moment) ** 2, 0)
        return np.asarray(np.sqrt(variance / (self.units - 1 or math.nan)))
