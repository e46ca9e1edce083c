"""A user's project that has an `agents` of its own."""

import importlib
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import agents
import causal_gym
from causal_gym.benchmark import load_results

from support import DATA, ROOT
from support.sweeps import COMPARE_ASIA
from support.sweeps import causal_gym as command

MINE = """
from causal_gym.agents import UniformAgent


class Mine(UniformAgent):
    def recommend(self):
        from {helper} import CHOICE

        return CHOICE


CHOICE = 3
"""
LAYOUTS = {
    "package": ("agents.ucb", {"agents/__init__.py": "", "agents/ucb.py": MINE.format(helper="agents.base")}),
    "folder": ("agents.ucb", {"agents/ucb.py": MINE.format(helper="agents.base")}),
    "file": ("agents", {"agents.py": MINE.format(helper="agents")}),
}
SCRIPT = f"""
import pickle
from causal_gym.agents import advise
from causal_gym.benchmark import compare
from causal_gym.cli import main
from MODULE import Mine

runs = compare("Parallel-v0", ["uniform", "agents:UCBAgent", Mine], [9], runs=2, jobs=2)
print(set(runs["status"]), runs["recommendation"].iloc[-1])
sheet = {str(ROOT / "examples/sheets/totals.csv")!r}
print(advise(sheet, "Sales", forced=["Page"], out_of="Visitors", batch="Week").stop)
print(main(["report", "old"]), main(["agents"]))
open("class.pickle", "wb").write(pickle.dumps(Mine.__base__))
"""


def write(layout):
    module, files = LAYOUTS[layout]
    for name, text in (files | ({} if layout == "file" else {"agents/base.py": "CHOICE = 3"})).items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    return module


def test_both_names_give_the_same_objects():
    assert causal_gym.agents is agents
    for name in ("toolkit", "uniform", "advice.page", "base"):
        assert importlib.import_module(f"agents.{name}") is importlib.import_module(
            f"causal_gym.agents.{name}"
        )
    with pytest.raises(ModuleNotFoundError, match=r"'agents\.absent'"):
        importlib.import_module("agents.absent")


@pytest.mark.parametrize("layout", ["package", "file"])
def test_a_script_beside_it(layout):
    shutil.copytree(DATA / "results_v1", "old")
    script = SCRIPT.replace("MODULE", write(layout))
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert (lines[:2], lines[-1:]) == (["{'ok'} 3", "True"], ["0 0"]), done.stderr
    assert "cannot be imported" not in done.stdout
    assert pickle.loads(Path("class.pickle").read_bytes()) is agents.UniformAgent


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_command_finds_theirs_beside_ours(layout):
    names = f"ucb,agents:UniformAgent,{write(layout)}:Mine,agents:ThompsonAgent"
    done = command(*COMPARE_ASIA, "--agents", names, "--runs", "2", "--out", "out")
    assert done.returncode == 0, done.stderr
    assert load_results("out").query("agent == 'Mine'")["recommendation"].tolist() == [3, 3]
