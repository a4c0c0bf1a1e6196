"""How often the 95% intervals of `fit --sectors` hold the truth, on synthetic histories."""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.checks import Row
from benchmarks.measure import missed, target
from benchmarks.processes import in_processes
from rarecredit import fit
from rarecredit.calibration import History

YEARS, SECTORS, HISTORIES = 25, 5, 200


def one_history(seed: int) -> list[Row]:
    """One row for each correlation: the sectors' own, and those of their factors.

    The pds run from 0.3% to 10%, asset correlations from 3% to 30%, and cohorts from 100 to 20,000.
    The factors load on two common ones, so that their correlations run from below 0 to near 1.
    """
    rng = np.random.default_rng(seed)
    ranges = (0.003, 0.1), (0.03, 0.3), (100, 20_000)
    pds, asset, sizes = (stats.loguniform(*ends).rvs(SECTORS, rng) for ends in ranges)
    angles = rng.uniform(-1, 1, SECTORS)
    loadings = np.array([np.cos(angles), np.sin(angles)]) * np.sqrt(rng.uniform(0.3, 1, SECTORS))
    matrix = np.where(np.eye(SECTORS, dtype=bool), 1, loadings.T @ loadings)
    factors = rng.standard_normal((YEARS, SECTORS)) @ np.linalg.cholesky(matrix).T
    rates = special.ndtr((special.ndtri(pds) - np.sqrt(asset) * factors) / np.sqrt(1 - asset))
    obligors = np.rint(sizes * rng.uniform(0.8, 1.2, (YEARS, SECTORS))).astype(int)
    names = list(map(str, range(SECTORS)))
    found = fit(History.from_counts(obligors, rng.binomial(obligors, rates), names), sectors=True)
    own = found.table[found.table["parameter"] == "asset_correlation"]
    first, second = (found.pairs[column].astype(int) for column in ("sector", "other_sector"))
    return [
        {"correlation": kind, "truth": true, "covered": low <= true <= high, "width": high - low}
        for kind, rows, truths in (
            ("asset", own, asset[own["sector"].astype(int)]),
            ("factor", found.pairs, matrix[first, second]),
        )
        for low, high, true in zip(rows["ci_low"], rows["ci_high"], truths, strict=True)
    ]


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=HISTORIES)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args(arguments)
    found = in_processes(one_history, range(options.histories), options.processes)
    rows = pd.DataFrame([row for own in found for row in own])
    for kind, own in rows.groupby("correlation"):
        thirds = pd.qcut(own["truth"], 3, ["lowest third", "middle third", "highest third"])
        by_truth = own.groupby(thirds, observed=True)
        table = by_truth.agg(covered=("covered", "mean"), median_width=("width", "median"))
        print(table.reset_index().to_markdown(index=False, tablefmt="simple", floatfmt=".3f"))
        target(f"coverage of {len(own):,} {kind} correlations", own["covered"].mean(), least=0.9)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
