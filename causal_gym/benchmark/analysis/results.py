"""A results folder as a DataFrame."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from causal_gym.benchmark.analysis.merging import keep_order
from causal_gym.benchmark.planning.plan import cells_of, reward_spans
from causal_gym.benchmark.running.store import measures_of, read_plan, read_records

_TAKEN = {
    "problem", "agent", "horizon", "run", "runs", "round", "seed", "status", "failed", "seconds", "warm_up",
    "steps", "capped", "wrong", "metric", "leader", "difference", "behind", "winner", "message", "rule",
}  # fmt: skip


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The finished runs of a results folder, one a row, in the order of the plan.

    The columns are `problem`, `agent`, `horizon`, `run`, `seed`, `status` ("ok", "failed" or
    "not applicable"), `recommendation`, `simple_regret`, `cumulative_regret`, `seconds`, `warm_up`
    (the run's time includes one-off planning and compiling) and `message`. Runs at fixed confidence also
    have `steps`, `capped`, `wrong` and `allowed_error` (delta), each varied option has a column, and numeric
    rewards bring their `reward_span`. With a context, `rule` takes the place of `recommendation`. It is a
    tuple of actions, in the order of the keys of the environment's `best_rule`.

    Args:
        folder: What was given as `out`.
    """
    plan = read_plan(Path(folder))
    cells, n_runs = list(cells_of(plan)), plan["runs"]
    first_row = {cell: index * n_runs for index, cell in enumerate(cells)}
    size = len(cells) * n_runs
    names = measures_of(plan)
    measures = np.full((size, len(names)), np.nan)
    seeds = np.full(size, -1, dtype=np.int64)
    choices = np.full(size, -1, dtype=np.int64)  # A float cannot hold every action.
    texts = np.empty((size, 2), dtype=object)
    rules = np.empty(size, dtype=object) if any("context" in own for own in plan["problems"]) else None
    shared: dict[str, str] = {}  # one object for each distinct text keeps a large folder small in memory
    for cell, record in read_records(Path(folder), plan):
        row = first_row[cell] + record["run"]  # A later try replaces a failed one.
        seeds[row], choices[row] = record["seed"], record.get("recommendation", -1)
        measures[row] = [record.get(measure, np.nan) for measure in names]
        texts[row] = [shared.setdefault(text, text) for text in (record["status"], record.get("message", ""))]
        if rules is not None:
            rules[row] = tuple(record["rule"]) if "rule" in record else None
    rows = np.flatnonzero(seeds >= 0)
    labels = np.array(cells, dtype=object)[rows // n_runs]
    columns: dict[str, Any] = {
        "problem": labels[:, 0],
        "agent": labels[:, 1],
        "horizon": labels[:, 2].astype(np.int64),
        "run": rows % n_runs,
        "seed": seeds[rows],
        "status": texts[rows, 0],
        **dict(zip(names, measures[rows].T, strict=True)),
        "message": texts[rows, 1],
    }
    columns["recommendation"] = pd.arrays.IntegerArray(choices[rows], choices[rows] < 0)
    columns |= {} if rules is None else {"rule": rules[rows]}
    runs = pd.DataFrame(columns).astype({"warm_up": "boolean"})
    if "epsilon" in plan:
        runs = runs.astype({"steps": "Int64", "capped": "boolean"})
        runs["wrong"] = (
            (runs["simple_regret"] > plan["epsilon"] * (1 + 1e-9))
            .astype("boolean")
            .mask(runs["steps"].isna())
        )
        runs["allowed_error"] = plan["delta"]
    if set((spans := reward_spans(plan)).values()) != {1}:
        runs["reward_span"] = runs["problem"].map(spans)
    return keep_order(with_varied(runs, plan))


def with_varied(table: pd.DataFrame, plan: dict[str, Any]) -> pd.DataFrame:
    """Add a column for each varied option. One that has a measure's name gets `_option` after it."""
    for kind in ("problem", "agent"):
        items = {item["name"]: item["varied"] for item in plan[f"{kind}s"] if "varied" in item}
        for key in dict.fromkeys(key for varied in items.values() for key in varied):
            values = table[kind].map({name: varied[key] for name, varied in items.items() if key in varied})
            column = f"{key}_option" if key in _TAKEN else key
            table[column] = table[column].combine_first(values) if column in table else values
    return table
