"""Three small synthetic books that once had no answer, each beside the example's whole command."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import missed, target

_ROOT = Path(__file__).parents[1]
_HARD = _ROOT / "tests/data/hard"
_EXAMPLE = "risk", _ROOT / "examples/loans.csv"
_RUNS = {
    "four_loans": ("risk", _HARD / "four_loans.csv", "--model", "t", "--level", "0.999"),
    "stressed_bonds": ("run", _HARD / "stressed_bonds.yaml"),
    "benign_scenario": ("run", _HARD / "benign_scenario.yaml"),
}
_ABOUT_AS_LONG = 1.5


def _cpu_seconds(arguments: tuple[str | Path, ...]) -> float:
    """The lesser of two runs, of which the first may have to compile."""

    def so_far() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    times = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "rarecredit", *arguments, "--out", folder, "-j", "1"]
            started = so_far()
            subprocess.run(command, check=True, capture_output=True)
            times.append(so_far() - started)
    return min(times)


def main() -> None:
    example = _cpu_seconds(_EXAMPLE)
    for name, arguments in _RUNS.items():
        seconds = _cpu_seconds(arguments)
        label = f"{name}: {seconds:.1f} CPU seconds over the example's {example:.1f}"
        target(label, seconds / example, most=_ABOUT_AS_LONG)


if __name__ == "__main__":
    main()
    sys.exit(bool(missed))
