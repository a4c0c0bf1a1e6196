"""`python -m benchmarks [NAME]...` runs the named benchmarks, or all. Status 1: a missed target."""

import importlib
import sys

from threadpoolctl import threadpool_limits

from benchmarks.measure import missed

NAMES = (
    "speed",
    "efficiency",
    "costs",
    "vector_kernels",
    "guides",
    "scale",
    "whole_command",
    "migration",
    "horizons",
    "scenarios",
    "capital",
    "optimise",
    "rivals",
    "against_release",
    "coverage",
    "bank_coverage",
    "hard_books",
    "hard_runs",
    "fit_coverage",
    "sector_coverage",
    "sensitivity_coverage",
    "sensitivities",
    "small_cells",
    "contributions",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        module = importlib.import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            module.main()
    sys.exit(bool(missed))
