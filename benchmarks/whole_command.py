"""The whole of `rarecredit risk` at its defaults, and its reader, beside release 0.2.0.

Times are by the clock, on all cores and with every file written, so the machine should be quiet.
Each figure has a required bound, which is checked, and most have an aim beyond it.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import NormalDist, median

import pandas as pd

from benchmarks import bank_books, reading
from benchmarks.bank_books import BookFiles
from benchmarks.bank_truths import LEVEL, bank_truth
from benchmarks.commands import ROOT, Program, Usage, as_installed
from benchmarks.measure import missed, target
from benchmarks.release import MOST_WORSE, installed, side_by_side
from rarecredit.arrays import Floats
from rarecredit.measures.contributions import Shares

_SMALL = 5_000
_T_MODEL = ("--model", "t", "--dof", "4")
_IMPORTS = "import numpy, scipy.special, pandas, matplotlib, numba, pydantic"
_EXAMPLES = ROOT / "examples"
# The tutorial's commands.
_FIRST_RUNS = {
    "plain": [],
    "sectors": ["--factor-correlation", str(_EXAMPLES / "sectors.csv")],
    "t": ["--model", "t", "--dof", "6", "--no-contributions"],
}
_ROUNDS = 3
# Loans, the points that outweigh the command's fixed cost, and the required gain with its aim.
_MANY_FACTORS = (_SMALL, 8192, 50, 1000), (10 * _SMALL, 2048, 2000, 50_000)
_LONGER = 8  # times those points, on another seed, for a run that stands for the truth

Shape = Callable[[int, Path], BookFiles]


class Bench:
    """The two programs, and the books and measurements that several rows share.

    `largest` is the number of loans that stands for a million. `effort` is that of `bank_truth`.
    """

    def __init__(self, folder: Path, largest: int, limit: float, effort: float) -> None:
        self.folder = folder
        self.largest = largest
        self.effort = effort
        self.out = folder / "results"  # of the latest run
        kernels = ROOT / "benchmarks" / ".cache"
        self.ours = Program(as_installed(folder / "ours"), kernels, limit)
        self.release = Program(installed(), kernels, limit)
        self._books: dict[tuple[Shape, int], BookFiles] = {}

    def book(self, shape: Shape, size: int) -> BookFiles:
        if (shape, size) not in self._books:
            self._books[shape, size] = shape(size, self.folder / f"book{len(self._books)}")
        return self._books[shape, size]

    def risk(self, program: Program, shape: Shape, size: int, *flags: str) -> Usage:
        """A run that finds its kernels compiled: one that had to compile some is run again."""
        arguments = [*self.book(shape, size).arguments, *flags]
        compiled = set(program.kernels.glob("kernels/*"))
        usage = program.risk(arguments, self.out)
        if usage.has_ended and set(program.kernels.glob("kernels/*")) != compiled:
            usage = program.risk(arguments, self.out)
        whose = "this tree" if program is self.ours else "release"
        print(f"  {' '.join([shape.__name__, f'{size:,}', *flags])}, {whose}: {usage}", flush=True)
        return usage

    def relative_errors(self, level: float) -> "pd.Series[float]":
        """Of each loan's ES contribution in the latest run."""
        columns = ["level", "es_contribution", "std_error"]
        loans = pd.read_csv(self.out / "contributions.csv", usecols=columns, engine="pyarrow")
        loans = loans[loans["level"] == level]
        return (loans["std_error"] / loans["es_contribution"]).abs()

    def pandas_seconds(self) -> float:
        """What `pandas.read_csv` takes for the largest book of sectors."""
        path = self.book(bank_books.sectors, self.largest).loans
        fastest = min(reading.by_pandas(path) for _ in range(_ROUNDS))
        print(f"  pandas.read_csv: {fastest}")
        return fastest.seconds


def against_aim(name: str, value: float, aim: float, *, more_is_better: bool = False) -> None:
    """An aim is no check. It is met, or so many times away."""
    away = aim / value if more_is_better else value / aim
    distance = "met" if away <= 1 else f"{away:.2g} times away"
    print(f"{name}: {value:.4g} (aim: {aim:g}, {distance})", flush=True)


def at_most(name: str, value: float, required: float, aim: float) -> None:
    target(name, value, most=required)
    against_aim("  the same", value, aim)


def sectors(bench: Bench) -> None:
    """A million loans in 20 sectors, with files written."""
    for program in (bench.release, bench.ours):
        bench.risk(program, bank_books.sectors, _SMALL)
    before = bench.risk(bench.release, bank_books.sectors, bench.largest)
    tenth = bench.risk(bench.ours, bank_books.sectors, bench.largest // 10)
    bench.risk(bench.ours, bank_books.sectors, bench.largest, "--parquet")
    now = bench.risk(bench.ours, bank_books.sectors, bench.largest)
    target("time over the release's", now.seconds / before.seconds, most=1 / 3)
    against_aim("time over pandas.read_csv's", now.seconds / bench.pandas_seconds(), 10)
    target("memory over the release's", now.peak_gb / before.peak_gb, most=MOST_WORSE)
    target("time for ten times the loans", now.seconds / tenth.seconds, most=12)
    worst = bench.relative_errors(0.999).max(skipna=False) if now.has_ended else math.inf
    target("worst relative error of a loan's ES contribution", worst, most=0.01)


def t_model(bench: Bench) -> None:
    """Sectors under t(4), against this tree's Gaussian run."""
    # On the larger books the release gives no answer.
    bench.risk(bench.release, bank_books.sectors, _SMALL, *_T_MODEL)
    for size in (_SMALL, bench.largest // 10, bench.largest):
        gaussian = bench.risk(bench.ours, bank_books.sectors, size)
        t = bench.risk(bench.ours, bank_books.sectors, size, *_T_MODEL)
        at_most(f"{size:,} loans: time over the Gaussian's", t.seconds / gaussian.seconds, 3, 1.5)
        at_most(f"{size:,} loans: memory over the Gaussian's", t.peak_gb / gaussian.peak_gb, 2, 1.5)


def _contributions(bench: Bench, size: int) -> Shares:
    """Those of ES in the latest run, in the order of the file."""
    ids = pd.read_csv(bench.book(bank_books.factors, size).loans, usecols=["id"])["id"]
    loans = pd.read_csv(bench.out / "contributions.csv", index_col="id").loc[ids]
    return loans["es_contribution"].to_numpy(), loans["std_error"].to_numpy()


def _measured_error(values: Floats, truth: Shares, name: str) -> float:
    """The median loan's relative error, as its distance shows it beyond the truth's own error."""
    true, unsure = truth
    distance = median(abs(values / true - 1)) / NormalDist().inv_cdf(0.75)
    of_truth = median(unsure / true)
    print(f"    from {name}: {distance:.3%}, of which its own error is {of_truth:.3%}")
    return math.sqrt(max(distance**2 - of_truth**2, 0))


def _variance_times_time(
    bench: Bench, program: Program, size: int, truths: dict[str, Shares], *flags: str
) -> float:
    """For the median loan's ES contribution: the stated error, or any larger one that is seen."""
    usage = bench.risk(program, bank_books.factors, size, "--level", str(LEVEL), *flags)
    if not usage.has_ended:
        return math.inf
    values, errors = _contributions(bench, size)
    stated = median(abs(errors / values))
    print(f"    stated error: {stated:.3%}")
    measured = [_measured_error(values, truth, name) for name, truth in truths.items()]
    return float(max(stated, *measured) ** 2 * usage.cpu_seconds)


def many_factors(bench: Bench) -> None:
    """Loans with their own loadings on 80 factors: at the defaults, and at a chosen precision."""
    for size, points, required, aim in _MANY_FACTORS:
        size = min(size, bench.largest)
        simulated = bank_truth(bench.book(bank_books.factors, size), effort=bench.effort)
        # A simulation shares no code, but is too rough to show the errors of the better runs.
        longer = "--replications", str(_LONGER * points), "--seed", "2", "--no-capital"
        bench.risk(bench.ours, bank_books.factors, size, "--level", str(LEVEL), *longer)
        truths = {
            "the simulation": (simulated.values.contributions, simulated.std_errors.contributions),
            "the long run": _contributions(bench, size),
        }
        cost = partial(_variance_times_time, bench, size=size, truths=truths)
        before = cost(bench.release)
        print(f"{size:,} loans: gain at the defaults: {before / cost(bench.ours):.4g}")
        chosen = _variance_times_time(bench, bench.ours, size, truths, f"--replications={points}")
        target(f"{size:,} loans: gain in variance x CPU time", before / chosen, least=required)
        against_aim("  the same", before / chosen, aim, more_is_better=True)


def million_factors(bench: Bench) -> None:
    """A million loans with 80 columns of loadings. The release gives no answer."""
    tenth = bench.risk(bench.ours, bank_books.factors, bench.largest // 10)
    one_core = bench.risk(bench.ours, bank_books.factors, bench.largest, "--jobs", "1")
    now = bench.risk(bench.ours, bank_books.factors, bench.largest, "--jobs", "2")
    typical = bench.relative_errors(0.999).median() if now.has_ended else math.inf
    target("relative error of the median loan's ES contribution", typical, most=0.01)
    target("peak GB", max(now.peak_gb, one_core.peak_gb), most=4)
    target("time for ten times the loans", now.seconds / tenth.seconds, most=12)
    target("speed-up of two cores", one_core.seconds / now.seconds, least=1.7)


def _read(name: str, work: Callable[[], reading.Read]) -> tuple[float, float]:
    """The seconds of the release and of this tree, each its fastest."""
    with side_by_side() as pair:
        runs = [pair.run(work) for _ in range(2)]
    before, now = (min(side) for side in zip(*runs, strict=True))
    if before.digest != now.digest:
        sys.exit(f"{name}: the two read different loans.")
    print(f"  {name}, release: {before}\n  {name}, this tree: {now}", flush=True)
    return before.seconds, now.seconds


def plain_rows(bench: Bench) -> None:
    """`read_portfolio` of a million plain rows, against `pandas.read_csv`."""
    path = bench.book(bank_books.sectors, bench.largest).loans
    parquet = path.with_suffix(".parquet")
    pd.read_csv(path).to_parquet(parquet)
    floor = bench.pandas_seconds()
    for name, work, required, aim in (
        ("CSV", partial(reading.by_rarecredit, path, {}), 3, 1.5),
        ("DataFrame", partial(reading.by_rarecredit, path, {}, as_frame=True), 1.5, 0.5),
        ("Parquet", partial(reading.by_rarecredit, parquet, {}), 1.5, 0.5),
    ):
        _, seconds = _read(name, work)
        at_most(f"{name}: time over pandas.read_csv's", seconds / floor, required, aim)


def other_forms(bench: Bench) -> None:
    """`read_portfolio` of files that are formatted, packed or joined."""
    for size in (_SMALL, bench.largest // 4):
        for form, (path, options) in reading.other_forms(bench.folder, size).items():
            name = f"{size:,} rows, {form}"
            before, now = _read(name, partial(reading.by_rarecredit, path, options))
            target(f"{name}: time over the release's", now / before, most=MOST_WORSE)


def first_run(bench: Bench) -> None:
    """The tutorial's runs with no kernel compiled yet, against the imports that none can avoid."""
    floor = median(bench.ours.python("-c", _IMPORTS).seconds for _ in range(2 * _ROUNDS + 1))
    print(f"  imports: {floor:.2f} s")
    for name, flags in _FIRST_RUNS.items():
        arguments = [str(_EXAMPLES / "loans.csv"), *flags]
        release = replace(bench.release, kernels=bench.folder / f"release-{name}")
        print(f"  {name}, release: {release.risk(arguments, bench.out)}")
        first, later = [], []
        for number in range(_ROUNDS):
            fresh = replace(bench.ours, kernels=bench.folder / f"ours-{name}-{number}")
            first.append(fresh.risk(arguments, bench.out))
            later.append(fresh.risk(arguments, bench.out))
        cold, warm = (sorted(runs)[_ROUNDS // 2] for runs in (first, later))
        print(f"  {name}, this tree: {cold}; and then {warm}")
        at_most(f"{name}: first run over the imports", cold.seconds / floor, 8, 4)
        if not flags:
            target(f"{name}: later runs over the imports", warm.seconds / floor, most=3.5)


ROWS: list[Callable[[Bench], None]] = [
    sectors,
    t_model,
    many_factors,
    million_factors,
    plain_rows,
    other_forms,
    first_run,
]


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[row.__name__ for row in ROWS])
    parser.add_argument("--loans", type=int, default=1_000_000, help="of the largest books")
    parser.add_argument("--limit", type=float, default=300, help="seconds that a command may take")
    parser.add_argument("--effort", type=float, default=4.0, help="multiplies the truths' draws")
    options = parser.parse_args(words)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.loans, options.limit, options.effort)
        for row in ROWS:
            if not options.only or row.__name__ in options.only:
                print(f"\n{row.__name__}: {row.__doc__}", flush=True)
                row(bench)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
