"""What capital and the committee's page add to a run of a million loans in 20 sectors.

Times are CPU seconds on one core, with the kernels loaded. Computing is the cell itself.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import sector_books
from benchmarks.measure import missed, target
from rarecredit.config.document import make_config
from rarecredit.errors import as_keyword
from rarecredit.grid.planning import make_grid
from rarecredit.reporting.page.overview import make_overview
from rarecredit.reporting.page.rendering import render_page
from rarecredit.reporting.report import make_report
from rarecredit.running.capital import assess_capital
from rarecredit.running.findings import gather
from rarecredit.running.local import run_locally
from rarecredit.running.provenance import provenance
from rarecredit.running.runner import Listener, compute

_WARM_UP, _LGD_SD = 5000, 0.25


def _measure(file: Path, model: dict[str, Any]) -> tuple[float, float, int]:
    """The seconds of computing, those of capital and the page, and the page's bytes."""
    keys = {"levels": [0.99, 0.999], "contributions_by": "sector", "capital": True}
    document = {"portfolio": {"file": str(file)}, "model": {"kind": "gaussian", **model}, **keys}
    grid = make_grid(make_config(document, source=""))
    backend, started = partial(run_locally, jobs=1), time.process_time()
    findings = gather(grid, compute(grid, None, backend, False, Listener()))
    computing = time.process_time() - started
    report, record = make_report(findings, False, as_keyword), provenance(grid, None)
    started = time.process_time()
    overview = make_overview(findings, assess_capital(findings))
    page = render_page(replace(report, overview=overview), record)
    return computing, time.process_time() - started, len(page.encode())


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=1_000_000)
    size = parser.parse_args(words).loans
    model = {"factor_correlation": sector_books.factor_correlation(sector_books.MATRICES[0])}
    with tempfile.TemporaryDirectory() as folder:
        for count in (_WARM_UP, size):
            sector_books.loans(count, _LGD_SD).to_csv(
                file := Path(folder, "loans.csv"), index=False
            )
            computing, adding, page = _measure(file, model)
    print(f"{size:,} loans: {computing:.1f} s of computing, {adding:.1f} s of capital and page")
    target("  capital and page over computing", adding / computing, most=0.5)
    target("  MB of page, without figures", page / 1e6, most=1)


if __name__ == "__main__":
    main(sys.argv[1:])
    sys.exit(bool(missed))
