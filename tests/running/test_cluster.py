"""A real Dask scheduler and two worker processes, all on loopback."""

import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import rarecredit
from rarecredit.engine.progress import report_progress
from rarecredit.grid.cell import Cell
from rarecredit.running import cluster, cluster_worker
from tests.commands import ROOT, SMALL, assert_same_numbers, invoke, start, wait_until, write_config


@pytest.fixture(scope="module")
def dask_cluster(tmp_path_factory):
    """A client and the workers, which run in a folder of their own."""
    folder = tmp_path_factory.mktemp("workers")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=0, **loopback) as local, Client(local) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command += ["--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
        workers = {
            name: subprocess.Popen(
                [*command, "--name", name], cwd=folder, stderr=subprocess.DEVNULL
            )
            for name in ("first", "second")
        }
        try:
            client.wait_for_workers(2, timeout=300)
            yield client, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def share_out_early():
    """So that no test depends on the machine's speed."""
    cluster_worker._WORTH_SHARING_SECONDS = cluster_worker._SHARE_SECONDS = 0


@pytest.mark.parametrize("factors", ["one", "sectors", "loadings"])
def test_inversion_gives_the_same_numbers_on_one_core_on_two_and_on_a_cluster(
    dask_cluster, factors
):
    client, rng = dask_cluster[0], np.random.default_rng(0)
    loadings = {
        f"f{k}": rng.uniform(0.1, 0.3, 80) for k in range(3 if factors == "loadings" else 1)
    }
    portfolio = rarecredit.Portfolio.from_arrays(
        rng.uniform(0.005, 0.05, 80),
        rng.lognormal(0, 0.7, 80),
        lgd=0.45,
        lgd_sd=0.25,
        loadings=loadings,
        columns={"sector": list("abcd") * 20},
    )
    model = {"kind": "gaussian"}
    if factors == "sectors":
        model["factor_correlation"] = [[0.6 ** abs(i - j) for j in range(4)] for i in range(4)]
    config = {"portfolio": portfolio, "model": model, "method": "inversion", "levels": 0.99}
    config |= {"tranches": [[0.02, 0.05]], "contributions_by": "sector", "replications": 2048}
    alone = rarecredit.run(config, jobs=1)
    assert len(alone.estimates) == 4
    client.run(share_out_early)
    for where in ({"jobs": 2}, {"scheduler": client.scheduler.address}):
        shared = rarecredit.run(config, **where)
        assert not shared.failures
        assert_same_numbers(alone.estimates, shared.estimates)
        assert alone.contributions.equals(shared.contributions)
        assert alone.group_contributions.equals(shared.group_contributions)


def test_workers_run_plugins_that_they_cannot_see(dask_cluster, tmp_path):
    class Weighted(rarecredit.TailMethod):
        name = "weighted"
        weight: float = 0.01

        def score(self, obligors, threshold, rng, count):
            return self.weight * rng.random(count)

    client, file = dask_cluster[0], tmp_path / "mine.py"
    # What it tunes is of a class of its own, which the workers that share its batches must know.
    source = (ROOT / "examples" / "custom_method.py").read_text()
    source = source.replace("return shifts[", "return shifts.view(Shift)[")
    file.write_text(source + "class Shift(np.ndarray): pass\n")
    config = SMALL | {"model": {"kind": "gaussian", "asset_correlation": 0.2}}
    config |= {"method": ["even_shift", {"name": "weighted", "weight": 0.1}], "replications": 10**5}
    client.run(share_out_early)
    local = rarecredit.run(config, plugins=[file, Weighted])
    remote = rarecredit.run(config, plugins=[file, Weighted], scheduler=client.scheduler.address)
    assert not remote.failures
    assert_same_numbers(local.estimates, remote.estimates)


def test_a_plugin_that_cannot_travel_fails_its_own_cells_only(dask_cluster):
    lock = threading.Lock()

    class Locked(rarecredit.TailMethod):
        name = "locked"

        def score(self, obligors, threshold, rng, count):
            with lock:
                return rng.random(count)

    config, address = SMALL | {"method": ["locked", "tilting"]}, dask_cluster[0].scheduler.address
    results = rarecredit.run(config, plugins=Locked, scheduler=address)
    assert results.estimates["method"].tolist() == ["tilting"]
    assert "cannot be sent" in results.failures[0]


def set_sharing(seconds):
    cluster_worker._WORTH_SHARING_SECONDS = seconds


def busy_threads(dask_worker):
    return len(dask_worker.active_threads)


@pytest.mark.parametrize(("ending", "sharing"), [(signal.SIGINT, 0), (signal.SIGKILL, np.inf)])
def test_a_cluster_stops_a_cell_whose_client_has_gone(dask_cluster, tmp_path, ending, sharing):
    client = dask_cluster[0]
    client.run(set_sharing, sharing)
    config = write_config(tmp_path, replications=10**12)  # for days
    address, task = client.scheduler.address, "run_job" if sharing else "run_batches"
    with start("run", config, "--out", tmp_path / "out", "--scheduler", address) as command:
        try:
            wait_until(lambda: task in str(client.call_stack()) or command.poll() is not None)
            assert command.poll() is None
            command.send_signal(ending)
            assert "Traceback" not in command.communicate()[1]
        finally:
            command.kill()
    wait_until(lambda: not any(client.run(busy_threads).values()) and not client.who_has())


# This one comes after the others that need both workers.
def lose_two_shares():
    """The first is cancelled once it is submitted, and Dask refuses the second."""
    submit, losses = Client.submit, ["refused", "cancelled"]

    def losing(client, function, *arguments, **options):
        if function is not cluster_worker.run_batches:
            return submit(client, function, *arguments, **options)
        if losses.pop() == "refused":
            Client.submit = submit
            raise CancelledError
        future = submit(client, time.sleep, 0.1, pure=False)
        future.cancel()
        return future

    share_out_early()
    Client.submit = losing
    cluster_worker.restore = lambda: setattr(Client, "submit", submit) or not losses


def test_lost_batches_and_a_lost_cell_are_computed_again(dask_cluster, monkeypatch):
    client, config = dask_cluster[0], SMALL | {"replications": 200_000}
    submit, lost = Client.submit, []

    def losing_the_cell(client, function, *arguments, **options):
        if function is not cluster_worker.run_job or lost:
            return submit(client, function, *arguments, **options)
        lost.append(submit(client, time.sleep, 0.1, pure=False))
        lost[0].cancel()
        return lost[0]

    client.run(lose_two_shares)
    monkeypatch.setattr(Client, "submit", losing_the_cell)
    remote = rarecredit.run(config, scheduler=client.scheduler.address)
    assert lost and any(client.run(lambda: cluster_worker.restore()).values())
    assert not remote.failures
    assert_same_numbers(rarecredit.run(config).estimates, remote.estimates)


def test_a_cluster_gives_the_local_estimates_even_when_it_loses_a_worker(
    dask_cluster, tmp_path, monkeypatch
):
    client, workers = dask_cluster
    address = client.scheduler.address
    monkeypatch.chdir(tmp_path)  # the relative name means nothing where the workers run
    (tmp_path / "loans.csv").write_text("pd,exposure\n" + "0.1,1.5\n0.02,4\n" * 10)
    grid = SMALL | {"portfolio": {"file": "loans.csv"}, "method": ["tilting", "basic"]}
    grid |= {"seed": [1, 2, 3], "levels": [0.9], "contributions": True}
    local, remote = rarecredit.run(grid), rarecredit.run(grid, scheduler=address)
    assert_same_numbers(local.estimates, remote.estimates)
    assert local.contributions.equals(remote.contributions)

    with monkeypatch.context() as patch:
        patch.setattr(cluster, "code_version", lambda: "another")
        assert "Install the same versions" in rarecredit.run(SMALL, scheduler=address).failures[0]

    client.run(share_out_early)
    large = SMALL | {"replications": 3_000_000}
    with ThreadPoolExecutor(1) as pool, get_task_stream(client) as _:
        running = pool.submit(rarecredit.run, large, scheduler=address)

        def batch_workers():
            tasks = client.get_task_stream()
            return {task["worker"] for task in tasks if task["key"].startswith("run_batches")}

        wait_until(lambda: len(batch_workers()) == 2 or running.done())
        assert not running.done()
        leader = next(w for w, keys in client.processing().items() if "run_job" in str(keys))
        workers[client.scheduler_info()["workers"][leader]["name"]].kill()
        survived = running.result()
    assert not survived.failures
    assert_same_numbers(rarecredit.run(large).estimates, survived.estimates)


def test_an_unreachable_scheduler_is_bad_input(tmp_path):
    with socket.socket() as held, dask.config.set({"distributed.comm.timeouts.connect": "300ms"}):
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        out = tmp_path / "out"
        result = invoke("run", write_config(tmp_path), "--out", out, "--scheduler", address)
    assert result.exit_code == 2
    assert f"{address}: no Dask scheduler answers" in result.stderr
    assert not out.exists()


@pytest.mark.parametrize(("file", "said"), [(None, "none are set"), ("gone.pem", "cannot be read")])
def test_tls_without_credentials_is_refused_before_any_connection(tmp_path, file, said):
    files = {f"distributed.comm.tls.{key}": file for key in ("ca-file", "client.cert")}
    with socket.socket() as held, dask.config.set(files):
        held.bind(("127.0.0.1", 0))
        address = f"tls://127.0.0.1:{held.getsockname()[1]}"
        result = invoke("run", write_config(tmp_path), "--out", tmp_path, "--scheduler", address)
    assert result.exit_code == 2
    assert "needs TLS credentials" in result.stderr and said in result.stderr


def test_a_workers_report_reaches_the_client(dask_cluster, tmp_path):
    client, heard = dask_cluster[0], tmp_path / "heard"

    class Pondering:
        method = SimpleNamespace(revision="")

        def run(self, *_):
            report_progress("pondering", 0.5)
            deadline = time.monotonic() + 300
            while not heard.exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            return heard.read_text()

    def watch(under_way):
        for activity in under_way.values():
            if activity.error:
                (tmp_path / "draft").write_text(f"{activity.phase} {activity.error}")
                (tmp_path / "draft").replace(heard)

    client.run(lambda: setattr(cluster_worker, "_REPORT_SECONDS", 0.05))
    cell = Cell("key", None, Pondering(), {}, ())
    assert list(cluster.run_on_cluster([cell], client, print, watch)) == [(cell, "pondering 0.5")]
