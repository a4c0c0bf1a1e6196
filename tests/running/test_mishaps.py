"""Blocked files, other people's settings, other systems, and too little memory."""

import errno
import ntpath
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import rarecredit
from rarecredit import cores
from tests.commands import ROOT, SMALL, invoke, write_config


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "cells" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in files}


def block(monkeypatch, is_blocked, error=None):
    """As Windows does while another program has the file open."""
    replace = os.replace

    def refusing(source, target):
        if is_blocked(Path(source), Path(target)):
            raise error or PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.fixture
def rerun(tmp_path):
    """Leaves results in `out`, and gives a run that would change and add to them."""
    rarecredit.run(SMALL, out=tmp_path / "out")
    config = write_config(tmp_path, seed=2, levels=0.9)
    return lambda: invoke("run", config, "--out", tmp_path / "out")


@pytest.mark.parametrize("name", ["estimates.csv", "tail.csv", "run.json"])
def test_a_blocked_file_is_named_and_all_results_are_kept(tmp_path, monkeypatch, rerun, name):
    before = contents(tmp_path / "out")
    with monkeypatch.context() as patch:
        block(patch, lambda _, target: target.name == name)
        result = rerun()
    assert result.exit_code == 1
    assert f"{name}: Access is denied. Earlier results are kept. Close the file" in result.stderr
    assert contents(tmp_path / "out") == before
    assert "0 to compute" in rerun().stderr


def test_an_interruption_while_publishing_keeps_all_results(tmp_path, monkeypatch, rerun):
    before = contents(tmp_path / "out")
    block(monkeypatch, lambda _, target: target.name == "report.html", KeyboardInterrupt)
    assert rerun().exit_code == 130
    assert contents(tmp_path / "out") == before


def test_a_mixture_that_cannot_be_undone_is_owned_up_to(tmp_path, monkeypatch, rerun):
    block(monkeypatch, lambda source, target: target.name == "run.json" or source.suffix == ".old")
    assert "Old and new results are now mixed" in rerun().stderr
    with pytest.warns(UserWarning, match="does not match estimates.csv"):
        assert "does not match" in rarecredit.load_results(tmp_path / "out").warnings[-1]


@pytest.mark.filterwarnings("error")
def test_other_line_ends_are_no_change(tmp_path):
    rarecredit.run(SMALL, out=tmp_path)
    file = tmp_path / "estimates.csv"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    assert not rarecredit.load_results(tmp_path).warnings


def test_input_and_results_may_be_on_different_drives(tmp_path, monkeypatch):
    (tmp_path / "loans.csv").write_text("pd,exposure\n0.1,1\n0.2,2\n")
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:\\a", "D:\\b"))
    keys = {"method": "exact", "model": "independent", "capital": False, "figures": {}}
    assert not rarecredit.risk(tmp_path / "loans.csv", out=tmp_path / "out", **keys).failures
    assert (tmp_path / "loans.csv").as_posix() in (tmp_path / "out" / "config.yaml").read_text()


def test_an_input_is_spared_where_case_makes_no_difference(tmp_path):
    (tmp_path / "Estimates.CSV").write_text("pd,exposure\n0.1,7\n")
    with pytest.raises(rarecredit.InputError, match="could overwrite"):
        rarecredit.run(SMALL | {"portfolio": {"file": tmp_path / "Estimates.CSV"}}, out=tmp_path)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_killed_runs_folder_takes_results(tmp_path, monkeypatch, number):
    def unsupported(*_):
        raise OSError(number, os.strerror(number))

    (tmp_path / "out").mkdir()
    (tmp_path / "out" / ".rarecredit.lock").write_text("4242\nanother-node\n")
    monkeypatch.setattr("fcntl.flock", unsupported)
    result = invoke("run", write_config(tmp_path), "--out", tmp_path / "out")
    assert result.exit_code == 0 and "cannot be locked" in result.stderr


def test_a_backend_that_is_not_installed_does_no_harm():
    code = "import os, rarecredit.reporting.figures, matplotlib; print(os.environ['MPLBACKEND'])"
    environment = os.environ | {"MPLBACKEND": "no_such_backend"}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    assert said.strip() == b"no_such_backend"


def test_a_run_without_files_does_not_wait_for_slow_imports():
    code = "import sys, rarecredit.cli.terminal, rarecredit.workflows.optimise; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "pandas" in imported and not {"matplotlib", "scipy.stats"} & set(imported)


def test_figures_ignore_the_users_style(tmp_path):
    config = SMALL | {"figures": {"tail": {"kind": "tail_curve"}}}
    rarecredit.run(config, out=tmp_path)
    plain = (tmp_path / "figures" / "tail.png").read_bytes()
    style = {"text.color": "white", "xtick.color": "white", "savefig.transparent": True}
    with matplotlib.rc_context(style):
        rarecredit.run(config, out=tmp_path)
        assert matplotlib.rcParams["text.color"] == "white"
    assert (tmp_path / "figures" / "tail.png").read_bytes() == plain


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        (
            "1:cpu,cpuacct:/docker/x",
            {"cpu/cpu.cfs_quota_us": "5", "cpu/cpu.cfs_period_us": "10"},
            1,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("nonsense", {}, 64),
    ],
)
def test_default_jobs_keep_to_a_containers_quota(
    tmp_path, monkeypatch, membership, files, expected
):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.usable_cores() == expected


@pytest.mark.parametrize(
    ("step", "status"),
    [("rarecredit.models.book.Book.__init__", 2), ("rarecredit.workflows.run.make_report", 1)],
)
def test_running_out_of_memory_gives_a_sentence(tmp_path, monkeypatch, step, status):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(step, exhausted)
    result = invoke("run", write_config(tmp_path), "--out", tmp_path / "out")
    assert result.exit_code == status
    assert "memory" in result.stderr


def slurm_job(folder, **programs):
    """Run the script with these shell commands in place of the cluster's programs."""
    (folder / "scripts").symlink_to(ROOT / "scripts")
    for name, body in programs.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "3"}
    words = ["sh", "scripts/slurm_dask.sh", "a.yaml"]
    return subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, timeout=200
    )


def test_the_slurm_job_ends_if_its_scheduler_dies(tmp_path):
    job = slurm_job(tmp_path, dask="exit 1")
    assert job.returncode == 1
    assert "did not start" in job.stderr


def test_the_slurm_job_gives_workers_their_cores_and_cleans_up(tmp_path):
    job = slurm_job(
        tmp_path,
        dask="""echo '{"address": "somewhere"}' > dask-7.json; exec sleep 300""",
        srun='echo "srun $*"',
        rarecredit='echo "rarecredit $*"',
    )
    assert job.returncode == 0
    assert "srun --cpus-per-task=3 dask worker somewhere" in job.stdout
    assert "--scheduler somewhere -- a.yaml" in job.stdout
    assert not (tmp_path / "dask-7.json").exists()
