"""Dynamic splitting, for any monotone function of independent inputs. It knows nothing of credit.

Each input has a gamma process, which starts at 0 and is exponential at time 1. A score of these
processes that never rises with time has P(score at 1 >= threshold) equal to the product, over
stages, of the fraction of paths that are still at the threshold.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rarecredit.arrays import Floats, Ints
from rarecredit.measures.caveats import Caveat
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.random import State, new_state, small_gamma
from rarecredit.options import Options

Score = Callable[[Floats], Floats]
"""From (paths, inputs) values of the gamma processes to one score a path."""

MOST_VALUES = 5 * 10**7  # paths times inputs in one stage
_GROWTH = 5  # a fixed factor may grow the population to this many times the effort
_PILOT_PATHS = 250
_PILOT_SURVIVORS = 20  # that a pilot's stage should expect, at least
_LEAST_SURVIVAL, _MOST_SURVIVAL = 0.02, 0.9
_SURVIVAL_TOLERANCE = 0.25  # of the share that an adaptive time should keep
_MOST_BISECTIONS = 20
_MOST_STAGES = 500
_MOVES = 4
_MOVED_SHARE = 0.15  # of the inputs, which one refreshing move redraws
EXTINCTION = Caveat("extinction")


class SplittingOptions(Options):
    form: Literal["fixed_effort", "fixed_factor"] = Field(
        "fixed_effort", description="As many paths in each stage, or as many children a survivor"
    )
    effort: int = Field(1000, ge=2, description="Paths a stage; with a fixed factor, at the start")
    factor: int = Field(5, ge=1, description="Children of each survivor, with a fixed factor")
    resampling: Literal["even", "random"] = Field(
        "even",
        description="Survivors share the next stage's paths evenly, or each path picks one at "
        "random, as in Lam's algorithm 9",
    )
    stages: int = Field(10, ge=1, le=_MOST_STAGES, description="Number of equal times")
    times: Literal["equal", "adaptive"] | list[float] = Field(
        "equal", description="equal, adaptive, or a rising list that ends at 1"
    )
    survival: float = Field(
        0.3,
        ge=_LEAST_SURVIVAL,
        le=_MOST_SURVIVAL,
        description="Share that adaptive times keep, with a fixed effort",
    )
    moves: int | None = Field(
        None,
        ge=0,
        le=100,
        description="Refreshing moves after a stage. Default: 4 with adaptive times, else 0",
    )

    @model_validator(mode="after")
    def _times_rise(self) -> Self:
        if isinstance(self.times, list):
            times = [0, *self.times]
            if times[-1] != 1 or any(a >= b for a, b in pairwise(times)):
                raise ValueError("times must rise from above 0, and end at 1")
        return self

    @property
    def most_paths(self) -> int:
        return self.effort * (_GROWTH if self.form == "fixed_factor" else 1)

    def too_large(self, inputs: int) -> str | None:
        if self.most_paths * inputs <= MOST_VALUES:
            return None
        return f"{self.most_paths:,} paths of {inputs:,} inputs need too much memory; lower effort"


@kernel
def _advance(values: Floats, parents: Ints, duration: float, state: State) -> Floats:
    children = np.empty((len(parents), values.shape[1]))
    for child in range(len(parents)):
        parent = values[parents[child]]
        for index in range(len(parent)):
            increment, state = small_gamma(duration, state)
            children[child, index] = parent[index] + increment
    return children


def advance(rng: np.random.Generator, values: Floats, parents: Ints, duration: float) -> Floats:
    """Copies of the rows `parents`, each moved on independently by a `duration` of at most 1."""
    return _advance(values, parents, duration, new_state(rng))


@dataclass(frozen=True)
class Splitter:
    score: Score
    inputs: int
    threshold: float
    options: SplittingOptions

    def times(self, rng: np.random.Generator) -> list[float]:
        options = self.options
        if isinstance(options.times, list):
            return options.times
        if options.times == "equal":
            return [(stage + 1) / options.stages for stage in range(options.stages)]
        keep = options.survival if options.form == "fixed_effort" else 1 / options.factor
        return self._adaptive_times(rng, float(np.clip(keep, _LEAST_SURVIVAL, _MOST_SURVIVAL)))

    def run(self, rng: np.random.Generator, times: list[float]) -> float:
        """The logarithm of one unbiased estimate.

        A fixed factor that would outgrow its cap is thinned to it, and the weight makes up for it.
        """
        options = self.options
        values = np.zeros((1, self.inputs))
        parents = np.zeros(options.effort, dtype=np.int64)
        log_estimate = 0.0
        for before, time in pairwise([0.0, *times]):
            values = advance(rng, values, parents, time - before)
            survivors = np.flatnonzero(self.score(values) >= self.threshold)
            if not survivors.size:
                return -math.inf
            log_estimate += math.log(len(survivors) / len(values))
            parents = self.parents(rng, survivors, options.most_paths)
            if self.moves and time < 1:
                values = self._refreshed(rng, values[parents], time)
                parents = np.arange(len(parents))
        return log_estimate

    def parents(self, rng: np.random.Generator, survivors: Ints, most: int) -> Ints:
        """The survivor that each path of the next stage starts from."""
        children = len(survivors) * self.options.factor
        if self.options.form == "fixed_factor" and children <= most:
            return np.resize(rng.permutation(survivors), children)
        return self._resampled(rng, survivors, most)

    def _resampled(self, rng: np.random.Generator, survivors: Ints, count: int) -> Ints:
        if self.options.resampling == "random":
            return rng.choice(survivors, count)
        return np.resize(rng.permutation(survivors), count)

    @property
    def moves(self) -> int:
        default = _MOVES if self.options.times == "adaptive" else 0
        return default if self.options.moves is None else self.options.moves

    def _refreshed(self, rng: np.random.Generator, values: Floats, time: float) -> Floats:
        """Redraw some inputs in place, except where that would kill the path.

        This keeps the survivors' law. Without it, many stages in many dimensions leave all paths
        with one ancestor, and the estimate so skewed that a few runs nearly always fall short.
        """
        size = math.ceil(_MOVED_SHARE * self.inputs)
        origin = np.zeros(len(values), dtype=np.int64)
        for _ in range(self.moves):
            moved = np.sort(rng.choice(self.inputs, size, replace=False))
            before = values[:, moved]
            values[:, moved] = advance(rng, np.zeros((1, size)), origin, time)
            killed = np.flatnonzero(self.score(values) < self.threshold)
            values[np.ix_(killed, moved)] = before[killed]
        return values

    def _adaptive_times(self, rng: np.random.Generator, keep: float) -> list[float]:
        """A pilot runs to time 1, then bisects with the gamma bridge until `keep` survive."""
        count = min(max(_PILOT_PATHS, int(_PILOT_SURVIVORS / keep)), self.options.most_paths)
        start = np.zeros((count, self.inputs))
        times = [0.0]
        while len(times) < _MOST_STAGES:
            early = times[-1], start
            late = 1.0, advance(rng, start, np.arange(count), 1 - times[-1])
            alive = self.score(late[1]) >= self.threshold
            if alive.mean() >= (1 - _SURVIVAL_TOLERANCE) * keep:
                break
            for _ in range(_MOST_BISECTIONS):
                time = (early[0] + late[0]) / 2
                values = rng.beta(time - early[0], late[0] - time, start.shape)
                values = early[1] + (late[1] - early[1]) * values
                alive = self.score(values) >= self.threshold
                if abs(alive.mean() - keep) <= _SURVIVAL_TOLERANCE * keep:
                    break
                if alive.mean() > keep:
                    early = time, values
                else:
                    late = time, values
            if not alive.any() or not times[-1] < time < 1 - 1e-9:
                break
            times.append(time)
            parents = self._resampled(rng, np.flatnonzero(alive), count)
            start = self._refreshed(rng, values[parents], time)
        return [*times[1:], 1.0]
