"""How often the 95% intervals hold the truth, on the synthetic books that are shaped like banks'.

The truths are simulated, so an interval counts the truth's error too. Where that error is the
larger, only a bias would show. So the error bars are also held against the spread over seeds.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rarecredit
from benchmarks import bank_books
from benchmarks.bank_books import BookFiles
from benchmarks.bank_truths import BATCHES, LEVEL, BankTruth, bank_truth
from benchmarks.measure import missed, target
from rarecredit.arrays import Floats
from rarecredit.measures.intervals import NORMAL_CRITICAL, critical_value

_BOOKS = {
    "factors": (bank_books.factors, None),
    "factors_t": (bank_books.factors, 4.0),
    "sectors": (bank_books.sectors, None),
    "sectors_t": (bank_books.sectors, 4.0),
}
_WIDENING = critical_value(BATCHES) / NORMAL_CRITICAL  # as the package's errors have it
_PLACES = {"var": slice(0, 1), "es": slice(1, 2), "es_contribution": slice(2, None)}


def _estimated(files: BookFiles, dof: float | None, seed: int) -> Floats:
    """Values and errors of VaR, ES and then the contributions, from `risk` at its defaults."""
    model: dict[str, Any] = {"kind": "t", "dof": dof} if dof else {"kind": "gaussian"}
    model["factor_correlation"] = str(files.correlation)
    results = rarecredit.risk(files.loans, model=model, seed=seed, capital=False, jobs=1)
    totals = results.estimates[results.estimates["level"] == LEVEL].set_index("measure")
    loans = results.contributions[results.contributions["level"] == LEVEL].set_index("id")
    loans = loans.loc[pd.read_csv(files.loans, usecols=["id"])["id"]]
    return np.hstack(
        [
            totals.loc[["var", "es"], ["estimate", "std_error"]].to_numpy(float).T,
            loans[["es_contribution", "std_error"]].to_numpy(float).T,
        ]
    )


def _judged(values: Floats, errors: Floats, truth: BankTruth) -> list[dict[str, Any]]:
    """From (seeds, figures) to a row for each measure."""
    true, unsure = (np.hstack(figures) for figures in truth)
    z = (values - true) / np.hypot(errors, _WIDENING * unsure)
    spread = values.std(axis=0, ddof=1) / np.sqrt(np.square(errors).mean(axis=0))
    return [
        {
            "measure": measure,
            "relative_error": np.median((errors / true)[:, place]),
            "truths_error": np.median((unsure / true)[place]),
            "covered": (np.abs(z[:, place]) <= NORMAL_CRITICAL).mean(),
            "worst_z": np.abs(z[:, place]).max(),
            "spread_over_error": np.sqrt(np.square(spread[place]).mean()),
        }
        for measure, place in _PLACES.items()
    ]


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_BOOKS, default=list(_BOOKS))
    parser.add_argument("--loans", type=int, default=5000)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the truths' draws")
    options = parser.parse_args(arguments)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only:
            shape, dof = _BOOKS[name]
            files = shape(options.loans, Path(folder) / name)
            runs = [_estimated(files, dof, seed + 1) for seed in range(options.seeds)]
            values, errors = np.swapaxes(runs, 0, 1)
            truth = bank_truth(files, dof, options.effort)
            rows += [{"book": name} | row for row in _judged(values, errors, truth)]
    table = pd.DataFrame(rows)
    print(table.to_markdown(index=False, tablefmt="simple", floatfmt=".3g"))
    loans = table[table["measure"] == "es_contribution"]
    # All seeds meet the same truth, so a total gives one draw of its error, and no share.
    target("worst z of VaR or ES", table.drop(loans.index)["worst_z"].max(), most=4)
    target("coverage of ES contributions", loans["covered"].mean(), least=0.93)
    target("their spread over seeds, over their errors", loans["spread_over_error"].max(), most=1.2)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
