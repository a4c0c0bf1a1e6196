"""Ten times the obligors, and twice the cores. Each run has its own process, for its memory."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import rarecredit
from benchmarks.measure import target
from rarecredit.portfolio.portfolio import Portfolio


def independent_book(size: int) -> Portfolio:
    """Synthetic, with lognormal exposures."""
    rng = np.random.default_rng(0)
    return Portfolio.from_arrays(rng.uniform(0.002, 0.02, size), rng.lognormal(0, 1, size))


def factor_book(size: int) -> Portfolio:
    """Synthetic: every obligor has its own pd, exposure and loadings on 50 factors."""
    rng = np.random.default_rng(0)
    loadings = rng.random((50, size)) ** 8
    loadings[0] = 1.2
    loadings *= rng.uniform(0.3, 0.6, size) / np.linalg.norm(loadings, axis=0)
    named = {f"f{index}": column for index, column in enumerate(loadings)}
    pd = np.exp(rng.uniform(np.log(3e-4), np.log(0.05), size))
    return Portfolio.from_arrays(pd, rng.lognormal(0, 1, size), loadings=named)


CASES: dict[str, tuple[Any, dict[str, Any]]] = {
    "independent, 8 sigma": (
        independent_book,
        {"method": "zv_saddlepoint", "thresholds": {"sigma": [8]}},
    ),
    "50 factors, 99.9% with contributions": (
        factor_book,
        {"model": "gaussian", "levels": [0.999], "contributions": True},
    ),
}


def _run(name: str, size: int, jobs: int, effort: dict[str, Any]) -> tuple[float, float, float]:
    """Wall seconds, the worst relative error, and the peak memory in MB."""
    build, keys = CASES[name]
    rarecredit.estimate(build(2500), replications=64, **keys)  # loads the compiled kernels
    portfolio, started = build(size), time.perf_counter()
    result = rarecredit.estimate(portfolio, jobs=jobs, **keys, **effort)
    seconds, peak = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    return seconds, float(result.estimates["relative_error"].max()), peak / 1024


def _alone(name: str, size: int, jobs: int, **effort: Any) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, error, peak = pool.submit(_run, name, size, jobs, effort).result()
    print(f"{name}: {size:,} obligors, {effort}, {jobs} core(s): {seconds:.1f} s, {peak:.0f} MB")
    return seconds, error, peak


def main() -> None:
    for name in CASES:
        small, large = (_alone(name, size, 1, precision=0.01) for size in (10_000, 100_000))
        target("  relative error at 100,000", large[1], most=0.01)
        target("  time for ten times the obligors", large[0] / small[0], most=15)
        target("  peak MB", large[2], most=1000)
    # Binding the model and tuning use one core, which weighs more in the shorter cell.
    both = _alone(name, 100_000, 2, precision=0.01)
    target("  peak MB", both[2], most=1000)
    target("  speed-up of two cores, at 1%", large[0] / both[0], least=1.7)
    one, two = (_alone(name, 100_000, jobs, replications=16_384)[0] for jobs in (1, 2))
    target("  speed-up of two cores, at 16,384 replications", one / two, least=1.7)
