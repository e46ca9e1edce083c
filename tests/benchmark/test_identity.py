"""A folder's runs are reused exactly when the options are the same."""

import enum
import functools
import importlib
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from agents import UniformAgent
from causal_gym import CausalBanditEnv, CausalGymError, CausalGymWarning
from causal_gym.benchmark import AgentSpec, compare
from causal_gym.benchmark.planning.identity import content_hash
from causal_gym.cli import main

from support import DATA
from support.sweeps import ASIA, COMPARE_ASIA, stored_lines, with_own_agents


class Takes(UniformAgent):
    def __init__(self, problem, *, seed=None, option):
        super().__init__(problem, seed=seed)


@dataclass
class Holder:
    content: object


class Terse:
    def __init__(self, content):
        self.content, self.itself = content, self

    def __repr__(self):
        return "Terse()"


def long(x):
    return np.where(np.arange(2000) == 1000, x, 0.5)


MAKERS = {
    "series": lambda x: pd.Series(long(x)),
    "labels": lambda x: pd.Series(0, index=long(x)),
    "frame": lambda x: pd.DataFrame({"a": long(x), "b": "text"}),
    "dates": lambda x: pd.Series([1.0, 2], index=pd.date_range(f"202{x}", periods=2)),
    "class attribute": lambda x: type("Rate", (), {"rate": x})(),
    "enum": lambda x: enum.Enum("Level", "LOW MID HIGH")(x),
    "digits": lambda x: pd.Series([1 + x * 1e-9]),
    "array in an object": lambda x: Holder(long(x)),
    "short repr": Terse,
    "closure": lambda x: lambda: x,
    "partial": lambda x: functools.partial(np.dot, long(x)),
    "set": lambda x: {*"abc", x},
    "tuple keys": lambda x: {("a", 1): x},
    "NaN": lambda x: [float("nan"), x],
    "generator": np.random.default_rng,
    "graph": lambda x: nx.DiGraph([(0, x)]),
    "text or number": lambda x: {1: 0} if x == 1 else {"1": 0},
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_options_are_known_by_their_content(make):
    assert content_hash(make(1)) == content_hash(make(1)) != content_hash(make(2))


def test_a_changed_option_is_refused_and_an_equal_one_resumes():
    def sweep(x):
        options = {"option": [make(x if name == "series" else 1) for name, make in MAKERS.items()]}
        return compare(ASIA, [AgentSpec(Takes, options, "takes")], [5], runs=2, out="out")

    assert (len(sweep(1)), len(sweep(1)), stored_lines("out")) == (2, 2, 2)
    with pytest.raises(CausalGymError, match="its agent 'takes' is not the same"):
        sweep(2)


def test_looking_at_a_graph_does_not_change_it():
    graph = nx.DiGraph([(0, 1)])
    before = content_hash(graph)
    assert (len(graph.edges), len(graph.nodes), content_hash(graph)) == (1, 2, before)


def test_sets_and_functions_are_the_same_in_another_process():
    with_own_agents()
    code = """
from causal_gym.benchmark import AgentSpec, ProblemSpec
from causal_gym.benchmark.planning.plan import make_plan
from options_agent import Takes
nodes = {"smoke", "tub", "lung", "bronc", "asia"}
problems = [ProblemSpec("asia", {"target": "dysp", "nodes": nodes}), ProblemSpec("Alarm-v0", {"known": {"CO", "HR", "TPR"}})]
plan = make_plan(problems, [AgentSpec(Takes, {"option": [nodes, lambda x: x in {"a", "b", "c"}]})], [5], 1, 0)
print([(p["name"], p["problem_hash"]) for p in plan.description["problems"]])
print([(a["name"], a["options_hash"]) for a in plan.description["agents"]])
"""  # noqa: E501
    outputs = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(outputs) == 1


def test_the_settings_of_a_users_own_environment_count():
    class Noisy(CausalBanditEnv):
        def __init__(self, noise):
            super().__init__("asia", "dysp")
            self.noise = noise

    for _ in range(2):
        compare(Noisy(pd.Series(long(1))), ["uniform"], [5], runs=2, out="out")
    with pytest.raises(CausalGymError, match="its problem 'dysp' is not the same"):
        compare(Noisy(pd.Series(long(2))), ["uniform"], [5], runs=2, out="out")


@pytest.mark.filterwarnings("ignore:These runs were made with more than one version")
def test_a_released_folder_resumes_and_says_what_it_could_not_check(monkeypatch):
    shutil.copytree(DATA / "results_v1_options", "out")
    monkeypatch.syspath_prepend(DATA / "own_agents")
    sweep = importlib.import_module("options_agent").sweep
    with pytest.warns(CausalGymWarning) as caught:
        sweep("out", 3)
    assert sum("of series only in printed form" in str(warning.message) for warning in caught) == 1
    assert (len(sweep("out", 3)), stored_lines("out")) == (9, 9)
    assert all("options_hash" in agent for agent in json.loads(Path("out/plan.json").read_text())["agents"])


def test_a_command_finds_the_folder_that_the_release_chose_for_it():
    assert (
        main([*COMPARE_ASIA, "--runs", "2", "--agents", "uniform,propagating-inference(truncation=0)"]) == 0
    )
    assert os.listdir("results") == ["compare-42f8bec5"]
