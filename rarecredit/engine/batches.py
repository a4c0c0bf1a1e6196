"""Sampling a plan in batches, until its count or its precision is reached."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from rarecredit.engine.allowance import Allowance
from rarecredit.engine.contract import Sampler, Tally
from rarecredit.engine.executors import Executor, MeteredExecutor
from rarecredit.engine.progress import report_progress
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.contributions import worst_contribution_error
from rarecredit.measures.histogram import Bins
from rarecredit.measures.payoffs import Payoff
from rarecredit.measures.precision import needed_gain, with_precision_caveats
from rarecredit.measures.questions import questions
from rarecredit.measures.records import Contributions, Effort, Estimate, Outcome, Request
from rarecredit.measures.sampled import SampledLoss
from rarecredit.measures.sampled_contributions import ContributionColumns, ContributionSums
from rarecredit.numerics.jit import cpu_clock

# The independent streams of a cell.
TUNING, DETAILS, BATCHES = range(3)
_MOST_GROWTH = 8  # in one round, since an early error bar is itself rough
_OVERSHOOT = 1.1  # so that one more round is usually the last
_LEAST_GROWTH = 1.25  # A smaller round lowers no error by a tenth, and may need a whole replay.
# If the whole allowance would leave an error this many times its aim, a share of it must do. That
# doubles an error which comes with a warning in any case.
_OUT_OF_REACH = 3.0
_SHARE_IF_OUT_OF_REACH = 0.25
FEWEST_REPLICATIONS = 2**10  # for an error bar, even where the allowance does not pay for them
# Measured on generated books: a replay takes 1 to 3 times its batch, and a histogram 1 to 5 ms.
REPLAY_COST = 1.5
_HISTOGRAM_SECONDS = 3e-3
_REPORT_SECONDS = 1.0  # of sampling between two reports, each of which costs a set of estimates


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True)
class _Batches:
    """Batch i has the stream `first` + i, and `size` replications: one more if i < `larger`."""

    sampler: Sampler
    seed: int
    part: int
    first: int
    size: int
    larger: int
    payoffs: Sequence[Payoff]
    bins: Bins | None

    @property
    def seconds(self) -> float:
        """The counted work of one."""
        return self.size * self.sampler.seconds + _HISTOGRAM_SECONDS * (self.bins is not None)

    def start(self, index: int) -> tuple[np.random.Generator, int]:
        return stream(self.seed, BATCHES, self.part, self.first + index), self.size + (
            index < self.larger
        )

    def __call__(self, index: int) -> Tally:
        return self.sampler.sample(*self.start(index), self.payoffs, self.bins)


@dataclass(frozen=True)
class _Replay:
    """The same batches again, now that VaR is known, so that contributions add up to ES."""

    batches: _Batches
    payoffs: Sequence[Payoff]  # three for each level
    columns: ContributionColumns

    def __call__(self, index: int) -> list[ContributionSums]:
        parts = self.batches.sampler.attribute(*self.batches.start(index), self.payoffs)
        return list(map(self.columns.tally, parts[::3], parts[1::3], parts[2::3]))


class Run:
    """The sampling for one plan."""

    def __init__(
        self,
        sampler: Sampler,
        request: Request,
        seed: int,
        part: int,
        executor: Executor,
        allowance: Allowance,
    ) -> None:
        self.sampler = sampler
        self.model = sampler.model
        self.request = request
        self.seed = seed
        self.part = part
        self.executor = MeteredExecutor(executor)
        self.allowance = allowance
        self.questions = questions(self.model, request)
        self._splits = bool(request.levels and request.contributions)
        self._has_given_up = False
        self._reported_at = 0.0
        self._contribution_error: float | None = None  # the worst, at the latest split

    def outcome(self, effort: Effort) -> Outcome:
        cap = effort.max_replications or 1
        batches, wanted = self._first_round(effort, cap)
        count = 0
        tally = None
        report_progress("sampling")
        while True:
            for more in self.executor(batches, range(count, wanted)):
                tally = more if tally is None else tally + more
                self._report_now_and_then(tally)
            assert tally is not None
            self.allowance.spend((wanted - count) * batches.seconds)
            count = wanted
            contributions = []
            losses, rows, at_var = self._read(tally)
            if not (self.sampler.unweighted or any(row.estimate for row in rows)):
                # Steering that has found nothing by now would find nothing up to the cap.
                effort = replace(effort, precision=None, contribution_precision=None)
            gain = needed_gain(self.model, rows, at_var, effort.precision)
            self._give_up_if_hopeless(batches, count, gain)
            most = self._most_batches(batches, count, cap)
            if losses and self._splits and (gain <= 1 or count >= most):
                report_progress("splitting by loan", self._contribution_error)
                by_level = {
                    a: self._ordered(batches, count, losses, a) for a in self.request.levels
                }
                rows = self._estimates(tally, by_level)
                contributions = self._attribute(batches, count, by_level, rows)
                if precision := effort.contribution_precision:
                    self._contribution_error = worst_contribution_error(contributions)
                    gain = max(gain, self._contribution_error / precision)
                most = min(most, self._most_batches(batches, count, cap))
            if gain <= 1 or count >= most:
                break
            growth = min(_OVERSHOOT * gain**2, _MOST_GROWTH)
            total = min(1 << math.ceil(math.log2(count * batches.size * growth)), cap)
            total = int(min(total, self._affordable(self.sampler.seconds, 0) / _OVERSHOOT))
            is_larger = self.sampler.batch_size(total) > 4 * batches.size
            if growth == _MOST_GROWTH and is_larger and total > 2 * count * batches.size:
                # Starting afresh loses an eighth, and larger batches of Sobol points gain more.
                batches, wanted = self._round(total, batches.first + count)
                count = 0
                tally = None
            else:
                wanted = min(math.ceil(count * growth), most)

        total = count * batches.size + batches.larger
        is_capped = total + batches.size > cap
        caveat = Caveat("precision_not_reached", {"cap": cap} if is_capped else {})
        rows, contributions = with_precision_caveats(
            self.model, rows, contributions, at_var, effort, caveat
        )
        rows = [replace(row, replications=total, cpu_seconds=self.executor.seconds) for row in rows]
        return Outcome(rows, contributions, {"curve": losses.curve()} if losses else {})

    def _affordable(self, seconds: float, done: int) -> float:
        """How many batches or replications of these `seconds` the allowance pays for in all.

        Those that are `done` are paid for, but for their replay.
        """
        return max(self.allowance.left / seconds + done, 0) / (1 + REPLAY_COST * self._splits)

    def _most_batches(self, batches: _Batches, count: int, cap: int) -> int:
        affordable = self._affordable(batches.seconds, count)
        if affordable < _LEAST_GROWTH * count:
            return count
        return int(min((cap - batches.larger) // batches.size, affordable))

    def _give_up_if_hopeless(self, batches: _Batches, count: int, gain: float) -> None:
        """`gain` is the factor by which the errors must still fall. A level keeps its allowance."""
        reachable = math.sqrt(self._affordable(batches.seconds, count) / count)
        if not (self.request.levels or self._has_given_up) and gain > _OUT_OF_REACH * reachable:
            self._has_given_up = True
            self.allowance.whole *= _SHARE_IF_OUT_OF_REACH

    def _report_now_and_then(self, tally: Tally) -> None:
        if self._contribution_error is not None:
            report_progress("sampling for contributions", self._contribution_error)
        elif self.executor.seconds - self._reported_at >= _REPORT_SECONDS:
            self._reported_at = self.executor.seconds
            _, rows, at_var = self._read(tally)
            report_progress("sampling", needed_gain(self.model, rows, at_var, precision=1.0))

    def _read(self, tally: Tally) -> tuple[SampledLoss | None, list[Estimate], dict[float, float]]:
        """The losses, the estimates, and the tail's relative error at each level's VaR."""
        losses = SampledLoss(tally.histogram, self.model) if tally.histogram else None
        rows = self._estimates(tally, dict.fromkeys(self.request.levels, losses) if losses else {})
        at_var = {level: losses.tail_error(level) for level in self.request.levels if losses}
        return losses, rows, at_var

    def _first_round(self, effort: Effort, cap: int) -> tuple[_Batches, int]:
        if effort.precision:
            # Enough to trust the first error bar, and for quasi-random points to pay.
            wanted = np.clip(0.01 / effort.precision**2, 2**12, 2**17)
            wanted = min(
                wanted, max(self._affordable(self.sampler.seconds, 0) / 2, FEWEST_REPLICATIONS)
            )
            total = min(1 << math.ceil(math.log2(wanted)), cap, self.sampler.first_round)
        else:
            total = effort.replications or 1
        return self._round(total, 0)

    def _round(self, total: int, first: int) -> tuple[_Batches, int]:
        count = -(-total // self.sampler.batch_size(total))
        payoffs = [question.payoff for question in self.questions]
        bins = Bins.for_model(self.model) if self.request.needs_curve else None
        size, larger = divmod(total, count)
        return _Batches(
            self.sampler, self.seed, self.part, first, size, larger, payoffs, bins
        ), count

    def _estimates(self, tally: Tally, by_level: dict[float, SampledLoss]) -> list[Estimate]:
        sampler = self.sampler
        rows = []
        for sums, question in zip(tally.means, self.questions, strict=True):
            binomial = sampler.unweighted and question.payoff.is_step
            found = sums.estimate(sampler.no_hit, binomial=binomial, unseen=sampler.unseen)
            rows.append(question.answer(*found))
        return rows + [row for level, own in by_level.items() for row in own.estimates(level)]

    def _ordered(
        self, batches: _Batches, count: int, losses: SampledLoss, level: float
    ) -> SampledLoss:
        """The same sample in bins that are finer about VaR, if its own bin is heavy and mixed."""
        if not losses.unordered_sds(level):
            return losses
        self.allowance.spend(count * batches.seconds)
        closer = replace(batches, bins=losses.bins_about_var(level))
        histogram = reduce(add, self.executor(closer, range(count))).histogram
        assert histogram is not None
        return SampledLoss(histogram, self.model)

    def _attribute(
        self,
        batches: _Batches,
        count: int,
        by_level: dict[float, SampledLoss],
        rows: list[Estimate],
    ) -> list[Contributions]:
        self.allowance.spend(REPLAY_COST * count * batches.seconds)
        started = cpu_clock()
        columns = ContributionColumns(self.model, self.request)
        payoffs = [losses.payoffs(level) for level, losses in by_level.items()]
        replay = _Replay(batches, [payoff for three in payoffs for payoff in three], columns)
        self.executor.seconds += cpu_clock() - started
        totals: list[ContributionSums] = []
        for sums in self.executor(replay, range(count)):
            totals = [a + b for a, b in zip(totals, sums, strict=True)] if totals else sums
        var_rows = [row for row in rows if row.measure == "var"]
        return [
            part
            for var, losses, sums, three in zip(
                var_rows, by_level.values(), totals, payoffs, strict=True
            )
            for part in columns.estimates(
                var,
                sums,
                losses.width_of(three[1]),
                losses.is_lumpy(var.at),
                losses.unordered_sds(var.at),
            )
        ]
