"""What a fresh process does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from agents import ValueOfInformationAgent
from causal_gym import CausalBanditEnv, run_episode

from support import ROOT

STEP = """
import gymnasium
env = gymnasium.make("causal_gym:causal_gym/Alarm-v0")
env.reset(seed=0)
print(env.step(0)[0].tolist())
"""


def python(code, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, text=True, env=os.environ | variables
    )


def output(process):
    printed = process.communicate(timeout=200)[0]
    assert process.returncode == 0
    return printed


def test_an_id_works_with_no_import_and_loads_nothing_slow():
    code = STEP + "import sys, agents, causal_gym.cli\nprint(*sys.modules)"
    assert not {"pgmpy", "matplotlib", "pandas", "networkx", "distributed"} & set(
        output(python(code)).split()
    )


def test_the_environment_does_not_load_the_readers_of_sheets():
    assert "causal_gym.sheets." not in output(python("import sys, causal_gym; print(*sys.modules)"))


def test_several_processes_fill_one_cache_at_once():
    cache = str(Path("cache").resolve())
    first = [output(process) for process in [python(STEP, NUMBA_CACHE_DIR=cache) for _ in range(3)]]
    later = output(python(STEP, NUMBA_CACHE_DIR=cache, NUMBA_DEBUG_CACHE="1"))
    assert len({*first, later.splitlines()[-1] + "\n"}) == 1
    assert "data loaded" in later
    assert "data saved" not in later


def test_a_read_only_install_caches_elsewhere_or_not_at_all(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    shutil.copytree(ROOT / "causal_gym", "causal_gym", ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but a file in the folder's place stops everyone.
    for folder in [path.parent for path in Path("causal_gym").rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    Path("blocked").touch()
    code = STEP + "import causal_gym, os\nassert causal_gym.__file__.startswith(os.getcwd())"
    homes = [str(Path(home).resolve()) for home in ("home", "blocked")]
    with_home, without = map(output, [python(code, HOME=home, XDG_CACHE_HOME=home) for home in homes])
    assert with_home == without
    assert list(Path("home").rglob("*.nbc"))


def test_a_damaged_or_unwritable_cache_costs_only_time():
    cache = Path("cache").resolve()
    limited = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))\n" + STEP
    outputs = {output(python(code, NUMBA_CACHE_DIR=str(cache))) for code in (limited, STEP)}
    (index,), (machine_code,) = cache.rglob("*draw_one*.nbi"), cache.rglob("*accumulate*.nbc")
    index.write_bytes(b"")
    machine_code.write_bytes(machine_code.read_bytes()[:100])
    assert {output(python(STEP, NUMBA_CACHE_DIR=str(cache)))} == outputs
    assert index.stat().st_size > 0 < machine_code.stat().st_size - 100


@pytest.mark.parametrize("watched", [True, False])
def test_long_work_shows_progress_only_on_a_terminal(watched, monkeypatch, capsys):
    env = CausalBanditEnv("asia", "dysp", "no", horizon=30)
    agent = ValueOfInformationAgent(env.problem, seed=0)
    monkeypatch.setattr("causal_gym._support.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    run_episode(env, agent, 0)
    agent.expected_regret(draws=50)
    shown = capsys.readouterr().err
    assert ("Experiments: 1 of 30" in shown, "50 of 50" in shown, shown.endswith("  \r")) == (watched,) * 3
