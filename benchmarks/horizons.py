"""What a horizon costs beside one year, and tranche spreads beside FinancePy's exact recursion.

FinancePy pins its own numba, so it gets an environment of its own. FINANCEPY_PYTHON names that
environment's interpreter. The spreads are also held to 0.4 s, with or without it.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import bank_books
from benchmarks.measure import missed, target
from benchmarks.release import timed_estimates

_LIFETIME_BOOK = Path(__file__).parents[1] / "tests" / "data" / "lifetime_book.csv"
_LIFETIME_ES = 51_959.07  # at 99.9%, from a transform that shares no code with ours
_LARGE, _LONGEST = 100_000, 30
_TRANCHES = [[0, 0.03], [0.03, 0.06], [0.06, 0.09], [0.09, 0.12], [0.12, 0.22], [0.22, 1]]
_POOL = {"names": 125, "lgd": 0.6, "correlation": 0.3, "years": 5, "dates": 20, "rate": 0.05}
_MOST_SECONDS = 0.4

# Each tranche's expected loss at each date, on 50 nodes, which give seven digits here.
_IN_FINANCEPY = """
import contextlib, json, sys, time
import numpy as np
with contextlib.redirect_stdout(sys.stderr):
    from financepy.models.gauss_copula_onefactor import tranche_surv_prob_recursion
pool, hazards, tranches = json.load(sys.stdin)
size = pool["names"]
terms = np.full(size, 1 - pool["lgd"]), np.full(size, pool["correlation"] ** 0.5), 50
dates = np.linspace(0, pool["years"], pool["dates"] + 1)[1:]
seconds = []
for _ in range(4):
    started = time.process_time()
    lost = [
        [
            1 - tranche_surv_prob_recursion(
                float(low), float(high), size, np.exp(-date * np.array(hazards)), *terms
            )
            for low, high in tranches
        ]
        for date in dates
    ]
    seconds.append(time.process_time() - started)
print(json.dumps([min(seconds), lost[-1]]))
"""


def _quickest(runs: int, portfolio: Any, **keys: Any) -> tuple[pd.DataFrame, float]:
    """The first run may load kernels."""
    found = [timed_estimates(portfolio, **keys) for _ in range(runs)]
    return found[-1], min(rows["call_seconds"].iloc[0] for rows in found)


def _beside_one_year(
    name: str, file: Path, model: dict[str, Any], horizon: int, runs: int, most: float
) -> float:
    """Returns ES at the horizon."""
    keys = {"portfolio": {"file": str(file)}, "levels": [0.999], "precision": 1e-4}
    _, yearly = _quickest(runs, model=model, **keys)
    rows, seconds = _quickest(runs, model=model | {"horizon": horizon}, **keys)
    es = rows[rows["measure"] == "es"].iloc[0]
    print(f"{name}: ES {es['estimate']:,.2f} ± {es['std_error']:.2g} in {seconds:.3f} s")
    target(f"  in runs of one year, which takes {yearly:.3f} s", seconds / yearly, most=most)
    return float(es["estimate"])


def lifetime_book() -> None:
    model = {"kind": "gaussian", "factor_correlation": 0.5}
    es = _beside_one_year("The lifetime book", _LIFETIME_BOOK, model, 5, runs=6, most=3)
    target("  its relative error", abs(es / _LIFETIME_ES - 1), most=1e-4)


def large_book(size: int = _LARGE) -> None:
    """Each loan has its own pd, and repays over 1 to 30 years. Losses are discounted."""
    with tempfile.TemporaryDirectory() as folder:
        files = bank_books.sectors(size, Path(folder))
        rng = np.random.default_rng(1)
        loans = pd.read_csv(files.loans).assign(
            maturity=rng.uniform(1, _LONGEST, size).round(2), amortisation="linear"
        )
        model = {"kind": "gaussian", "asset_correlation": 0.2, "discount_rate": 0.03}
        model |= {"factor_correlation": str(files.correlation)}
        for lgd, table in (("fixed", loans.drop(columns="lgd_sd")), ("random", loans)):
            table.to_csv(files.loans, index=False)
            name = f"{size:,} loans in {bank_books.SECTORS} sectors, {lgd} LGDs, {_LONGEST} years"
            _beside_one_year(name, files.loans, model, _LONGEST, runs=2, most=5)


def tranches() -> None:
    hazards = np.geomspace(0.002, 0.04, int(_POOL["names"]))
    pool: Any = pd.DataFrame({"exposure": 1.0, "hazard_rate": hazards, "lgd": _POOL["lgd"]})
    model = {"kind": "gaussian", "asset_correlation": _POOL["correlation"]}
    model |= {"horizon": _POOL["years"], "periods_per_year": int(_POOL["dates"] / _POOL["years"])}
    rows, seconds = _quickest(
        4, pool, model=model | {"discount_rate": _POOL["rate"]}, tranches=_TRANCHES
    )
    spreads = 1e4 * rows[rows["measure"] == "tranche_spread"]["estimate"]
    print(f"Six tranches on 20 dates, in bp: {', '.join(f'{each:.2f}' for each in spreads)}")
    target("  seconds", seconds, most=_MOST_SECONDS)
    if python := os.environ.get("FINANCEPY_PYTHON"):
        asked = json.dumps([_POOL, hazards.tolist(), _TRANCHES])
        answer = subprocess.run(
            [python, "-c", _IN_FINANCEPY], input=asked, capture_output=True, text=True, check=True
        )
        their_seconds, theirs = json.loads(answer.stdout)
        ours = rows[rows["measure"] == "tranche_loss"]["estimate"]
        target("  largest gap to FinancePy's losses", np.abs(ours - theirs).max(), most=1e-4)
        target(f"  in FinancePy's time, {their_seconds:.3f} s", seconds / their_seconds, most=1)


def main() -> None:
    lifetime_book()
    large_book()
    tranches()


if __name__ == "__main__":
    main()
    sys.exit(bool(missed))
