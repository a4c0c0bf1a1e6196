"""How often the 95% intervals hold the truth, on synthetic books from a seeded generator.

`python -m benchmarks.coverage --help` lists the options.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import rarecredit
from benchmarks.checks import NEGLIGIBLE, SHARPER, Row, cpu_timed, judged
from benchmarks.generated.books import MOST_NAMES, draw
from benchmarks.generated.cache import kept_truths, sharper_truths
from benchmarks.generated.inputs import loan_table, options
from benchmarks.generated.law import UNKNOWN
from benchmarks.generated.truth import BASE
from benchmarks.measure import missed, target
from benchmarks.processes import fatal_after, in_processes

SEED, BOOKS = 12, 1000
TIME_LIMIT = 300.0  # CPU seconds. Unlike a book's own time, it counts any compiling.
_SHOWN = 12
_FEATURES = {
    "pools": "largest_pool > 1",
    "1 to 10 loans": "loans <= 10",
    "exposures 6 orders apart or more": "orders >= 6",
    "shorts": "shorts > 0",
    "migration": "ratings > 0",
    "linked LGD": "linked",
    "a horizon": "horizon > 0",
    "a scenario's rows": f"scenario != '{BASE}'",
}


def check_book(
    seed: int,
    index: int,
    most_names: int = MOST_NAMES,
    fatal_seconds: float | None = None,
    **keys: Any,
) -> list[Row]:
    """One row a figure, from `rarecredit.risk` with any further `keys`.

    A run that raises gives one row, whose measure is `run`. A book that a named method refuses
    gives none. `fatal_seconds` is for a process that may be killed.
    """
    book, question = draw(seed, index, most_names)
    truths = kept_truths(book, question)
    # Sensitivities change no other figure, and have a benchmark of their own.
    own = {"seed": index + 1, "jobs": 1, "sensitivities": False}
    keys = options(book, question, truths.threshold) | own | keys
    try:
        with fatal_after(fatal_seconds):
            results, seconds = cpu_timed(partial(rarecredit.risk, loan_table(book), **keys))
    except Exception as error:
        if isinstance(error, rarecredit.InputError) and keys.get("method", "auto") != "auto":
            return []
        return _failed(seed, index, most_names, f"{type(error).__name__}: {error}")
    rows = judged(results, truths)
    if any(row["far_off"] and _is_inexact(row) for row in rows):
        rows = judged(results, sharper_truths(book, question))
    ending = {"cpu_seconds": seconds, "aim_dropped": any("was dropped" in n for n in results.notes)}
    return [{"book": index, **book.traits, **row, **ending} for row in rows]


def _is_inexact(row: Row) -> bool:
    """The truth has an uncertainty that matters, so a finer lattice may move it."""
    return bool(SHARPER * row["uncertainty"] > NEGLIGIBLE * row["total"])


def _failed(
    seed: int, index: int, most_names: int, failure: str, seconds: float = float("nan")
) -> list[Row]:
    figure = {"measure": "run", "subject": "", "scenario": BASE, "chosen": "none"}
    numbers = dict.fromkeys(("estimate", "std_error", "truth"), float("nan"))
    numbers |= {"uncertainty": UNKNOWN.uncertainty, "total": 0.0, "z": 0.0}
    verdict = {"covered": False, "sharp": False, "blunt": True, "far_off": False, "warning": ""}
    ending = {"failure": failure, "cpu_seconds": seconds, "aim_dropped": False}
    traits = draw(seed, index, most_names)[0].traits
    return [{"book": index, **traits, **figure, **numbers, **verdict, **ending}]


def _checked(
    seed: int,
    indices: Iterable[int],
    most_names: int,
    time_limit: float | None,
    processes: int,
    **keys: Any,
) -> Iterator[list[Row]]:
    work = partial(check_book, seed, most_names=most_names, fatal_seconds=time_limit, **keys)
    if not time_limit:
        return in_processes(work, indices, processes)
    failure = f"Its process died, or reached the limit of {time_limit:g} CPU seconds."
    killed = partial(_failed, seed, most_names=most_names, failure=failure, seconds=time_limit)
    return in_processes(work, indices, processes, killed)


def check_books(
    seed: int,
    indices: Iterable[int],
    most_names: int = MOST_NAMES,
    time_limit: float | None = None,
    **keys: Any,
) -> pd.DataFrame:
    """The rows of `check_book`: in this process, or with a `time_limit` in another.

    A small `most_names` makes the books quick.
    """
    books = _checked(seed, indices, most_names, time_limit, 1, **keys)
    return pd.DataFrame([row for rows in books for row in rows])


def _summary(rows: pd.DataFrame) -> dict[str, float]:
    return {
        "rows": len(rows),
        "left_out": rows["blunt"].sum(),
        "covered": rows["covered"][~rows["blunt"]].mean(),
        "sharp": rows["sharp"].sum(),
        "sharp_covered": rows["covered"][rows["sharp"]].mean(),
        "warned": (rows["warning"] != "").mean(),
        "far_off": rows["far_off"].sum(),
    }


def report(rows: pd.DataFrame) -> None:
    books = rows.drop_duplicates("book").sort_values("cpu_seconds", ascending=False)
    rows = rows[rows["measure"] != "run"]
    print("left_out: the truth is unknown, or less sure than the error and than 1% of the total.")
    print("sharp: the truth is ten times surer than the standard error.")
    print("far_off: unwarned, and off by six errors and by 1e-6 of its total.")
    parts = {by: dict(list(rows.groupby(by))) for by in ("measure", "chosen", "model")}
    parts["feature"] = {name: rows.query(condition) for name, condition in _FEATURES.items()}
    for by, named in parts.items():
        table = pd.DataFrame([{by: name, **_summary(part)} for name, part in named.items()])
        _show(f"By {by}", table, ".4g")
    book = ["book", "model", "loans", "largest_pool", "orders", "lgd", "sectors", "stress"]
    figure = ["chosen", "measure", "subject", "scenario", "estimate", "std_error", "truth", "z"]
    worst = rows[rows["far_off"]].sort_values("z", key=abs, ascending=False).drop_duplicates("book")
    if len(worst):
        title = f"The worst figure of the worst of {len(worst)} books with one far off"
        _show(title, worst[[*book[:4], *figure]].head(_SHOWN), ".7g")
    median = books["cpu_seconds"].dropna().median()  # pandas 2 warns if all are missing
    title = f"The slowest of {len(books)} books, whose median took {median:.2f} CPU seconds"
    _show(title, books[[*book, "names", "cpu_seconds"]].head(_SHOWN // 2), ".1f")
    failed = books[books["failure"] != ""]
    for number, failure in zip(failed["book"], failed["failure"], strict=True):
        print(f"Book {number} failed: {failure}")

    target("books that failed", len(failed), most=0)
    target("unwarned figures six errors and 1e-6 of their total off", rows["far_off"].sum(), most=0)
    for measure, covered in rows[rows["sharp"]].groupby("measure")["covered"]:
        target(f"coverage of {measure}, of {len(covered)} sharp", covered.mean(), least=0.93)
    warned = rows["warning"][rows["measure"] == "es_contribution"] != ""
    target("share of ES contributions with a warning", warned.mean(), most=0.01)
    dropped = books["aim_dropped"].mean()
    print(f"share of books whose aim for contributions was dropped, with a note: {dropped:.3f}")
    bounded = rows[rows["warning"].str.contains("too_rare") & (rows["measure"] != "change")]
    target(f"sure bounds that fail, of {len(bounded)}", (~bounded["covered"]).sum(), most=0)
    # Each member of a pool is a name.
    slowest = books["cpu_seconds"][books["names"] <= MOST_NAMES].max()
    target(f"slowest book of up to {MOST_NAMES:,} names, in medians", slowest / median, most=40)


def _show(title: str, table: pd.DataFrame, digits: str) -> None:
    print(f"\n{title}\n{table.to_markdown(index=False, tablefmt='simple', floatfmt=digits)}\n")


def _saved(csv: Path) -> list[Row]:
    texts = "warning", "failure", "subject", "stress"
    rows = pd.read_csv(csv, dtype=dict.fromkeys(texts, object)).fillna(dict.fromkeys(texts, ""))
    return [{str(name): cell for name, cell in row.items()} for row in rows.to_dict("records")]


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description="Coverage on generated books.")
    parser.add_argument("--seed", type=int, default=SEED, help="of the generator")
    parser.add_argument("--books", type=int, default=BOOKS, help="how many, from the first")
    parser.add_argument("--only", type=int, nargs="+", metavar="INDEX", help="in place of --books")
    parser.add_argument("--most-names", type=int, default=MOST_NAMES, help="draws other books")
    parser.add_argument("--method", help="books that it does not fit are left out")
    parser.add_argument("--replications", type=int)
    parser.add_argument(
        "--time-limit", type=float, default=TIME_LIMIT, help="CPU seconds, after which a book fails"
    )
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--csv", type=Path, default=Path(__file__).parent / ".cache/coverage.csv")
    parser.add_argument("--resume", action="store_true", help="keep the books that the CSV has")
    given = parser.parse_args(arguments)
    keys = {key: value for key in ("method", "replications") if (value := getattr(given, key))}
    given.csv.parent.mkdir(parents=True, exist_ok=True)
    rows = _saved(given.csv) if given.resume and given.csv.exists() else []
    done = {row["book"] for row in rows}
    indices = [index for index in given.only or range(given.books) if index not in done]
    limits = given.most_names, given.time_limit, given.processes
    for more in _checked(given.seed, indices, *limits, **keys):
        # Book by book, so that a long run can be watched, or stopped.
        if more:
            mode: Any = "a" if rows else "w"
            table = pd.DataFrame(more, columns=list((rows or more)[0]))
            table.to_csv(given.csv, mode=mode, header=not rows, index=False)
        rows += more
    if not rows:
        sys.exit("The method fits none of these books.")
    report(pd.DataFrame(rows))
    print(f"Every row is in {given.csv}")


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
