"""The sensitivities of generated books, against differences of their true figures."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import rarecredit
from benchmarks.checks import Row, verdict
from benchmarks.differences import Differences, Oracle, scalings, scalings_of_obligor
from benchmarks.generated.book import Book, Question
from benchmarks.generated.books import draw
from benchmarks.generated.cache import kept_truths
from benchmarks.generated.inputs import loan_table, options
from benchmarks.measure import missed, target
from benchmarks.processes import in_processes

SEED, BOOKS, MOST_NAMES = 11, 100, 100
# A loan's sensitivity has no error of its own, so it is held to this share of ES.
_LOAN_TOLERANCE = 1e-3
_SHARP = 0.01  # the most that a true elasticity may be in doubt, to count as a check


def checked(book: Book, level: float, method: str, oracle: Oracle = kept_truths) -> list[Row]:
    """One row for each elasticity, and for the riskiest obligor's two sensitivities."""
    keys = options(book, Question(level=level), None)
    keys |= {"method": method, "sensitivities": True, "capital": False, "jobs": 1}
    results = rarecredit.risk(loan_table(book), **keys)
    assert not results.failures, results.failures
    table = results.tables["sensitivities"].rename(columns={"elasticity": "estimate"})
    found: dict[tuple[str, str], Any] = {
        (row["input"], row["measure"]): row for row in table.to_dict("records")
    }
    differences = Differences(book, level, oracle)
    rows = []
    for name, scaled in scalings(book).items():
        for measure, truth in differences.elasticities(scaled).items():
            row = verdict(found.get((name, measure), {}), truth, total=1.0)
            rows.append({"input": name, "measure": measure, **row})
    es = abs(differences.figures["es"].value)
    obligor = int(book.obligor[results.contributions["es_contribution"].abs().argmax()])
    own = results.contributions[book.obligor == obligor]
    for column, scaled in scalings_of_obligor(book, obligor).items() if es else ():
        share = own[column].sum() / es if column in own else np.nan
        truth = differences.changes(scaled)["es"] * (1 / es)
        row = verdict({"estimate": share, "std_error": _LOAN_TOLERANCE}, truth, total=1.0)
        rows.append({"input": column, "measure": "one obligor", **row})
    return rows


def _check_book(seed: int, most_names: int, method: str, index: int) -> list[Row]:
    book, question = draw(seed, index, most_names)
    assert question.level
    rows = checked(book, question.level, method)
    return [{"book": index, **book.traits, **row} for row in rows]


def report(rows: pd.DataFrame) -> None:
    """A row with a warning says that it has no value, so only the others are judged."""
    given = rows[(rows["warning"] == "") & np.isfinite(rows["uncertainty"])]
    sharp = given[given["uncertainty"] <= _SHARP]
    sharp = sharp.assign(miss=(sharp["estimate"] - sharp["truth"]).abs())
    features = {
        "sectors": sharp["factors"].str.contains("as sectors") & (sharp["sectors"] > 1),
        "loadings": sharp["factors"].str.contains("loadings"),
        "migration": sharp["ratings"] > 0,
        "a horizon": sharp["horizon"] > 0,
        "linked LGD": sharp["linked"],
        "shorts": sharp["shorts"] > 0,
    }
    parts = [part for by in ("input", "measure", "model") for part in sharp.groupby(by)]
    parts += [(name, sharp[has]) for name, has in features.items()]
    summary = [
        (name, part["book"].nunique(), len(part), part["covered"].mean(), part["miss"].max())
        for name, part in parts
    ]
    table = pd.DataFrame(summary, columns=["", "books", "figures", "covered", "largest miss"])
    print(table.to_markdown(index=False, tablefmt="simple", floatfmt=".3g"))
    columns = ["book", "model", "input", "measure", "estimate", "std_error", "truth", "uncertainty"]
    if len(missing := given[~given["covered"]]):
        print(missing[[*columns, "z"]].to_markdown(index=False, tablefmt="simple", floatfmt=".6g"))
    target(
        "unwarned sensitivities that are missing, or six errors off", given["far_off"].sum(), most=0
    )
    target(f"coverage of {len(sharp):,} sensitivities", sharp["covered"].mean(), least=0.93)


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED, help="of the generator")
    parser.add_argument("--books", type=int, default=BOOKS, help="how many, from the first")
    parser.add_argument("--only", type=int, nargs="+", metavar="INDEX", help="in place of --books")
    parser.add_argument("--most-names", type=int, default=MOST_NAMES, help="draws other books")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args(arguments)
    work = partial(_check_book, given.seed, given.most_names, given.method)
    books = in_processes(work, given.only or range(given.books), given.processes)
    report(pd.DataFrame([row for rows in books for row in rows]))


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
