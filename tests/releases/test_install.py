"""A built wheel works away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

from tests.commands import COMMAND, ROOT


def test_a_wheel_runs_init_and_run_without_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, capture_output=True, check=True)
    site, work = tmp_path / "site", tmp_path / "work"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert (site / "rarecredit" / "py.typed").is_file()
    # A file where the cache would go stops even root, whom permissions do not.
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    work.mkdir()
    # The user's cache is next in line. Whatever is compiled already need not be compiled again.
    if (compiled := ROOT / "rarecredit" / "numerics" / "__pycache__" / "kernels").exists():
        (tmp_path / "cache" / "rarecredit").mkdir(parents=True)
        (tmp_path / "cache" / "rarecredit" / "kernels").symlink_to(compiled)
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def output(*command):
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert str(site) in output(sys.executable, "-c", "import rarecredit as r; print(r.__file__)")
    output(*COMMAND, "init", "bonds")
    assert (work / "transitions.csv").is_file()
    output(*COMMAND, "init")
    smaller = ["--set", "method=exact", "--set", "thresholds.sigma=4"]
    assert "Table 5.2" in output(*COMMAND, "run", "glasserman_li.yaml", *smaller)
    assert (work / "results" / "glasserman_li" / "report.html").is_file()
    example = shutil.copytree(ROOT / "examples", work / "examples") / "custom_method"
    words = "run", f"{example}.yaml", "--plugin", f"{example}.py", "--set", "replications=1000"
    assert "even_shift" in output(*COMMAND, *words, "--set", "method=[even_shift, exact]")
