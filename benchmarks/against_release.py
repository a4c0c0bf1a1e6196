"""The cases of `speed` and `efficiency`, under release 0.2.0 and under this tree."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from benchmarks.efficiency import GAUSSIAN_LOSSES, REPLICATIONS, T_LOSSES
from benchmarks.measure import missed, target
from benchmarks.release import MOST_WORSE, CostRatio, Pair, side_by_side, timed_estimates

_LEAST_SEEDS = 6
_MOST_SEEDS = 200


@dataclass(frozen=True)
class Case:
    """Judged by CPU time, or with `variance` by relative variance times CPU time."""

    model: str
    method: str
    loss: int
    replications: int
    variance: bool = False

    def __str__(self) -> str:
        cost = "variance x time" if self.variance else "time"
        return f"{self.method}, {self.model} at {self.loss}: {cost}"

    def costs(self, pair: Pair, seed: int) -> list[float]:
        model: Any = {"kind": "t", "dof": 3} if self.model == "t" else self.model
        work = partial(
            timed_estimates,
            {"kind": "glasserman_li"},
            model=model,
            method=self.method,
            thresholds={"loss": [self.loss]},
            replications=self.replications,
            seed=seed,
        )
        rows = (table.iloc[0] for table in pair.run(work))
        return [r["cpu_seconds"] * (r["relative_error"] ** 2 if self.variance else 1) for r in rows]


CASES = [
    Case("independent", "zv_hybrid", 440, 100_000),
    Case("gaussian", "crude", 2361, 1_000_000),
    Case("gaussian", "two_step", 2361, 131_072),
    Case("gaussian", "splitting", 2361, 10),
    # Crude sampling's variance is the problem's own, and its estimate rests on a few hits.
    *(
        Case("gaussian", method, loss, REPLICATIONS, variance=method != "crude")
        for method in ("auto", "two_step", "crude")
        for loss in GAUSSIAN_LOSSES
    ),
    *(
        Case("t", method, loss, REPLICATIONS, variance=True)
        for method in ("auto", "cross_entropy")
        for loss in T_LOSSES
    ),
]


def _ratio(case: Case, pair: Pair, most_seeds: int) -> CostRatio:
    case.costs(pair, 0)  # Loads the kernels.
    costs = [case.costs(pair, seed) for seed in range(1, min(_LEAST_SEEDS, most_seeds) + 1)]
    while len(costs) < most_seeds and not CostRatio.of(costs).is_settled:
        costs.append(case.costs(pair, len(costs) + 1))
    return CostRatio.of(costs)


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases whose name holds it")
    parser.add_argument("--most-seeds", type=int, default=_MOST_SEEDS, help="at least 2")
    options = parser.parse_args(arguments)
    cases = [case for case in CASES if options.only in str(case)]
    # A process that has compiled is left with another heap, and so with other page faults.
    with side_by_side() as pair:
        for case in cases:
            replace(case, replications=min(case.replications, 4096)).costs(pair, 0)
    with side_by_side() as pair:
        for case in cases:
            ratio = _ratio(case, pair, options.most_seeds)
            target(ratio.label(str(case)), ratio.value, most=MOST_WORSE)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
