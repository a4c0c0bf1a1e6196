"""How often `auto`'s 95% intervals hold the truth, on the portfolios that break a single shift."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from benchmarks.hard_cases import HARD_CASES
from benchmarks.measure import target
from rarecredit.measures.records import Effort, Request
from rarecredit.methods import METHODS
from rarecredit.methods.solve import solve

SEEDS, REPLICATIONS = 400, 4096


def _study(name: str) -> tuple[list[float], float, str]:
    """Coverage of tail, VaR and ES; the t-value of the tail's mean error; the methods chosen."""
    threadpool_limits(1)
    case = HARD_CASES[name]
    truth, request = np.array(list(case.truth.values())), Request((case.threshold,), (case.level,))
    runs = [
        solve(case.model, METHODS["auto"](), request, Effort(REPLICATIONS), seed=seed).estimates[:3]
        for seed in range(SEEDS)
    ]
    low, value, high = np.transpose(
        [[(r.ci_low, r.estimate, r.ci_high) for r in run] for run in runs], (2, 0, 1)
    )
    errors = value[:, 0] - truth[0]
    chosen = ", ".join(sorted({row.chosen for run in runs for row in run}))
    covered = ((low <= truth) & (truth <= high)).mean(axis=0)
    return covered.tolist(), float(errors.mean() / errors.std() * SEEDS**0.5), chosen


def main() -> None:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        studies = dict(zip(HARD_CASES, pool.map(_study, HARD_CASES), strict=True))
    table = [[name, *covered, bias, chosen] for name, (covered, bias, chosen) in studies.items()]
    headers = ["portfolio", "tail", "VaR", "ES", "t of the mean", "chosen"]
    print(tabulate(table, headers, floatfmt=("", ".1%", ".1%", ".1%", ".1f")))
    target("lowest coverage", min(min(covered) for covered, _, _ in studies.values()), least=0.92)
