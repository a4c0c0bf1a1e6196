"""What the runner adds to each cell of a large grid: `python -m benchmarks.small_cells`."""

import tempfile
import time
from collections.abc import Callable
from typing import Any

import rarecredit
from rarecredit.config.document import make_config
from rarecredit.grid.planning import make_grid

CELLS = 10_000


def grid(seeds: int) -> dict[str, Any]:
    """100 portfolios of 20 loans, each under this many seeds."""
    return {
        "portfolio": {"kind": "homogeneous", "size": 20, "pd": [n / 500 for n in range(50, 150)]},
        "method": "fixed",
        "thresholds": {"loss": [8]},
        "replications": 100,
        "seed": list(range(seeds)),
    }


def report(step: str, work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    print(f"{step:<44}{seconds:7.1f} s{1000 * seconds / CELLS:8.2f} ms a cell")
    return seconds


def main() -> None:
    config = grid(CELLS // 100)
    with tempfile.TemporaryDirectory() as folder:
        rarecredit.run(grid(1), out=f"{folder}/warm")
        cells = make_grid(make_config(config)).cells
        print(f"{len(cells):,} cells of 100 replications, on one core")
        bare = report("the estimators alone", lambda: [c.job.run(c.model, map) for c in cells])
        whole = report("a run, with its files", lambda: rarecredit.run(config, out=folder, jobs=1))
        report("again, every cell stored", lambda: rarecredit.run(config, out=folder, jobs=1))
        print(f"overhead: {1000 * (whole - bare) / CELLS:.2f} ms a cell")


if __name__ == "__main__":
    main()
