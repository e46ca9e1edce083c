"""Runs from any number of sweeps, in any order, as one table that has each run once."""

import json

import numpy as np
import pandas as pd

from causal_gym.benchmark.running.worker import FAILED, NOT_APPLICABLE, OK
from causal_gym.errors import CausalGymError

CELL = ["problem", "agent", "horizon"]
EPISODE = "episode"  # a number for each seed, which is the same for all agents and problems
_ORDER = "causal_gym order"  # among a DataFrame's attrs, which sorting, filtering and joining keep
_RESULTS = "simple_regret", "cumulative_regret", "steps"
_LEAST_SEED = 2**20  # A run's own seed has 48 bits. A smaller one was put there by hand, for a whole sweep.


def keep_order(runs: pd.DataFrame) -> pd.DataFrame:
    """Note the order of the problems, agents and horizons, in which summaries will list them."""
    runs.attrs[_ORDER] = json.dumps({name: runs[name].unique().tolist() for name in CELL})
    return runs


def distinct_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs in a fixed order, with their `EPISODE`. Of repeats, one that finished is kept."""
    order, runs = json.loads(runs.attrs.get(_ORDER, "{}")), runs.reset_index(drop=True)
    runs.attrs = {}
    seeds = runs["seed"] if "seed" in runs else pd.Series(0, runs.index)
    identity = pd.DataFrame({"seed": seeds, "run": runs["run"].where(seeds < _LEAST_SEED, 0)})
    names = identity.groupby(["seed", "run"], dropna=False).ngroup()
    episodes = pd.DataFrame({"run": runs["run"].groupby(names).transform("min"), "name": names})
    runs[EPISODE] = episodes.groupby(["run", "name"]).ngroup()
    if "reward_span" in runs:  # A sweep whose rewards all run from 0 to 1 has no such column.
        runs["reward_span"] = runs["reward_span"].fillna(1.0)
    keys = [
        *(
            pd.Index([*order.get(name, ()), *runs[name].unique()]).unique().get_indexer(pd.Index(runs[name]))
            for name in CELL
        ),
        runs[EPISODE],
        pd.Index([OK, FAILED, NOT_APPLICABLE]).get_indexer(pd.Index(runs["status"])),
        *(runs[name].astype(np.float64) for name in ("warm_up", "seconds") if name in runs),
        *(runs[name].astype(str).rank() for name in ("message",) if name in runs),
    ]
    runs = runs.iloc[np.lexsort(keys[::-1])]
    is_repeat = runs.duplicated([*CELL, EPISODE])
    if is_repeat.any():
        _check_repeats(runs[runs["status"] == OK])
    return runs[~is_repeat].reset_index(drop=True)


def _check_repeats(finished: pd.DataFrame) -> None:
    for name in filter(finished.__contains__, _RESULTS):
        firsts = finished.groupby([*CELL, EPISODE])[name].transform("first").astype(np.float64)
        differs = ~np.isclose(
            finished[name].astype(np.float64), firsts, rtol=1e-9, atol=1e-12, equal_nan=True
        )
        for run in finished[differs].head(1).to_dict("records"):
            raise CausalGymError(
                f"Run {run['run']} of {run['agent']!r} on {run['problem']!r} at T = {run['horizon']} is "
                f"there twice with the same seed, and with another {name}. If two agents or problems share "
                "that name, rename one. Otherwise keep only one of the two sweeps."
            )
