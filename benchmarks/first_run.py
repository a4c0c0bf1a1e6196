"""The wait for a first report, beside the imports that no such program can avoid.

Times are those of whole processes by the clock, so the machine should be quiet. CPU time would
count the idle spinning of BLAS threads, which flatters the ratio. The package is copied and byte-
compiled, as pip leaves it.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.measure import target

ROOT = Path(__file__).parents[1]
IMPORTS = "import numpy, scipy.special, pandas, matplotlib, numba, pydantic"
ROUNDS = 5


def _seconds(folder: Path, kernels: Path, *arguments: str) -> float:
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(kernels)}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - started


def main() -> None:
    risk = "-m", "rarecredit", "risk", str(ROOT / "examples" / "loans.csv"), "--out"
    imports, first, later = [], [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        package = folder / "rarecredit"
        shutil.copytree(ROOT / "rarecredit", package, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(package, quiet=1)
        for number in range(ROUNDS):
            kernels = folder / f"kernels{number}"
            imports.append(_seconds(folder, kernels, "-c", IMPORTS))
            first.append(_seconds(folder, kernels, *risk, f"first{number}"))
            imports.append(_seconds(folder, kernels, "-c", IMPORTS))
            later.append(_seconds(folder, kernels, *risk, f"later{number}"))
    floor, cold, warm = map(median, (imports, first, later))
    print(f"imports {floor:.2f} s, first run {cold:.2f} s, later runs {warm:.2f} s")
    target("first run, times the imports", cold / floor, most=8)
    target("later runs, times the imports", warm / floor, most=3.5)


if __name__ == "__main__":
    main()
