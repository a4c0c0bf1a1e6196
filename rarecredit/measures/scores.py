"""Means of weighted payoffs, from scores that may be far below the smallest float."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecredit.arrays import Floats
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.intervals import critical_value, evidence_caveats

SMALLEST_PROBABILITY = 1e-300
UNDERFLOW = Caveat("underflow", {"smallest": SMALLEST_PROBABILITY})
# Products of thousands of likelihood ratios are no more accurate than this.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class ScoreSums:
    """Mean and summed squared deviations of independent scores, in units of exp(log_scale)."""

    units: int
    log_scale: float
    mean: float
    squares: float

    @classmethod
    def of(
        cls, log_weights: Floats, payoffs: Floats | float = 1.0, *, pooled: bool = False
    ) -> "ScoreSums":
        """Sum up a batch. Scores that depend on each other are `pooled` into one observation."""
        with np.errstate(divide="ignore"):
            log_scores = log_weights + np.log(np.abs(payoffs))
        units = 1 if pooled else len(log_scores)
        log_scale = float(log_scores.max())
        if log_scale == -math.inf:
            return cls(units, log_scale, 0.0, 0.0)
        scores = np.sign(payoffs) * np.exp(log_scores - log_scale)
        mean = float(scores.mean())
        return cls(units, log_scale, mean, 0.0 if pooled else float(((scores - mean) ** 2).sum()))

    def __add__(self, other: "ScoreSums") -> "ScoreSums":
        units = self.units + other.units
        log_scale = max(self.log_scale, other.log_scale)
        if log_scale == -math.inf:
            return ScoreSums(units, log_scale, 0.0, 0.0)
        mine, theirs = math.exp(self.log_scale - log_scale), math.exp(other.log_scale - log_scale)
        gap = other.mean * theirs - self.mean * mine
        squares = self.squares * mine**2 + other.squares * theirs**2
        squares += gap**2 * self.units * other.units / units
        return ScoreSums(units, log_scale, self.mean * mine + gap * other.units / units, squares)

    @property
    def value(self) -> float:
        return self.mean * math.exp(min(self.log_scale, 700))

    @property
    def relative_error(self) -> float:
        if self.units < 2 or self.mean == 0:
            return math.nan
        return math.sqrt(self.squares / (self.units * (self.units - 1))) / abs(self.mean)

    def estimate(
        self, no_hit: Caveat, *, binomial: bool = False, unseen: float = 0.0
    ) -> tuple[float, float, float, float, tuple[Caveat, ...]]:
        """The mean of a payoff between 0 and 1, its error, its interval and any warnings.

        With `binomial` scores, all 0 or 1, the interval is Clopper and Pearson's.
        The error is at least what one more score would cause, if it were off by the share `unseen`.
        """
        value = self.value
        error = value * max(self.relative_error, _ROUNDING, unseen / self.units)
        margin = critical_value(self.units) * error
        low, high = float(np.clip(value - margin, 0, 1)), float(np.clip(value + margin, 0, 1))
        caveats = evidence_caveats(self.relative_error, self.units)
        if binomial:
            low, high = _binomial_interval(round(value * self.units), self.units)
        if self.mean == 0:
            error = math.nan
            caveats = (no_hit,)
        elif value < SMALLEST_PROBABILITY:
            error = math.nan
            caveats = (UNDERFLOW,)
        elif abs(value - 1) < _ROUNDING and self.relative_error < _ROUNDING:
            error = math.nan
            caveats = (Caveat("no_miss"),)
        elif value > 1 + 1e-9:
            high = value
            caveats = (*caveats, Caveat("above_one"))
        return value, error, low, high, caveats


def _binomial_interval(hits: int, trials: int) -> tuple[float, float]:
    low = special.betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = special.betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)
