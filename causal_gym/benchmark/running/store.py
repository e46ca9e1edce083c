"""The results folder: `plan.json`, and `runs.jsonl` with a line for each finished run."""

import json
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np

from causal_gym._support.arrays import Bools
from causal_gym._support.files import write_atomically
from causal_gym.benchmark.planning.plan import (
    Cell,
    Plan,
    cells_of,
    checkpoints,
    first_conflict,
    with_stored_names,
)
from causal_gym.benchmark.running.worker import FAILED, NOT_APPLICABLE, OK, Record
from causal_gym.errors import CausalGymError

FORMAT, VERSIONS = "causal-bandit-gym results", (1, 2, 3)
PLAN_FILE, RUNS_FILE = "plan.json", "runs.jsonl"
REPORT_FILES = ("summary.csv", "differences.csv", "regret.png", "regret.svg", "regret.pdf", "summary.tex")
CURVE_FILES = ("curves.csv", "curves.png", "curves.svg", "curves.pdf")
MEASURES = ("recommendation", "simple_regret", "cumulative_regret", "seconds", "warm_up")


def measures_of(plan: dict[str, Any]) -> tuple[str, ...]:
    """What each finished run has."""
    return (*MEASURES, "steps", "capped") if "epsilon" in plan else MEASURES


def read_plan(folder: Path) -> dict[str, Any]:
    """The stored plan of a results folder."""
    path = folder / PLAN_FILE
    if not path.is_file():
        raise FileNotFoundError(f"{folder} is not a results folder: it has no {PLAN_FILE}.")
    try:
        plan: dict[str, Any] = json.loads(path.read_bytes())
        if plan["format"] != FORMAT:
            raise ValueError(f"its format is {plan['format']!r}")
        if plan["version"] in VERSIONS:
            # Touch every field that is used later, so that damage is reported here.
            first_conflict(plan, plan), list(cells_of(plan)), len(plan["setups"]), range(plan["runs"])
            return plan
    except (ValueError, KeyError, TypeError) as error:
        raise CausalGymError(
            f"{path} is damaged, or is not a plan of ours ({type(error).__name__}: {error})."
        ) from None
    raise CausalGymError(
        f"{path} has format version {plan['version']}, and this release reads up to {VERSIONS[-1]}. Upgrade."
    )


def read_records(folder: Path, plan: dict[str, Any]) -> Iterator[tuple[Cell, Record]]:
    """The stored runs in order of arrival. A last line that a crash tore is left out."""
    path, cells = folder / RUNS_FILE, set(cells_of(plan))
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if line.isspace():
                continue
            try:
                record = json.loads(line)
                cell = Cell(record["problem"], record["agent"], record["horizon"])
                measures = measures_of(plan) if record["status"] == OK else ()
                if not (
                    cell in cells
                    and type(record["run"]) is type(record["seed"]) is int
                    and 0 <= record["run"] < plan["runs"]
                    and record["status"] in (OK, FAILED, NOT_APPLICABLE)
                    and all(record[measure] >= 0 for measure in measures[1:])
                    and (not measures or min(record.get("rule") or [record["recommendation"]]) >= 0)
                    and (
                        "curves" not in record
                        or np.shape(record["curves"]) == (2, len(checkpoints(cell.horizon)))
                    )
                ):
                    raise ValueError
            except (ValueError, KeyError, TypeError):
                if not line.endswith(b"\n"):
                    return
                raise CausalGymError(
                    f"{path}, line {number} is damaged or not part of the plan. "
                    "Delete it, and that run is made again."
                ) from None
            yield cell, record


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other processes. The system frees the lock when a process dies."""
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise CausalGymError(f"Another process is writing to {folder}.") from None
    try:
        yield
    finally:
        lock.release()


def check_folder(folder: Path, plan: Plan) -> tuple[Plan, dict[str, Any] | None]:
    """Refuse a folder that holds something else, touching nothing.

    Returns the plan under the folder's names, and the stored plan if there is one.
    """
    if not (folder / PLAN_FILE).exists():
        curves = CURVE_FILES if plan.description.get("curves") else ()
        for name in (RUNS_FILE, *REPORT_FILES, *curves):
            if (folder / name).exists():
                raise CausalGymError(f"{folder} holds a {name} but no {PLAN_FILE}. Choose another folder.")
        return plan, None
    stored = read_plan(folder)
    plan = with_stored_names(plan, stored)
    if conflict := first_conflict(stored, plan.description):
        raise CausalGymError(f"{folder} holds a different experiment: {conflict}. Choose another folder.")
    return plan, stored


def finished_runs(
    folder: Path, description: dict[str, Any], changed: Collection[str] = ()
) -> dict[Cell, Bools]:
    """Which runs of each cell need not be made again.

    An agent that refused a problem may take it now. It is asked again if its code has `changed`, or along
    with other runs.
    """
    done = {cell: np.zeros(description["runs"], dtype=np.bool_) for cell in cells_of(description)}
    refused = {cell: runs.copy() for cell, runs in done.items()}
    for cell, record in read_records(folder, description):
        refused[cell][record["run"]] = record["status"] == NOT_APPLICABLE
        done[cell][record["run"]] = record["status"] == OK and (
            "curves" in record or not description.get("curves")
        )
    if all((runs | refused[cell]).all() for cell, runs in done.items()):
        return {cell: runs | (refused[cell] & (cell.agent not in changed)) for cell, runs in done.items()}
    return done


def write_plan(folder: Path, description: dict[str, Any], setups: list[dict[str, Any]]) -> None:
    """Store the plan with every setup (package versions and agents' code) that has run it."""
    distinct = [setup for index, setup in enumerate(setups) if setup not in setups[:index]]
    variants = (item for kind in ("problems", "agents") for item in description[kind] if "varied" in item)
    version = 2 if {"epsilon", "curves"} & description.keys() or any(variants) else 1
    version = 3 if any("context" in problem for problem in description["problems"]) else version
    plan = {"format": FORMAT, "version": version, **description, "setups": distinct}
    path, content = folder / PLAN_FILE, (json.dumps(plan, indent=1) + "\n").encode()
    if not path.exists() or path.read_bytes() != content:
        write_atomically(path, content)


def append_records(folder: Path, records: list[Record]) -> None:
    """Add runs. They are with the system when this returns, so killing the process loses none."""
    path = folder / RUNS_FILE
    try:
        with path.open("a+b") as file:
            _mend_last_line(file)
            file.write("".join(json.dumps(record) + "\n" for record in records).encode())
    except OSError as error:
        reason = f"{error.strerror}. Finished runs are kept, and the same command runs the rest"
        raise OSError(error.errno, reason, str(path)) from None


def _mend_last_line(file: IO[bytes]) -> None:
    """End a whole last record that lacks its line feed, and cut off a torn one."""
    start = end = file.seek(0, os.SEEK_END)
    tail = b""
    while start and b"\n" not in tail:
        start = file.seek(max(0, start - 4096))
        tail = file.read(end - start)
    if last := tail.rpartition(b"\n")[2]:
        try:
            json.loads(last)
        except ValueError:
            file.truncate(end - len(last))
        else:
            file.write(b"\n")
