"""What `rarecredit run` and `rarecredit risk` print."""

from importlib import import_module

import pandas as pd

from rarecredit.cli.messages import say, say_each
from rarecredit.cli.progress import Progress
from rarecredit.cores import allowed_cores
from rarecredit.grid.cell import Cell
from rarecredit.reporting.numerals import exact_entry
from rarecredit.reporting.report import Report
from rarecredit.reporting.tables.declared import STAR_NOTE
from rarecredit.reporting.tables.terminal import print_table
from rarecredit.results.loading import Results
from rarecredit.running.activity import Activity
from rarecredit.running.runner import stored_outcomes
from rarecredit.running.store import Store
from rarecredit.wording import Routine, counted, exactly
from rarecredit.workflows.run import Run

_MOST_MESSAGES = 12
_MOST_ASSUMPTIONS = 100


def _telling(assumptions: list[str]) -> list[str]:
    """Those that can change the answer. The results keep the others too."""
    return [each for each in assumptions if not isinstance(each, Routine)]


class Terminal(Progress):
    def begin(self, run: Run) -> None:
        super().begin(run)
        say_each("Assumption", _telling(run.grid.assumptions), _MOST_ASSUMPTIONS)
        say_each("Skipped", run.grid.skipped, _MOST_ASSUMPTIONS)

    def watch(self, under_way: dict[Cell, Activity]) -> None:
        super().watch(under_way)
        if allowed_cores() > 1:  # This thread only waits for the cells, and will draw the figures.
            import_module("rarecredit.reporting.figures.drawing")

    def end(self, run: Run, report: Report, results: Results) -> None:
        for table in (*report.headline, *report.tables.values()):
            print_table(table.title, table.shown)
            if table.has_stars:
                print(STAR_NOTE)
        print()
        later = report.assumptions[len(run.grid.assumptions) :]
        say_each("Assumption", _telling(later), _MOST_ASSUMPTIONS)
        say_each("Note", results.notes, _MOST_MESSAGES)
        say_each("Skipped", results.skipped[len(run.grid.skipped) :], _MOST_MESSAGES)
        say_each("Warning", results.warnings, _MOST_MESSAGES + len(run.grid.warnings))
        say_each("Failed", results.failures, _MOST_MESSAGES)
        if results.folder:
            say(f"Results are in {results.folder}; open {results.folder / 'report.html'}")
        else:
            say(f"No cell finished, so the earlier results in {run.folder} stay as they were.")

    def list_cells(self, run: Run, force: bool) -> None:
        """What a run would do."""
        grid = run.grid
        self.begin(run)
        say_each("Warning", [warning.worded(self.spell) for warning in grid.warnings])
        if grid.config.study:
            print(f"{grid.config.source}: an estimator study. Nothing was run.")
            return
        stored = stored_outcomes(grid, Store(run.folder)) if run.folder and not force else {}
        rows = [
            {name: exact_entry(cell.parameters.get(name)) for name in grid.axes}
            | {
                "thresholds": " ".join(map(exactly, cell.job.request.thresholds)),
                "levels": " ".join(map(exactly, cell.job.request.levels)),
                "tranches": " ".join(":".join(map(exactly, t)) for t in cell.job.request.tranches),
                "replications": exact_entry(cell.job.effort.replications),
                "state": "stored" if cell.key in stored else "to compute",
            }
            for cell in grid.cells
        ]
        frame = pd.DataFrame(rows)
        print_table(grid.config.source, frame.loc[:, frame.ne("").any()], most_rows=len(frame))
        cells = counted(len(rows), "cell")
        missing = sum(cell.key not in stored for cell in grid.cells)
        print(f"\n{cells}, {missing:,} to compute, for {run.folder}. Nothing was run.")
