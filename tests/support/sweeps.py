import importlib
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from causal_gym.benchmark import ProblemSpec
from causal_gym.cli import main

from support import DATA

ASIA = ProblemSpec("asia", {"target": "dysp", "target_state": "no"})
COMPARE_ASIA = ["compare", "asia", "--target", "dysp=no", "--horizons", "20"]
FIRST_PATH = list(sys.path)
COMMAND = str(Path(sys.executable).with_name("causal-gym"))


def assert_same_runs(first, second):
    """Equal but for the times."""
    first, second = (
        runs.drop(columns=["seconds", "warm_up"]).reset_index(drop=True) for runs in (first, second)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def with_own_agents():
    """Put the module `own_agents` and its helper into the current folder."""
    shutil.copytree(
        DATA / "own_agents", ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__")
    )


def causal_gym(*arguments, prepare=lambda: None):
    """The command in a process of its own. A fork spares the seconds that a new one takes to import."""
    importlib.import_module("causal_gym.cli.sweeps")

    def run():
        for name in ("own_agents", "own_helper"):
            sys.modules.pop(name, None)
        sys.path[:] = FIRST_PATH
        sys.stdout, sys.stderr = out, err
        os.dup2(err.fileno(), 2)  # Workers write here.
        prepare()
        sys.exit(main(arguments))

    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = multiprocessing.get_context("fork").Process(target=run)
        process.start()
        process.join(200)
        out.seek(0), err.seek(0)
        return subprocess.CompletedProcess(arguments, process.exitcode, out.read(), err.read())


def stored_lines(folder):
    path = Path(folder, "runs.jsonl")
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name != ".lock"}
