"""Whole commands, run and measured as a user would: each in a process of its own."""

import compileall
import json
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]

# Linux hands a parent's peak memory down to its child, so a small process starts the command.
_STARTER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
try:
    subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL, timeout=float(sys.argv[1]), check=True)
    seconds = time.perf_counter() - started
except subprocess.TimeoutExpired:
    seconds = float("inf")
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, used.ru_utime + used.ru_stime, peak / 1e9]))
"""


class Usage(NamedTuple):
    """`seconds` are by the clock, and infinite for a command that was ended at its limit."""

    seconds: float
    cpu_seconds: float
    peak_gb: float

    @property
    def has_ended(self) -> bool:
        return math.isfinite(self.seconds)

    def __str__(self) -> str:
        if not self.has_ended:
            return f"no answer after {self.cpu_seconds:.0f} CPU s"
        return f"{self.seconds:.2f} s, {self.cpu_seconds:.2f} CPU s, {self.peak_gb:.2f} GB"


@dataclass(frozen=True)
class Program:
    """The package in the folder `home`, whose compiled kernels are kept in `kernels`."""

    home: Path
    kernels: Path
    limit: float  # in seconds, after which a command is ended

    def python(self, *arguments: str) -> Usage:
        environment = os.environ | {
            "PYTHONPATH": str(self.home),
            "NUMBA_CACHE_DIR": str(self.kernels),
        }
        command = [sys.executable, "-c", _STARTER, str(self.limit), sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=self.home, env=environment, capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return Usage(*json.loads(done.stdout))

    def risk(self, arguments: Sequence[str], out: Path) -> Usage:
        """`rarecredit risk` into a new folder, which is left for the caller to read."""
        shutil.rmtree(out, ignore_errors=True)
        return self.python("-m", "rarecredit", "risk", *arguments, "--out", str(out))


def as_installed(folder: Path) -> Path:
    """A copy of this tree's package, byte-compiled as pip leaves it."""
    package = folder / "rarecredit"
    shutil.copytree(ROOT / "rarecredit", package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(package, quiet=1)
    return folder
