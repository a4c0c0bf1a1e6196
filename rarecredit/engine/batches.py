"""Sampling a plan in batches, until its count or its precision is reached."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.engine.contract import Sampler, Tally
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import ContributionColumns, ContributionSums
from rarecredit.measures.histogram import Bins
from rarecredit.measures.records import Effort, Estimate, Outcome, Request
from rarecredit.measures.sampled import SampledLoss
from rarecredit.numerics.jit import cpu_clock

T = TypeVar("T")
Executor = Callable[[Callable[[int], Any], range], Iterable[Any]]
"""Maps a picklable task over batch numbers, and yields the results in order."""

# The independent streams of a cell.
TUNING, DETAILS, BATCHES = range(3)


def serial(task: Callable[[int], T], batches: range) -> Iterable[T]:
    return map(task, batches)


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True)
class _Batches:
    """Batch i has its own stream and `size` replications; the first `larger` have one more."""

    sampler: Sampler
    seed: int
    part: int
    size: int
    larger: int
    targets: Floats
    bins: Bins | None

    def start(self, index: int) -> tuple[np.random.Generator, int]:
        return stream(self.seed, BATCHES, self.part, index), self.size + (index < self.larger)

    def __call__(self, index: int) -> tuple[Tally, float]:
        started = cpu_clock()
        tally = self.sampler.sample(*self.start(index), self.targets, self.bins)
        return tally, cpu_clock() - started


@dataclass(frozen=True)
class _Replay:
    """The same batches again, now that VaR is known, so that contributions add up to ES."""

    batches: _Batches
    bins: Bins
    payoffs: Floats
    columns: ContributionColumns

    def __call__(self, index: int) -> tuple[list[ContributionSums], float]:
        started = cpu_clock()
        parts = self.batches.sampler.attribute(*self.batches.start(index), self.bins, self.payoffs)
        sums = list(map(self.columns.tally, parts[::2], parts[1::2]))
        return sums, cpu_clock() - started


class Run:
    """The sampling for one plan."""

    def __init__(
        self, sampler: Sampler, request: Request, seed: int, part: int, executor: Executor
    ) -> None:
        self.sampler, self.model, self.request = sampler, sampler.model, request
        self.seed, self.part, self.executor = seed, part, executor
        self.seconds = 0.0

    def outcome(self, effort: Effort) -> Outcome:
        precision, cap = effort.precision, effort.max_replications or 1
        batches, count = self._first_round(effort, cap)
        tally = self._sum(batches, range(count), None)
        rows = self._estimates(tally)
        while precision and (worst := _worst_error(rows)) > precision:
            wanted = count * min(1.1 * (worst / precision) ** 2, 8)
            more = min(math.ceil(wanted), (cap - batches.larger) // batches.size)
            if more <= count:
                warning = Caveat("precision_not_reached", {"cap": cap})
                rows = [
                    replace(row, caveats=(*row.caveats, warning))
                    if _worst_error([row]) > precision
                    else row
                    for row in rows
                ]
                break
            tally, count = self._sum(batches, range(count, more), tally), more
            rows = self._estimates(tally)

        outcome = Outcome([])
        if tally.histogram and batches.bins:
            losses = SampledLoss(tally.histogram, self.model)
            outcome.details["curve"] = losses.curve()
            if self.request.levels and self.request.contributions:
                self._attribute(outcome, batches, batches.bins, count, losses)
        total = count * batches.size + batches.larger
        outcome.estimates.extend(
            replace(row, replications=total, cpu_seconds=self.seconds) for row in rows
        )
        return outcome

    def _first_round(self, effort: Effort, cap: int) -> tuple[_Batches, int]:
        if effort.precision:
            # Enough to trust the first error bar, and for quasi-random points to pay.
            wanted = np.clip(0.01 / effort.precision**2, 2**12, 2**17)
            total = min(1 << math.ceil(math.log2(wanted)), cap, self.sampler.first_round)
        else:
            total = effort.replications or 1
        count = -(-total // self.sampler.batch_size(total))
        targets = np.array([self.model.book.target(x) for x in self.request.thresholds])
        bins = Bins.for_model(self.model) if self.request.needs_curve else None
        size, larger = divmod(total, count)
        return _Batches(self.sampler, self.seed, self.part, size, larger, targets, bins), count

    def _sum(self, batches: _Batches, indices: range, tally: Tally | None) -> Tally:
        for more, seconds in self.executor(batches, indices):
            tally = more if tally is None else tally + more
            self.seconds += seconds
        assert tally is not None
        return tally

    def _estimates(self, tally: Tally) -> list[Estimate]:
        sampler = self.sampler
        rows = [
            sums.estimate(
                threshold, sampler.no_hit, unweighted=sampler.unweighted, unseen=sampler.unseen
            )
            for sums, threshold in zip(tally.tails, self.request.thresholds, strict=True)
        ]
        if tally.histogram:
            losses = SampledLoss(tally.histogram, self.model)
            rows += [row for level in self.request.levels for row in losses.estimates(level)]
        return rows

    def _attribute(
        self, outcome: Outcome, batches: _Batches, bins: Bins, count: int, losses: SampledLoss
    ) -> None:
        started = cpu_clock()
        columns = ContributionColumns(self.model, self.request)
        payoffs = np.vstack([losses.payoffs(level) for level in self.request.levels])
        self.seconds += cpu_clock() - started
        totals: list[ContributionSums] = []
        for sums, seconds in self.executor(_Replay(batches, bins, payoffs, columns), range(count)):
            totals = [a + b for a, b in zip(totals, sums, strict=True)] if totals else sums
            self.seconds += seconds
        for level, sums in zip(self.request.levels, totals, strict=True):
            outcome.contributions.extend(columns.estimates(level, sums))


def _worst_error(rows: list[Estimate]) -> float:
    errors = [row.std_error / row.estimate if row.estimate else row.std_error for row in rows]
    return max(math.inf if math.isnan(error) else error for error in errors)
