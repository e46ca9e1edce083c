"""Both regrets round by round, from the checkpoints that runs store."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from causal_gym.benchmark.analysis.intervals import named, regret_interval, skewed_interval
from causal_gym.benchmark.planning.plan import Cell, cells_of, checkpoints, reward_spans
from causal_gym.benchmark.running.store import read_records

_REGRETS = "simple_regret", "cumulative_regret"


def load_curves(folder: Path, plan: dict[str, Any]) -> pd.DataFrame:
    """A row for each problem, agent, horizon and checkpoint, with means and intervals over the runs."""
    stored: dict[Cell, dict[int, Any]] = {cell: {} for cell in cells_of(plan)}
    for cell, record in read_records(folder, plan):
        stored[cell][record["run"]] = np.array(record["curves"]) if "curves" in record else None
    rows, spans = [], reward_spans(plan)
    largest = dict.fromkeys(spans, 0.0)  # final regret of each problem, so that a curve ends as the summary
    for cell, runs in stored.items():
        finals = [own[0, -1] for own in runs.values() if own is not None]
        largest[cell.problem] = max([largest[cell.problem], *finals])
    for cell, runs in stored.items():
        curves = np.array([runs[run] for run in sorted(runs) if runs[run] is not None])
        for place, number in enumerate(checkpoints(cell.horizon) if len(curves) else ()):
            row = cell._asdict() | {"round": number, "runs": len(curves)}
            row |= named(
                _REGRETS[0], regret_interval(curves[:, 0, place], largest[cell.problem], spans[cell.problem])
            )
            row |= named(_REGRETS[1], skewed_interval(curves[:, 1, place]))
            rows.append(row)
    estimates = [f"{name}{end}" for name in _REGRETS for end in ("", "_low", "_high")]
    return pd.DataFrame(rows, columns=[*Cell._fields, "round", "runs", *estimates])
