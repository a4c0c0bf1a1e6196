"""The same work under release 0.1.0 and under this tree, in turns, on the same libraries."""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import rarecredit

T = TypeVar("T")
COMMIT = "8939141"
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
        self._workers, self._turn = workers, 0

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
