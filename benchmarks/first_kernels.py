"""Writes the list of kernels that a first run compiles in a second process.

Run it when a kernel of the tutorial's runs changes its name or its arguments.
"""

import json
import multiprocessing
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numba

import rarecredit
from benchmarks.commands import ROOT
from rarecredit.numerics import compile_ahead, jit
from rarecredit.numerics.kernel_cache import KernelCache

_LOANS = ROOT / "examples" / "loans.csv"
RUNS: dict[str, dict[str, Any]] = {
    "sectors": {"factor_correlation": ROOT / "examples" / "sectors.csv"},
    "t": {"model": "t", "dof": 6, "contributions": False},
    "plain": {},
}


def _needed(options: dict[str, Any]) -> dict[str, float]:
    """The kernels that Python calls, with their seconds of compiling. It needs a new process."""
    seconds = {}
    save = KernelCache.save_overload

    def noting(cache: KernelCache, signature: Any, compiled: Any) -> None:
        if jit._compiling.depth == 1:
            arguments = json.dumps(list(map(compile_ahead.described, signature)))
            seconds[f"{cache.kernel_name} {arguments}"] = time.thread_time() - jit._compiling.since
        save(cache, signature, compiled)

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(numba.config, "CACHE_DIR", folder),
        patch.object(KernelCache, "save_overload", noting),
    ):
        rarecredit.risk(_LOANS, out=Path(folder) / "results", jobs=1, **options)
    return seconds


def main() -> None:
    """Those that all runs need come first, since the run is not known yet: the quickest leading,
    as others call them too. Of the rest, the longest lead."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = dict(zip(RUNS, pool.map(_needed, RUNS.values(), chunksize=1), strict=True))
    seconds = {kernel: each for run in runs.values() for kernel, each in run.items()}

    def users(kernel: str) -> list[str]:
        return [
            name + compile_ahead.FIRST * (kernel == next(iter(run)))
            for name, run in runs.items()
            if kernel in run
        ]

    rising = sorted(seconds, key=seconds.__getitem__)
    common = [kernel for kernel in rising if len(users(kernel)) == len(runs)]
    order = dict.fromkeys([*common, *reversed(rising)])
    text = "".join(f"{','.join(users(kernel))} {kernel}\n" for kernel in order)
    compile_ahead.LIST.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
