"""A results folder as a DataFrame."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from causal_gym.benchmark.plan import cells_of
from causal_gym.benchmark.store import MEASURES, read_plan, read_records


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The finished runs of a results folder, one a row, in the order of the plan.

    The columns are `problem`, `agent`, `horizon`, `run`, `seed`, `status` ("ok", "failed" or
    "not applicable"), `recommendation`, `simple_regret`, `cumulative_regret`, `seconds`, `warm_up`
    (the run's time includes one-off planning and compiling) and `message`.
    """
    plan = read_plan(Path(folder))
    cells, n_runs = list(cells_of(plan)), plan["runs"]
    first_row = {cell: index * n_runs for index, cell in enumerate(cells)}
    size = len(cells) * n_runs
    measures = np.full((size, len(MEASURES)), np.nan)
    seeds = np.full(size, -1, dtype=np.int64)
    texts = np.empty((size, 2), dtype=object)
    shared: dict[str, str] = {}  # one object for each distinct text keeps a large folder small in memory
    for cell, record in read_records(Path(folder), plan):
        row = first_row[cell] + record["run"]  # A later try replaces a failed one.
        seeds[row] = record["seed"]
        measures[row] = [record.get(measure, np.nan) for measure in MEASURES]
        texts[row] = [shared.setdefault(text, text) for text in (record["status"], record.get("message", ""))]
    rows = np.flatnonzero(seeds >= 0)
    labels = np.array(cells, dtype=object)[rows // n_runs]
    columns: dict[str, Any] = {
        "problem": labels[:, 0],
        "agent": labels[:, 1],
        "horizon": labels[:, 2].astype(np.int64),
        "run": rows % n_runs,
        "seed": seeds[rows],
        "status": texts[rows, 0],
        **dict(zip(MEASURES, measures[rows].T, strict=True)),
        "message": texts[rows, 1],
    }
    return pd.DataFrame(columns).astype({"recommendation": "Int64", "warm_up": "boolean"})
