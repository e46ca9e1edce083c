"""The sweep runner on the paper's grid: the gain from a second worker, and its own overhead."""

from timing import machine, seconds  # isort: skip

import subprocess
import sys
import tempfile
from pathlib import Path

from causal_gym.benchmark import load_results

COMMAND = [Path(sys.executable).with_name("causal-gym"), "paper"]


def whole_command(jobs):
    """The wall time from start-up to the plots, and the episodes' own time."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMMAND, "--jobs", str(jobs), "--out", folder]
        wall = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
        return wall, load_results(folder)["seconds"].sum()


(one, episodes), (two, _) = whole_command(1), whole_command(2)
print(machine())
print(f"One worker {one:.0f} s, two workers {two:.0f} s: {one / two:.2f} times as fast")
print(f"Episodes {episodes:.0f} s: the runner adds {one / episodes - 1:.1%}")
