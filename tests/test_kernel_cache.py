"""Compiled code must follow every source that went into it."""

import shutil
import subprocess
import sys

from tests.running import ROOT

PROBE = """
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.quadrature import FARTHEST

@kernel
def farthest():
    return FARTHEST
"""


def test_editing_a_constant_in_another_file_recompiles_the_kernel(tmp_path):
    package = tmp_path / "rarecredit"
    shutil.copytree(ROOT / "rarecredit", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(PROBE)

    def compiled_value():
        code = "from rarecredit.probe import farthest as f; print(f(), len(f.stats.cache_hits))"
        words = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(words, cwd=tmp_path, text=True).split()

    assert compiled_value() == ["37.5", "0"]
    assert compiled_value() == ["37.5", "1"]
    constants = package / "numerics" / "quadrature.py"
    constants.write_text(constants.read_text().replace("FARTHEST = 37.5", "FARTHEST = 30.5"))
    assert compiled_value() == ["30.5", "0"]
