"""`auto` against the named methods, on the portfolios that break a single shift."""

from tabulate import tabulate

from benchmarks.hard_cases import HARD_CASES
from benchmarks.measure import tail, target

RIVALS = ("conditional", "mixture", "two_step", "cross_entropy")
REPLICATIONS, SEEDS = 65_536, (1, 2, 3)


def _merit(name: str, method: str) -> float | None:
    """Relative variance times CPU seconds, or None if a run was flagged or missed the truth."""
    case, total = HARD_CASES[name], 0.0
    truth = case.truth["tail"]
    for seed in SEEDS:
        row = tail(case.model, method, case.threshold, REPLICATIONS, seed)
        if row.warnings or abs(row.estimate - truth) > 4 * row.std_error:
            return None
        total += (row.std_error / truth) ** 2 * row.cpu_seconds
    return total


def main() -> None:
    table, worst = [], 0.0
    for name in HARD_CASES:
        auto = _merit(name, "auto") or float("inf")
        costs = [merit and merit / auto for merit in (_merit(name, rival) for rival in RIVALS)]
        table.append([name, *costs])
        worst = max(worst, 1 / min(cost for cost in costs if cost is not None))
    print(tabulate(table, ["cost over auto's", *RIVALS], floatfmt=".2g", missingval="unsound"))
    target("auto's cost over the best named method's, at worst", worst, most=4)
