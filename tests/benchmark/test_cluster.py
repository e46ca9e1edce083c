"""A real scheduler and two workers on loopback, each in a folder of its own."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from causal_gym import CausalGymError, CausalGymWarning
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare, load_results
from causal_gym.benchmark.running import cluster

from support import NETWORKS
from support.sweeps import (
    ASIA,
    COMMAND,
    COMPARE_ASIA,
    assert_same_runs,
    stored_lines,
    wait_until,
    with_own_agents,
)

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def start(tmp_path_factory):
    processes = []

    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *arguments, *LOOPBACK]
        processes.append(
            subprocess.Popen(command, cwd=tmp_path_factory.mktemp(module), stderr=subprocess.DEVNULL)
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def address(start):
    file = Path("scheduler.json").resolve()
    start("dask_scheduler", "--port", "0", "--scheduler-file", str(file))
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return json.loads(file.read_text())["address"]


def test_a_sweep_survives_the_death_of_a_worker(start, address):
    import distributed

    workers = [start("dask_worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    with_own_agents()
    Path("net.bif").write_bytes((NETWORKS / "do_mediator.bif").read_bytes())
    flags = ["--target", "Y=y1", "--agents", "own_agents:Slow,plug-in", "--horizons", "20", "--runs", "120"]
    with subprocess.Popen(
        [COMMAND, "compare", "net.bif", *flags, "--scheduler", address, "--out", "out"]
    ) as sweep:
        wait_until(lambda: stored_lines("out") >= 30 or sweep.poll() is not None)
        workers[0].kill()
        assert stored_lines("out") < 240
        assert sweep.wait(timeout=120) == 0
    problem = ProblemSpec("net.bif", {"target": "Y", "target_state": "y1"})
    assert_same_runs(
        load_results("out"), compare(problem, [AgentSpec("uniform", name="Slow"), "plug-in"], [20], runs=120)
    )
    assert stored_lines("out") == 240


def test_it_waits_for_a_late_worker_and_outlives_runs_that_hang_or_fill_memory(
    start, address, monkeypatch, capsys
):
    import distributed

    with_own_agents()
    monkeypatch.setattr(cluster, "_FIRST_NOTICE_SECONDS", 0.2)
    flags = address, "--nthreads", "2", "--no-nanny", "--memory-limit", "700MiB"
    (late := threading.Timer(2, start, ("dask_worker", *flags))).start()
    agents = [AgentSpec("own_agents:Unruly", vary={"how": ["hang", "memory"]})]
    with distributed.Client(address, set_as_default=False) as client:
        with pytest.warns(CausalGymWarning) as caught:
            runs = compare(ASIA, agents, [5], runs=3, scheduler=client, timeout=4)
        assert client.status == "running"
    late.join()
    assert runs["status"].tolist() == ["ok", "failed", "ok"] * 2
    for words in ("timeout of 4 s", "memory limit of 560 MiB", "has 2 threads"):
        assert any(words in str(own.message) for own in caught)
    assert "Waiting for a worker to join" in capsys.readouterr().err

    # A sweep that is killed in a hung run leaves the worker free for the next.
    agent = f"own_agents:Unruly(how=hang, sign='{(sign := Path('hanging').resolve())}')"
    command = [COMMAND, *COMPARE_ASIA, "--agents", agent, "--runs", "2", "--scheduler", address]
    with subprocess.Popen(command) as sweep:
        try:
            wait_until(sign.exists)
        finally:
            sweep.kill()
    with pytest.warns(CausalGymWarning, match="2 threads"):
        assert len(compare(ASIA, ["uniform"], [5], runs=2, scheduler=address)) == 2


def test_an_adaptive_cluster_scales_from_zero():
    import distributed

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=0, **options) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="100ms")
        runs = compare(ASIA, ["uniform"], [5], runs=9, scheduler=adaptive)
    assert_same_runs(runs, compare(ASIA, ["uniform"], [5], runs=9))


@pytest.mark.parametrize("has_looked", [True, False])
def test_a_late_worker_with_another_python_is_named(start, address, monkeypatch, has_looked):
    """Whether the sweep notices the worker first, or the worker its first batch."""
    ours = cluster.package_versions() | {"python": "2.7.0"}
    monkeypatch.setattr(
        cluster.ClusterPool, "_ours", property(lambda _: ours, lambda *_: None), raising=False
    )
    if not has_looked:
        monkeypatch.setattr(cluster.ClusterPool, "_check_worker", lambda *_: None)
    start("dask_worker", address, "--nthreads", "1", "--no-nanny")
    with pytest.raises(
        CausalGymError, match=r"The worker tcp://127.* runs Python 3\.\d+\.\d+, and this sweep 2\.7"
    ):
        compare(ASIA, ["uniform"], [5], scheduler=address)
