"""What `make run` does, run once for all the tests that need it, in however many processes."""

import os
import re

from filelock import FileLock

from tests.commands import ROOT, invoke


def run_main_job(tmp_path_factory):
    """Its results folder, and what it printed."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder, log = shared / "main_job", shared / "main_job.log"
    with FileLock(shared / "main_job.lock"):
        if not log.exists():
            target = re.search(r"^run: (\w+)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
            result = invoke("run", ROOT / "configs" / f"{target}.yaml", "--out", folder)
            assert result.exit_code == 0, result.output
            log.write_text(result.output, encoding="utf-8")
    return folder, log.read_text(encoding="utf-8")
