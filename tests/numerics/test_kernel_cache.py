"""Compiled code must follow every source that went into it, and never fail a run."""

import errno
import os
import shutil
import subprocess
import sys

import numba
import pytest
from numba.core.codegen import JITCPUCodegen

from rarecredit.numerics.jit import kernel
from tests.commands import ROOT

PROBE = """
from rarecredit.numerics.jit import kernel
from rarecredit.numerics.links import FARTHEST

@kernel
def farthest():
    return FARTHEST
"""


def test_editing_a_constant_in_another_file_recompiles_the_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)  # A shared one may hold the probe already.
    package = tmp_path / "rarecredit"
    shutil.copytree(ROOT / "rarecredit", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(PROBE)

    def compiled_value():
        code = "from rarecredit.probe import farthest as f; print(f(), len(f.stats.cache_hits))"
        words = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(words, cwd=tmp_path, text=True).split()

    assert compiled_value() == ["37.5", "0"]
    assert compiled_value() == ["37.5", "1"]
    constants = package / "numerics" / "links.py"
    constants.write_text(constants.read_text().replace("FARTHEST = 37.5", "FARTHEST = 30.5"))
    assert compiled_value() == ["30.5", "0"]


def double(x):
    return 2 * x


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_served_from_the_cache():
    """As in a new process. The answer must be right either way."""
    compiled = kernel(double)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content.replace(b"ELF", b"\0\0\0")[:-1] + b"\0",
    ],
)
def test_a_damaged_file_is_compiled_again_and_replaced(cache_folder, damage):
    assert not is_served_from_the_cache()
    for path in files_in(cache_folder):
        path.write_bytes(damage(path.read_bytes()))
    assert not is_served_from_the_cache()
    assert is_served_from_the_cache()


def test_a_full_disk_costs_only_time(cache_folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert not is_served_from_the_cache()
    assert not files_in(cache_folder)
    assert not is_served_from_the_cache()
    assert is_served_from_the_cache()


def test_processors_that_share_a_folder_write_no_common_file(cache_folder, monkeypatch):
    """So that they cannot race, in whatever order they start."""
    written = []
    for processor in ("old", "new"):
        folder = cache_folder / processor
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
        monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _, name=processor: (name,))
        assert not is_served_from_the_cache()
        written.append({path.relative_to(folder) for path in files_in(folder)})
    assert all(written)
    assert not written[0] & written[1]
