import csv
import gzip
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from xml.etree import ElementTree

import gymnasium
import pandas as pd
import pytest

from agents import PlugInAgent, PropagatingInferenceAgent, UniformAgent
from causal_gym import CausalBanditEnv, CausalGymError, CausalGymWarning, run_episode
from causal_gym._support.threads import made_ahead
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare, load_results, run_sweep, summarise
from causal_gym.benchmark.planning.plan import Cell, run_seed
from causal_gym.benchmark.planning.problems import build_problem
from causal_gym.benchmark.planning.sweep_file import read_sweep
from causal_gym.benchmark.running.sandbox import _START, Parcel, Sandbox
from causal_gym.benchmark.running.worker import Batch
from causal_gym.cli import main

from support import NETWORKS
from support.sweeps import ASIA, COMPARE_ASIA, assert_same_runs, causal_gym, stored_lines, with_own_agents

TREE = ProblemSpec("BinaryTree-v0", {"budget": 2})


def test_any_run_can_be_repeated_by_hand_from_its_seed():
    runs = compare(TREE, ["propagating-inference"], [50], runs=4, seed=7)
    assert runs["seed"].nunique() == 4
    for run in runs.itertuples():
        env = gymnasium.make("causal_gym/BinaryTree-v0", budget=2, horizon=50, instance_seed=int(run.seed))
        result = run_episode(env, PropagatingInferenceAgent(env.unwrapped.problem, seed=run.seed), run.seed)
        assert (result.simple_regret, result.cumulative_regret) == (run.simple_regret, run.cumulative_regret)


def test_results_do_not_depend_on_workers_order_or_company():
    alone = compare(TREE, ["plug-in"], [30], runs=5)
    crowd = compare([ASIA, TREE], [UniformAgent, PlugInAgent], [10, 30], runs=8, jobs=2)
    assert_same_runs(
        alone,
        crowd.query("agent == 'plug-in' and horizon == 30 and run < 5 and problem.str.contains('Tree')"),
    )
    assert_same_runs(crowd, compare([ASIA, TREE], ["uniform", "plug-in"], [30, 10], runs=8))
    assert not alone["seed"].isin(compare(TREE, ["plug-in"], [30], runs=5, seed=1)["seed"]).any()


def test_a_built_environment_is_a_problem():
    by_object = compare(CausalBanditEnv("asia", "dysp", "no"), ["uniform"], [20], runs=3)
    assert_same_runs(
        by_object.drop(columns="problem"), compare(ASIA, ["uniform"], [20], runs=3).drop(columns="problem")
    )
    with pytest.raises(CausalGymError, match="without wrappers"):
        compare(gymnasium.wrappers.TimeLimit(CausalBanditEnv("asia", "dysp"), 5), ["uniform"], [20])


def test_an_agent_that_refuses_is_not_applicable(capsys):
    assert main([*COMPARE_ASIA, "--agents", "uniform,parallel-bandit", "--runs", "2", "--out", "out"]) == 0
    printed = capsys.readouterr().out
    assert "not applicable" in printed
    assert "needs independent causes" in printed
    row = pd.read_csv("out/summary.csv").iloc[1]
    assert (row["status"], row["runs"], pd.isna(row["simple_regret"])) == ("not applicable", 0, True)


def test_an_agent_that_raises_fails_its_own_runs_and_is_tried_again():
    with_own_agents()
    command = [*COMPARE_ASIA, "--agents", "uniform,own_agents:Flaky", "--runs", "8", "--out", "out"]
    first = causal_gym(*command, "--jobs", "2")
    odd = sum(run_seed(0, run) % 2 for run in range(8))
    assert first.returncode == 1
    assert f"{odd} runs of Flaky failed" in first.stderr
    assert "RuntimeError: [red]boom (in Flaky.__init__, line" in first.stderr
    assert "Traceback" not in first.stderr
    assert main(["report", "out"]) == 1
    Path("mended").touch()
    assert causal_gym(*command).returncode == 0
    assert stored_lines("out") == 16 + odd
    assert summarise(load_results("out"))["simple_regret"].nunique() == 1


def test_failures_warn_in_python():
    class Cheat(UniformAgent):
        def recommend(self):
            return -1

    with pytest.warns(CausalGymWarning, match="2 runs of Cheat failed"):
        runs = compare(ASIA, [Cheat], [5], runs=2)
    assert runs["simple_regret"].isna().all()


def test_a_run_that_kills_its_worker_fails_alone():
    with_own_agents()
    agents = f"own_agents:Deadly(fatal_seed={run_seed(0, 2)}),own_agents:Slow"
    done = causal_gym(*COMPARE_ASIA, "--agents", agents, "--runs", "5", "--jobs", "2", "--out", "out")
    assert done.returncode == 1
    assert "worker process died" in done.stderr
    assert load_results("out")["status"].tolist() == ["ok"] * 2 + ["failed"] + ["ok"] * 7


def test_a_sweep_file():
    Path("plans").mkdir()
    Path("plans/net.gz").write_bytes(gzip.compress((NETWORKS / "do_mediator.bif").read_bytes()))
    Path("plans/sweep.toml").write_text(
        """
        runs = 2
        horizons = [10]
        agents = ["uniform", {source = "propagating-inference", name = "apart", share_samples = false}]

        [[problems]]
        source = "net.gz"
        target_state = "y1"
        interventions = [{}, {X = "x1"}, {Z = [0.5, 0.5]}]
        known = ["A", ["Z", {A = "a0"}]]

        [[problems]]
        source = "Parallel-v0"
        n = 3
        horizons = [4, 8]
        """,
        encoding="utf-8-sig",
    )
    runs = run_sweep("plans/sweep.toml")
    assert runs.groupby(["problem", "horizon"]).size().to_dict() == {
        ("net.gz Y=y1", 10): 4,
        ("Parallel-v0 n=3", 4): 4,
        ("Parallel-v0 n=3", 8): 4,
    }
    option = AgentSpec("propagating-inference", {"share_samples": False}, "apart")
    assert_same_runs(runs.tail(2), compare(ProblemSpec("Parallel-v0", {"n": 3}), [option], [8], runs=2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("runs = ", "Invalid value"),
        ("# café", "not UTF-8"),
        ("run = 3", "Did you mean 'runs'"),
        ('agents = ["uniform"]', "at least one problem"),
        ('[problems]\nsource = "asia"', r"\[\[problems\]\]"),
        ('agents = ["uniform"]\n[[problems]]\nname = "a"', "needs source"),
        ('agents = ["uniform"]\nproblems = ["Alarm-v0"]', "needs a list of horizons"),
        ('agents = ["uniform"]\n[[problems]]\nsource = "asia"\ntraget = "dysp"', "Did you mean 'target'"),
    ],
)
def test_a_bad_sweep_file(text, message):
    Path("sweep.toml").write_text(text, encoding="windows-1252")
    with pytest.raises(CausalGymError, match=f"sweep.toml: .*{message}"):
        run_sweep("sweep.toml")


def test_the_standard_suite_builds():
    problems = read_sweep("standard").description["problems"]
    assert sum(problem["fresh_tables"] for problem in problems) == 9
    assert len({problem["network_hash"] for problem in problems if not problem["fresh_tables"]}) >= 6


def test_names_stay_text_everywhere(capsys):
    names = ["=1+1", "_$\\bad{$", "[bold]x[/nope]\x1b[31m"]
    agents = [AgentSpec("uniform", name=name) for name in names]
    compare(ProblemSpec(ASIA.source, ASIA.options, "@SUM($x^$)"), agents, [5, 10], runs=2, out="out")
    assert main(["report", "out"]) == 0
    printed = capsys.readouterr().out
    assert "[bold]x[/nope]\\x1b[31m" in printed
    assert "\x1b" not in printed
    for name in ("summary", "differences"):
        with open(f"out/{name}.csv", encoding="utf-8") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert {"'=1+1", "'@SUM($x^$)"} <= cells
        assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert ElementTree.parse("out/regret.svg").getroot().tag.endswith("svg")
    assert "_$\\bad{$" in Path("out/regret.svg").read_text(encoding="utf-8")
    assert load_results("out")["agent"].unique().tolist() == names


def test_the_agents_command(capsys):
    assert main(["agents"]) == 0
    line = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("parallel-bandit"))
    assert "independent binary causes" in line


class Threaded(UniformAgent):
    def recommend(self):
        """The number of threads, besides this one, that did some work."""
        return len(set(made_ahead([threading.get_ident] * 4)) - {threading.get_ident()})


def test_a_worker_leaves_the_other_cores_alone():
    assert compare(ASIA, [Threaded], [5], runs=2, jobs=2)["recommendation"].tolist() == [0, 0]


def test_a_worker_whose_parent_has_gone_ends_quietly():
    """Its input stays open, as it seems to for a moment after the parent is killed."""
    problem = build_problem(ASIA)
    batch = Batch(Cell("asia", "uniform", 5), (0,), 0)
    parcel = Parcel(batch, pickle.dumps((UniformAgent, {})), "key", None)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", _START, *sys.path], **pipes) as worker:
        worker.stdout.close()
        pickle.dump((sys.path, None, parcel, pickle.dumps(problem), ["key"]), worker.stdin)
        worker.stdin.flush()
        assert (worker.stderr.read(), worker.wait(60)) == (b"", 1)


def test_the_memory_of_a_launchers_child_counts():
    child = "import sys; held = b'x' * 2**28; print(flush=True); sys.stdin.read()"
    launcher = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    sandbox = Sandbox()
    with subprocess.Popen(
        [sys.executable, "-c", launcher], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as sandbox._process:
        sandbox._process.stdout.readline()
        assert sandbox._memory() > 2**28
