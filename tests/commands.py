"""Helpers for the tests of configs, runs and the command."""

import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from typer.testing import CliRunner, Result

from rarecredit.cli.app import app

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "rarecredit"]
TIMINGS = ["cpu_seconds", "setup_seconds", "efficiency"]
SMALL = {
    "portfolio": {"kind": "homogeneous", "size": 20, "pd": 0.1},
    "method": "tilting",
    "thresholds": {"loss": [6]},
    "replications": 400,
    "figures": {},
}


def write_config(folder: Path, name: str = "job", **keys: Any) -> Path:
    """SMALL with these keys in place of its own. None removes a key."""
    path = folder / f"{name}.yaml"
    config = {key: value for key, value in (SMALL | keys).items() if value is not None}
    path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return path


def invoke(*arguments: object) -> Result:
    """Run the command in this process. A traceback fails the test."""
    return CliRunner().invoke(app, [str(word) for word in arguments], catch_exceptions=False)


def start(*arguments: object, **options: Any) -> subprocess.Popen[str]:
    words = [*COMMAND, *map(str, arguments)]
    # A shell's background job, such as a CI run, ignores Ctrl-C, and would hand that down.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def numbers(estimates: pd.DataFrame) -> pd.DataFrame:
    """The columns that must be the same in every run."""
    return estimates.drop(columns=TIMINGS).reset_index(drop=True)


def assert_same_numbers(left: pd.DataFrame, right: pd.DataFrame) -> None:
    pd.testing.assert_frame_equal(numbers(left), numbers(right), check_exact=True)


def wait_until(condition: Callable[[], object]) -> None:
    """The limit only keeps a broken run from hanging the suite."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
