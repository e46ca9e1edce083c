"""Nothing is lost, and nothing foreign is touched."""

import json
import os
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import pandas as pd
import psutil
import pytest

from agents import UniformAgent
from causal_gym import CausalGymError, CausalGymWarning
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare, load_results, summarise
from causal_gym.benchmark.planning.plan import run_seed
from causal_gym.benchmark.running.store import locked
from causal_gym.cli import main

from support import DATA, NETWORKS
from support.sweeps import (
    ASIA,
    COMMAND,
    COMPARE_ASIA,
    assert_same_runs,
    causal_gym,
    snapshot,
    stored_lines,
    wait_until,
    with_own_agents,
)


def sweep(out="out", **changes):
    return compare(
        **{"problems": ASIA, "agents": ["uniform"], "horizons": [20], "runs": 6, "out": out} | changes
    )


def heed_ctrl_c():
    """A test run that was started in the background passes an ignored SIGINT on to its children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_sweep_resumes_to_the_same_result(stop, status):
    with_own_agents()
    command = [*COMPARE_ASIA, "--agents", "own_agents:Slow", "--runs", "100", "--jobs", "2", "--out", "out"]
    with subprocess.Popen(
        [COMMAND, *command], stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed_ctrl_c
    ) as process:
        wait_until(lambda: stored_lines("out") >= 5)
        workers = psutil.Process(process.pid).children()
        with pytest.raises(CausalGymError, match="Another process"), locked(Path("out")):
            pass
        # A terminal sends Ctrl-C to the whole group, while kill -9 leaves the workers orphaned.
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    wait_until(lambda: not any(worker.is_running() and worker.status() != "zombie" for worker in workers))
    assert 5 <= len(load_results("out")) < 100
    assert causal_gym(*command).returncode == 0
    assert stored_lines("out") == 100
    assert_same_runs(load_results("out"), sweep(None, agents=[AgentSpec("uniform", name="Slow")], runs=100))


@pytest.mark.parametrize("lost_bytes", [1, 2, 60])
def test_a_torn_last_record(lost_bytes):
    sweep()
    path = Path("out/runs.jsonl")
    path.write_bytes(path.read_bytes()[:-lost_bytes])
    assert len(load_results("out")) == 5 + (lost_bytes == 1)
    assert_same_runs(sweep(runs=8), sweep(None, runs=8))
    assert stored_lines("out") == 8


def test_a_full_disk():
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    whole = sweep(None, runs=60)  # This also leaves the kernels in Numba's cache.
    command = [*COMPARE_ASIA, "--agents", "uniform", "--runs", "60", "--out", "out"]
    stopped = causal_gym(*command, prepare=limit_file_size)
    assert stopped.returncode == 2
    assert "runs.jsonl: File too large. Finished runs are kept" in stopped.stderr
    assert 0 < len(load_results("out")) < 60
    assert main(command) == 0
    assert_same_runs(load_results("out"), whole)


def test_damage_in_the_middle_is_reported_and_not_skipped():
    whole, path = sweep(), Path("out/runs.jsonl")
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([*lines[:2], b"\0\0\n", *lines[3:]]))
    with pytest.raises(CausalGymError, match="line 3 is damaged"):
        sweep()
    path.write_bytes(b"".join([*lines[:2], *lines[3:]]))
    assert_same_runs(sweep(), whole)


def test_a_sweep_can_be_extended():
    sweep()
    before = Path("out/runs.jsonl").read_bytes()
    larger = {"agents": ["plug-in", "uniform"], "horizons": [10, 20], "runs": 7}
    assert_same_runs(sweep(**larger), sweep(None, **larger))
    assert Path("out/runs.jsonl").read_bytes().startswith(before)
    assert stored_lines("out") == 28


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"seed": 1}, "its seed is 0"),
        ({"runs": 5}, "it has 6 runs"),
        ({"horizons": [30]}, "the horizon 20"),
        ({"agents": ["plug-in"]}, "the agent 'uniform'"),
        ({"agents": [AgentSpec("plug-in", name="uniform")]}, "its agent 'uniform' is not the same"),
        ({"problems": "Alarm-v0"}, "the problem 'asia dysp=no'"),
        *(
            ({"problems": ProblemSpec("asia", {**ASIA.options, key: value})}, "is not the same")
            for key, value in {
                "nodes": "roots",
                "known": ["tub"],
                "hidden": ["xray"],
                "random_tables": True,
            }.items()
        ),
    ],
)
def test_a_different_experiment_is_refused_untouched(changes, reason):
    shutil.copytree(DATA / "results_v1", "out")
    before = snapshot("out")
    with pytest.raises(CausalGymError, match=f"different experiment: .*{reason}"):
        sweep(**changes)
    assert snapshot("out") == before


def test_an_edited_network_file_is_a_different_experiment():
    text, problem = (NETWORKS / "bif_crlf.bif").read_text(), ProblemSpec("net.bif", {"target_state": "y1"})
    Path("net.bif").write_text(text)
    sweep(problems=problem)
    Path("net.bif").write_text(text.replace("0.3, 0.7", "0.31, 0.69"))
    with pytest.raises(CausalGymError, match="is not the same"):
        sweep(problems=problem)


def test_a_strangers_files_and_a_locked_folder_are_left_alone():
    Path("out").mkdir()
    Path("out/summary.csv").write_text("mine")
    with pytest.raises(CausalGymError, match=r"holds a summary\.csv"):
        sweep()
    assert os.listdir("out") == ["summary.csv"]
    shutil.copytree(DATA / "results_v1", "busy")
    with locked(Path("busy")), pytest.raises(CausalGymError, match="Another process"):
        sweep("busy", runs=9)
    assert snapshot("busy") == snapshot(DATA / "results_v1")


def test_version_1_opens_reports_and_resumes():
    shutil.copytree(DATA / "results_v1", "out")
    stored = [json.loads(line) for line in Path("out/runs.jsonl").read_text().splitlines()]
    assert load_results("out")["simple_regret"].tolist() == [record["simple_regret"] for record in stored]
    assert main(["report", "out"]) == 0
    assert pd.read_csv("out/summary.csv")["simple_regret"][0] == pytest.approx(
        sum(r["simple_regret"] for r in stored) / 6
    )
    assert main([*COMPARE_ASIA, "--agents", "uniform", "--runs", "7", "--out", "out"]) == 0
    assert stored_lines("out") == 7
    assert load_results("out")["seed"].tolist()[:6] == [run_seed(0, run) for run in range(6)]


def test_a_later_format_is_refused():
    shutil.copytree(DATA / "results_v1", "out")
    plan = Path("out/plan.json")
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"version": 99}))
    with pytest.raises(CausalGymError, match="format version 99"):
        load_results("out")


def test_mixed_versions_are_pointed_out():
    sweep()
    plan = json.loads(Path("out/plan.json").read_text())
    plan["setups"][0]["packages"]["numpy"] = "1.0"
    plan["setups"][0]["agent_code"]["uniform"] = "edited since"
    Path("out/plan.json").write_text(json.dumps(plan))
    with pytest.warns(CausalGymWarning, match="code of uniform has changed"):
        sweep()
    with pytest.warns(CausalGymWarning) as caught:
        sweep(runs=7)
    assert "more than one version of numpy, uniform" in str(caught[0].message)


def test_editing_an_agents_helper_is_noticed():
    with_own_agents()
    command = [*COMPARE_ASIA, "--agents", "./own_agents.py:Slow", "--runs", "2", "--out", "out"]
    assert "warning" not in causal_gym(*command).stderr
    Path("own_helper.py").write_text("def dawdle(): pass")
    assert "The code of Slow has changed" in causal_gym(*command).stderr


def test_an_unfinished_folder_names_no_winner():
    assert summarise(sweep(agents=["plug-in", "uniform", "thompson"], horizons=[26], runs=40))["winner"].any()
    path = Path("out/runs.jsonl")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:80]))
    assert main(["report", "out"]) == 1
    assert not pd.read_csv("out/summary.csv")["winner"].any()


def test_options_that_are_objects_resume_and_are_not_shared():
    class Greedy(UniformAgent):
        def __init__(self, problem, *, seed, todo, rate):
            super().__init__(problem, seed=seed)
            todo.pop()

    kept = [AgentSpec(Greedy, {"todo": [1], "rate": lambda step: 1}, "greedy") for _ in range(2)]
    assert [sweep(agents=[spec])["status"].tolist() for spec in kept] == [["ok"] * 6] * 2


def test_a_new_release_is_pointed_out_unless_only_baselines_ran():
    def resumed(agent):
        compare("Parallel-v0", [agent], [5], runs=1, out=agent)
        plan = json.loads(Path(agent, "plan.json").read_text())
        plan["setups"][0]["packages"]["causal-bandit-gym"] = "0.1.0"
        Path(agent, "plan.json").write_text(json.dumps(plan))
        return compare("Parallel-v0", [agent], [5], runs=2, out=agent)

    assert len(resumed("uniform")) == 2
    with pytest.warns(CausalGymWarning, match="more than one version of causal-bandit-gym"):
        resumed("value-of-information")
