"""`optimise` beside cvxpy on simulated scenarios, and on 10,000 loans beside one `risk` run.

It needs the `benchmarks` extra. The books are synthetic.
"""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import rarecredit
from benchmarks import bank_books
from benchmarks.measure import target

_BOOK = Path(__file__).resolve().parent.parent / "tests" / "data" / "margin_book.csv"
_LEVEL, _CORRELATION = 0.99, 0.5
_LEAST_ES = 0.039745  # of the exposure, as SLSQP found it on a separate transform
_SCENARIOS, _LOANS, _REPEATS = 20_000, 10_000, 3


def _simulated_losses(loans: pd.DataFrame) -> np.ndarray:
    rng = np.random.default_rng(1)
    sector, names = pd.factorize(loans["sector"])
    common, *own = rng.standard_normal((1 + len(names), _SCENARIOS))
    factors = np.sqrt(_CORRELATION) * common + np.sqrt(1 - _CORRELATION) * np.array(own)
    loading = loans["loading"].to_numpy()
    noise = rng.standard_normal((_SCENARIOS, len(loans)))
    assets = loading * factors[sector].T + np.sqrt(1 - loading**2) * noise
    return np.asarray((assets < special.ndtri(loans["pd"].to_numpy())) * loans["lgd"].to_numpy())


def _by_cvxpy(loans: pd.DataFrame, losses: np.ndarray) -> tuple[np.ndarray, float]:
    """Rockafellar and Uryasev's linear program: the exposures, and the ES that it reports."""
    import cvxpy

    today = loans["exposure"].to_numpy(float)
    net = (loans["margin"] - loans["pd"] * loans["lgd"]).to_numpy()
    exposure = cvxpy.Variable(len(today), bounds=[0 * today, 2 * today])
    var = cvxpy.Variable()
    es = var + cvxpy.sum(cvxpy.pos(losses @ exposure - var)) / (_SCENARIOS * (1 - _LEVEL))
    limits = [cvxpy.sum(exposure) == today.sum(), net @ exposure >= net @ today]
    reported = cvxpy.Problem(cvxpy.Minimize(es), limits).solve(solver=cvxpy.HIGHS)
    return np.maximum(exposure.value, 0), float(reported)


def _timed(work: Any) -> tuple[Any, float]:
    """With the CPU time of all threads, since `risk` computes in one of its own."""
    started = time.process_time()
    return work(), time.process_time() - started


def _fastest(work: Any) -> tuple[Any, float]:
    """The first run also compiles and imports."""
    return min((_timed(work) for _ in range(_REPEATS)), key=lambda run: run[1])


def _es_row(results: rarecredit.Results) -> "pd.Series[Any]":
    return results.tables["optimisation"].iloc[0]


def _beside_cvxpy() -> None:
    loans = pd.read_csv(_BOOK)
    total = loans["exposure"].sum()
    keys: dict[str, Any] = {"factor_correlation": _CORRELATION, "jobs": 1}
    results, ours = _fastest(lambda: rarecredit.optimise(loans, level=_LEVEL, **keys))
    es = _es_row(results)
    losses = _simulated_losses(loans)
    (exposure, reported), theirs = _fastest(lambda: _by_cvxpy(loans, losses))
    judged = rarecredit.risk(loans.assign(exposure=exposure), levels=[_LEVEL], **keys)
    print(f"{len(loans)} loans, with an ES of {es['before'] / total:.4%} of their exposure")
    after, bound = es[["after", "lower_bound"]] / total
    print(f"  optimise: {after:.4%}, with a lower bound of {bound:.4%}, in {ours:.2f} s")
    true = judged.tables["risk"]["es"].item()
    print(f"  cvxpy: {true / total:.4%}, reported as {reported / total:.4%}, in {theirs:.2f} s")
    for name in ("after", "lower_bound"):
        target(f"  {name}, off the least ES by", abs(es[name] / total / _LEAST_ES - 1), most=1e-3)
    target("  our time over cvxpy's, which leaves out its simulation", ours / theirs, most=1)


def _beside_risk(folder: Path) -> None:
    files = bank_books.sectors(_LOANS, folder)
    loans = pd.read_csv(files.loans)
    expected = loans["pd"] * loans["lgd"]
    premium = np.random.default_rng(1).lognormal(np.log(0.09), 0.35, _LOANS) * np.sqrt(expected)
    loans.assign(margin=(expected + premium).round(5)).to_csv(files.loans, index=False)
    keys: dict[str, Any] = {"factor_correlation": files.correlation, "jobs": 1}
    _, of_risk = _fastest(lambda: rarecredit.risk(files.loans, **keys))
    print(f"{_LOANS:,} loans in {bank_books.SECTORS} sectors: risk takes {of_risk:.2f} s")
    cases: dict[str, Any] = {
        "the default limits": {},
        "limits on obligors, sectors and turnover": {
            "limits": {"obligor": 0.002, "sector": 0.06},
            "turnover": 0.2,
        },
    }
    for name, limits in cases.items():
        results, seconds = _timed(partial(rarecredit.optimise, files.loans, **keys, **limits))
        es = _es_row(results)
        print(f"  {name}: ES falls by {1 - es['after'] / es['before']:.1%}, in {seconds:.2f} s")
        target("    its gap to the lower bound", 1 - es["lower_bound"] / es["after"], most=1e-3)
        target("    its time over that of risk", seconds / of_risk, most=30)


def main() -> None:
    _beside_cvxpy()
    with tempfile.TemporaryDirectory() as folder:
        _beside_risk(Path(folder))


if __name__ == "__main__":
    main()
