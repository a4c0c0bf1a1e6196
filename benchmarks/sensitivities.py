"""What sensitivities add to the CPU time of `risk` with contributions, on synthetic books.

Neither run writes files or finds IRB capital, which would only make the share smaller.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import rarecredit
from benchmarks import bank_books
from benchmarks.checks import cpu_timed
from benchmarks.measure import missed, target

_EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
MOST_ADDED = 0.5


def cases(folder: Path, size: int) -> dict[str, dict[str, Any]]:
    """Each one's keywords. Many factors get a tenth of the loans."""
    example = {"portfolio": _EXAMPLES / "loans.csv"}
    migration = {name: str(_EXAMPLES / f"{name}.csv") for name in ("transitions", "spreads")}
    sectors, factors = (
        {"portfolio": files.loans, "factor_correlation": str(files.correlation)}
        for files in (
            bank_books.sectors(size, folder / "sectors"),
            bank_books.factors(size // 10, folder / "factors"),
        )
    )
    return {
        "978 loans, one factor": example,
        "978 loans, 7 sectors": example | {"factor_correlation": str(_EXAMPLES / "sectors.csv")},
        "200 bonds, migration": {"portfolio": _EXAMPLES / "bonds.csv", **migration},
        f"{size:,} loans, 20 sectors": sectors,
        f"{size:,} loans, 20 sectors, t(4)": sectors | {"model": "t"},
        f"{size:,} loans, CreditRisk+": {
            "portfolio": sectors["portfolio"],
            "model": "creditrisk_plus",
        },
        f"{size // 10:,} loans, 80 factors": factors,
    }


def seconds(keys: dict[str, Any], sensitivities: bool) -> float:
    run = partial(rarecredit.risk, **keys, sensitivities=sensitivities, capital=False, jobs=1)
    results, taken = cpu_timed(run)
    if results.failures or any("left out" in note for note in results.notes):
        raise RuntimeError([*results.failures, *results.notes])
    return taken


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3, help="of which the quickest counts")
    given = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as folder:
        every = cases(Path(folder), given.size)
        seconds(next(iter(every.values())), sensitivities=True)  # for the imports
        for name, keys in every.items():
            without, added = (
                min(seconds(keys, asked) for _ in range(given.repeats)) for asked in (False, True)
            )
            target(
                f"{name}: added to {without:.2f} s", max(added / without - 1, 0), most=MOST_ADDED
            )


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
