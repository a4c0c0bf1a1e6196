"""Writes the list of kernels that a first run compiles in a second process.

Run it when a kernel of the tutorial's runs changes its name or its arguments.
"""

import json
import multiprocessing
import tempfile
from typing import Any
from unittest.mock import patch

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


def _needed(options: dict[str, Any]) -> list[str]:
    """The kernels that Python calls, in the order of their first calls. It needs a new process."""
    lines = []
    load = KernelCache.load_overload

    def noting(cache: KernelCache, signature: Any, context: Any) -> Any:
        if jit._compiling.depth == 1:
            arguments = json.dumps(list(map(compile_ahead.described, signature)))
            lines.append(f"{cache.kernel_name} {arguments}\n")
        return load(cache, signature, context)

    with patch.object(KernelCache, "load_overload", noting), tempfile.TemporaryDirectory() as out:
        rarecredit.risk(_LOANS, out=out, jobs=1, **options)
    return lines


def main() -> None:
    """Those that all runs need come first. The second process works backwards, toward the first."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = dict(zip(RUNS, pool.map(_needed, RUNS.values(), chunksize=1), strict=True))
    backwards = dict.fromkeys(line for run in runs.values() for line in reversed(run))
    users = {line: [name for name, run in runs.items() if line in run] for line in backwards}
    lines = sorted(backwards, key=lambda line: -len(users[line]))
    text = "".join(f"{','.join(users[line])} {line}" for line in lines)
    compile_ahead.LIST.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
