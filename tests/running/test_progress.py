"""What a long cell says of itself, and how that reaches a terminal and a log."""

import threading
from types import SimpleNamespace

import pytest

import rarecredit
from rarecredit.cli import progress as display
from rarecredit.engine import batches
from rarecredit.engine.progress import report_progress, watched
from rarecredit.grid.cell import Cell
from rarecredit.methods.crude import Crude
from rarecredit.running import activity
from rarecredit.running.activity import Activity
from tests.commands import invoke, write_config
from tests.solving import bind, run


@pytest.mark.parametrize("method", ["crude", "mixture"])
def test_a_sampler_reports_its_phases_and_errors_and_keeps_its_numbers(method, monkeypatch):
    model = bind(rarecredit.Portfolio.from_arrays([0.05] * 30, range(1, 31), loadings={"m": 0.4}))
    keys = {"levels": [0.9], "contributions": True, "replications": 40_000}
    quiet, heard = run(model, method, **keys), []
    monkeypatch.setattr(batches, "_REPORT_SECONDS", 0)
    with watched(lambda *report: heard.append(report)):
        found = run(model, method, **keys)
    assert [row.estimate for row in found.estimates] == [row.estimate for row in quiet.estimates]
    phases = list(dict.fromkeys(phase for phase, _ in heard))
    assert phases == ["preparing", "sampling", "splitting by loan"]
    worst = max(row.std_error / row.estimate for row in found.estimates)
    assert heard[-2] == ("sampling", pytest.approx(worst))


@pytest.fixture
def clock(monkeypatch):
    """It moves only when it is set."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in (display, activity):
        monkeypatch.setattr(module, "time", clock)
    return clock


def under_way(*reports):
    return {Cell("", None, None, {}, ()): Activity(*report) for report in reports}


def test_a_log_gets_a_line_every_ten_seconds_on_the_cell_that_works_longest(clock, capsys):
    progress = display.Progress(str)
    progress.start("job", 0, 3)
    cells = under_way(("preparing", None, 0), ("sampling", 0.01234, 1), ("inverting", 0.5, 3))
    for clock.now in range(25):
        progress.watch(cells)
    clock.now = 40
    progress.watch(under_way(("sampling", 0.1, 39)))
    progress.watch(under_way(("sampling", float("inf"), 0)))
    assert capsys.readouterr().err.splitlines()[1:] == [
        "0 of 3 cells in 10.0 s; sampling, error 1.2%.",
        "0 of 3 cells in 20.0 s; sampling, error 1.2%.",
        "0 of 3 cells in 40.0 s; sampling.",
    ]


def test_a_terminal_shows_it_beside_the_bar(clock, capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with display.Progress(str) as progress:
        progress.start("job", 0, 1)
        clock.now = 15
        progress.watch(under_way(("[red]sampling", 0.25, 0)))
    shown = capsys.readouterr().err
    assert "[red]sampling, error 25%" in shown and "0 of 1 cell" not in shown


def test_a_report_from_a_cells_thread_reaches_the_log_with_the_cells_name(tmp_path, monkeypatch):
    logged, prepare, say = threading.Event(), Crude.prepare, display.say

    def prepare_once_heard(self, task):
        report_progress("pondering", 0.5)
        assert logged.wait(300)
        return prepare(self, task)

    def overheard(message):
        say(message)
        if "pondering" in message:
            logged.set()

    monkeypatch.setattr(Crude, "prepare", prepare_once_heard)
    for name, value in {"say": overheard, "_LONG_SECONDS": 0, "_LOG_SECONDS": 0}.items():
        monkeypatch.setattr(display, name, value)
    config = write_config(tmp_path, method="crude", seed=[4, 5])
    result = invoke("run", config, "--out", tmp_path / "out", "--jobs", 1)
    assert result.exit_code == 0 and "; pondering, error 50% (seed 4)." in result.stderr
