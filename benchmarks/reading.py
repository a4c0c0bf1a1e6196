"""Reading loan files of several forms. The release's workers import this too."""

import gzip
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import rarecredit


class Read(NamedTuple):
    """`seconds` are by the clock. `digest` tells whether two readings gave the same loans."""

    seconds: float
    cpu_seconds: float
    digest: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.3f} s, {self.cpu_seconds:.3f} CPU s"


def by_pandas(path: Path) -> Read:
    started, cpu_started = time.perf_counter(), time.process_time()
    pd.read_csv(path)
    return Read(time.perf_counter() - started, time.process_time() - cpu_started)


def by_rarecredit(path: Path, options: dict[str, Any], as_frame: bool = False) -> Read:
    """With `as_frame`, pandas has read the file before the clock starts."""
    source = pd.read_csv(path, float_precision="round_trip") if as_frame else path
    read_portfolio = rarecredit.read_portfolio  # imports it
    started, cpu_started = time.perf_counter(), time.process_time()
    portfolio = read_portfolio(source, **options)
    seconds = time.perf_counter() - started
    return Read(seconds, time.process_time() - cpu_started, portfolio.digest)


def other_forms(folder: Path, rows: int) -> dict[str, tuple[Path, dict[str, Any]]]:
    """Files of four loans an obligor, with their reading options.

    `formatted` has semicolons, decimal commas, thousands points, euro and percent signs.
    """
    rng = np.random.default_rng(1)
    exposures = rng.lognormal(11, 1.5, rows)
    lgds = rng.random(rows)
    pds = rng.uniform(0.0001, 0.1, rows // 4)
    lines = {
        "plain": ["id,obligor,sector,exposure,pd,lgd"],
        "formatted": ["id;obligor;sector;exposure;pd;lgd"],
        "loans": ["id,obligor,exposure,lgd"],
        "issuers": ["obligor,sector,pd", *(f"C{k},S{k % 20},{p:.7f}" for k, p in enumerate(pds))],
    }
    swap = str.maketrans(".,", ",.")
    for row, (exposure, lgd) in enumerate(zip(exposures, lgds, strict=True)):
        k = row % len(pds)
        lines["plain"].append(f"L{row},C{k},S{k % 20},{exposure:.2f},{pds[k]:.7f},{lgd:.3f}")
        lines["loans"].append(f"L{row},C{k},{exposure:.2f},{lgd:.3f}")
        line = f"L{row};C{k};S{k % 20};{exposure:,.2f} €;{pds[k]:.5%};{lgd:.1%}"
        lines["formatted"].append(line.translate(swap))
    for name, texts in lines.items():
        (folder / f"{name}.csv").write_text("\n".join(texts), encoding="utf-8")
    (folder / "plain.gz").write_bytes(gzip.compress((folder / "plain.csv").read_bytes(), 1))
    join = {"join": [{"file": str(folder / "issuers.csv"), "on": "obligor"}]}
    return {
        "formatted": (folder / "formatted.csv", {}),
        "gzip": (folder / "plain.gz", {}),
        "joined": (folder / "loans.csv", join),
    }
