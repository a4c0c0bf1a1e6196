"""The headline: relative variance times CPU seconds, set-up included, on one core."""

from functools import partial

import numpy as np
from tabulate import tabulate

from benchmarks import baselines
from benchmarks.measure import glasserman_li, merit, tail, target, timed
from rarecredit.methods.factors.modes import find_modes
from rarecredit.models.base import Model
from rarecredit.models.latent import LatentModel

REPLICATIONS = 131_072
GAUSSIAN_LOSSES, T_LOSSES = (548, 2361, 6000, 10_000), (352, 3072, 4684, 9000)
# One run's variance rests on 32 scrambles, and is itself uncertain by a quarter.
SEEDS = range(1, 7)


def _auto(model: Model, threshold: float) -> tuple[float, float, float]:
    """The figure of merit, the cv and the seconds, each averaged over seeds."""
    rows = [tail(model, "auto", threshold, REPLICATIONS, seed) for seed in SEEDS]
    variance = float(np.mean([(row.std_error / row.estimate) ** 2 for row in rows]))
    seconds = float(np.mean([row.cpu_seconds for row in rows]))
    return variance * seconds, (variance * REPLICATIONS) ** 0.5, seconds


def main() -> None:
    gaussian, table = glasserman_li("gaussian"), []
    assert isinstance(gaussian, LatentModel)
    for x in GAUSSIAN_LOSSES:
        # The baseline is given its shift for nothing.
        shift = find_modes(gaussian, x).points[0]
        scores, seconds = timed(
            partial(baselines.two_step, gaussian.portfolio, x, shift, REPLICATIONS, 1)
        )
        cv = scores.std() / scores.mean()
        base, (auto, *more) = cv**2 / REPLICATIONS * seconds, _auto(gaussian, x)
        others = [tail(gaussian, name, x, REPLICATIONS) for name in ("two_step", "crude")]
        gains = [None if row.warnings else base / merit(row) for row in others]
        table.append([x, cv, seconds, *more, base / auto, *gains])
        target(f"gaussian_21 at {x}: auto's gain over NumPy's two-step", base / auto, least=300)
    headers = ["x", "NumPy cv", "s", "auto cv", "s", "gain: auto", "two_step", "crude"]
    print(tabulate(table, headers, floatfmt=".4g", missingval="too few hits"))

    student = glasserman_li("t", dof=3)
    for x in T_LOSSES:
        gain = merit(tail(student, "cross_entropy", x, REPLICATIONS)) / _auto(student, x)[0]
        target(f"t3_21 at {x}: auto's gain over cross_entropy", gain, least=5)
