"""A real scheduler and two workers on loopback, each in a folder of its own."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from causal_gym import CausalGymError
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare, load_results, pools

from support import NETWORKS
from support.sweeps import ASIA, COMMAND, assert_same_runs, stored_lines, wait_until, with_own_agents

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


def test_a_cluster_without_workers_does_not_hang(address, monkeypatch):
    monkeypatch.setattr(pools, "_PATIENCE_SECONDS", 0.5)
    with pytest.raises(CausalGymError, match="no worker"):
        compare(ASIA, ["uniform"], [5], scheduler=address)
