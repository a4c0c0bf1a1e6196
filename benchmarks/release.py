"""The same work under release 0.2.0 and under this tree, in turns, on the same libraries."""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

import rarecredit

T = TypeVar("T")
COMMIT = "d606b74"
MOST_WORSE = 1.1  # the target for every cost over the release's
# A variance from 32 scrambles is uncertain by a quarter. So seeds are added until a ratio is known
# to 2.5%, or lies three of its standard errors from the target.
_WANTED_ERROR = 0.025
_CLEAR = 3
_ROOT = Path(__file__).resolve().parent.parent


def installed() -> Path:
    """The folder that holds the release, which is taken from the repository's history."""
    folder = _ROOT / "benchmarks" / ".cache" / f"release-{COMMIT}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            archive, target = Path(scratch, "release.tar.gz"), Path(scratch, "installed")
            export = ["git", "archive", "--prefix=release/", "--output", str(archive), COMMIT]
            subprocess.run(export, cwd=_ROOT, check=True)
            install = ["pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps"]
            subprocess.run(
                [sys.executable, "-m", *install, "--target", target, archive], check=True
            )
            target.rename(folder)
    return folder


class Pair:
    """A process for the release and one for this tree. Only one of them works at a time."""

    def __init__(self, workers: list["subprocess.Popen[bytes]"]) -> None:
        self._workers = workers
        self._turn = 0

    def run(self, work: Callable[[], T]) -> tuple[T, T]:
        """The release's result and this tree's. They take turns to go first.

        `work` is pickled, so its module must import under both: from the public API only.
        """
        self._turn = 1 - self._turn
        answers = {}
        for side in (self._turn, 1 - self._turn):
            worker = self._workers[side]
            assert worker.stdin and worker.stdout
            pickle.dump(work, worker.stdin)
            worker.stdin.flush()
            answers[side] = pickle.load(worker.stdout)
        return answers[0], answers[1]


@contextmanager
def side_by_side() -> Iterator[Pair]:
    with ExitStack() as stack:
        workers = []
        for home in (installed(), _ROOT):
            worker = subprocess.Popen(
                # -P keeps the current folder, which may hold this tree, off the path.
                [sys.executable, "-P", "-m", "benchmarks.release", home],
                env=os.environ | {"PYTHONPATH": f"{home}{os.pathsep}{_ROOT}"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            workers.append(stack.enter_context(worker))
        yield Pair(workers)


class CostRatio(NamedTuple):
    """This tree's mean cost over the release's, with its standard error over the seeds."""

    value: float
    std_error: float
    seeds: int

    @classmethod
    def of(cls, costs: Sequence[Sequence[float]]) -> "CostRatio":
        """From the release's cost and this tree's, for each of two seeds or more."""
        before, now = np.transpose(costs)
        ratio = now.mean() / before.mean()
        error = (now - ratio * before).std(ddof=1) / before.mean() / len(costs) ** 0.5
        return cls(ratio, error, len(costs))

    @property
    def is_settled(self) -> bool:
        is_clear = abs(self.value - MOST_WORSE) > _CLEAR * self.std_error
        return is_clear or self.std_error < _WANTED_ERROR

    def label(self, name: str) -> str:
        return f"{name} over the release's (± {self.std_error:.2f}, {self.seeds} seeds)"


def timed_estimates(portfolio: dict[str, Any], **keys: Any) -> pd.DataFrame:
    """`estimate`'s rows on one core, with the whole call's CPU time as `call_seconds`."""
    started = time.process_time()
    results = rarecredit.estimate(portfolio, jobs=1, **keys)
    if results.failures:
        raise RuntimeError(results.failures[0])
    return results.estimates.assign(call_seconds=time.process_time() - started)


def peak_bytes() -> int:
    """Linux hands a parent's peak down through getrusage, but not through /proc."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _serve(home: Path) -> None:
    if Path(rarecredit.__file__).parent.parent != home:
        sys.exit(f"rarecredit was imported from {rarecredit.__file__}, not from {home}.")
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        try:
            work = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        pickle.dump(work(), answers)
        answers.flush()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
