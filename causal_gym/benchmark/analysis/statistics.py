"""Summaries of a sweep's runs, and paired comparisons of its agents."""

import itertools
import math
from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import pandas as pd

from causal_gym._support.arrays import TIE_TOLERANCE
from causal_gym.benchmark.analysis.intervals import (
    ERROR,
    Estimate,
    mean_interval,
    named,
    regret_interval,
    share_interval,
    skewed_interval,
)
from causal_gym.benchmark.analysis.merging import EPISODE, distinct_runs
from causal_gym.benchmark.running.worker import FAILED, NOT_APPLICABLE, OK
from causal_gym.errors import CausalGymError

Metric = Literal["simple_regret", "cumulative_regret", "steps"]
METRICS: tuple[Metric, ...] = ("simple_regret", "cumulative_regret", "steps")

_ESTIMATES = ("simple_regret", "p_best", "cumulative_regret", "seconds", "difference")
_STOPPING = ("steps", "p_wrong", "p_capped")
_FEWEST_RUNS, _FEWEST_ERRORS = 20, 5  # below which the interval of simple regret is marked as rough
_WORST_SHOWN = 3
_TOO_OFTEN_WRONG = (
    "It stops with a wrong answer significantly more often than delta allows, so it cannot win."
)


def _ends(names: tuple[str, ...]) -> list[str]:
    return [f"{name}{end}" for name in names for end in ("", "_low", "_high")]


def varied_columns(table: pd.DataFrame) -> dict[str, str]:
    """The columns of runs, or of a summary, that hold varied options, each with its option's name."""
    names = [*map(str, table["problem"].unique()), *map(str, table["agent"].unique())]
    keys = {column: str(column).removesuffix("_option") for column in table.columns}
    return {
        column: key
        for column, key in keys.items()
        if any(f", {key}=" in name for name in names) and f"{column}_option" not in keys
    }


def _check_metric(runs: pd.DataFrame, metric: str) -> None:
    if metric not in METRICS:
        raise CausalGymError(f"metric must be one of {METRICS}, not {metric!r}.")
    if metric not in runs:
        raise CausalGymError(f"Only sweeps with epsilon and delta have the metric {metric!r}.")


def _by_run(cell: pd.DataFrame, metric: str) -> "pd.Series[float]":
    return cell[cell["status"] == OK].set_index(EPISODE)[metric].astype(np.float64)


def _difference(
    first: "pd.Series[float]", second: "pd.Series[float]", error: float = ERROR
) -> dict[str, Any]:
    differences = np.asarray((first - second).dropna(), dtype=np.float64)
    _, low, high = estimate = mean_interval(differences, error)
    n_unequal = np.count_nonzero(np.abs(differences) > TIE_TOLERANCE * max(first.max(), second.max()) * 100)
    # With fewer unequal pairs, not even all of them pointing one way is as unlikely as `error`.
    significant = bool(n_unequal >= math.log2(2 / error) and (low > 0 or high < 0))
    return {"pairs": len(differences), **named("difference", estimate), "significant": significant}


def _errs_too_often(runs: pd.DataFrame) -> bool:
    """Whether it stops wrongly significantly more often than was allowed, so that speed is no merit."""
    if "allowed_error" not in runs or (finished := runs[runs["status"] == OK]).empty:
        return False
    misled = int((finished["wrong"] & ~finished["capped"]).sum())
    return bool(share_interval(misled, len(finished))[1] > finished["allowed_error"].max())


def _against_leader(
    series: dict[Any, "pd.Series[float]"], barred: Collection[Any] = ()
) -> tuple[Any, dict[Any, dict[str, Any]]]:
    """The leader, and the others' differences. The data choose it, so all pairs share the error."""
    leader = min(series, key=lambda agent: (agent in barred, series[agent].mean(), str(agent)), default=None)
    error = ERROR / max(math.comb(len(series), 2), 1)
    gaps = {
        agent: _difference(own, series[leader], error) for agent, own in series.items() if agent != leader
    }
    return leader, {
        agent: gap | {"behind": gap["significant"] and gap["difference"] > 0} for agent, gap in gaps.items()
    }


def paired_differences(runs: pd.DataFrame) -> pd.DataFrame:
    """The difference between each pair of agents, for each problem, horizon and metric.

    It is the value of `agent` less that of `other`, over the seeds that both finished. `significant` means
    that the interval excludes zero, and that the two differ in at least six runs. Each pair is tested alone,
    which suits a pair that you chose in advance.

    Args:
        runs: What `compare` or `load_results` returns.
    """
    runs, rows = distinct_runs(runs), []
    for (problem, horizon), group in runs.groupby(["problem", "horizon"], sort=False):
        for metric in filter(runs.__contains__, METRICS):
            series = {agent: _by_run(cell, metric) for agent, cell in group.groupby("agent", sort=False)}
            for agent, other in itertools.combinations([name for name in series if len(series[name])], 2):
                labels = {
                    "problem": problem,
                    "horizon": horizon,
                    "metric": metric,
                    "agent": agent,
                    "other": other,
                }
                rows.append(labels | _difference(series[agent], series[other]))
    names = ["problem", "horizon", "metric", "agent", "other", "pairs"]
    return pd.DataFrame(rows, columns=[*names, *_ends(("difference",)), "significant"])


def summarise(runs: pd.DataFrame, metric: Metric = "simple_regret") -> pd.DataFrame:
    """A row for each problem, horizon and agent, from the runs that `load_results` gives.

    Each of `simple_regret`, `p_best`, `cumulative_regret`, `seconds` and `difference` has a 95 % interval in
    `_low` and `_high`, as have `steps`, `p_wrong` and `p_capped` at fixed confidence. `few_runs` marks a
    rough interval of simple regret. `difference` is the paired difference in `metric` from the `leader`, the
    agent with the lowest mean, and `behind` says that it is significant among all pairs of the cell. The
    leader is the `winner` only if every other agent that applies is behind and no run failed. An agent that
    stops wrongly significantly more often than delta allows is passed over.

    Args:
        runs: What `compare` or `load_results` returns.
        metric: `"simple_regret"`, `"cumulative_regret"` or, at fixed confidence, `"steps"`.
    """
    _check_metric(runs, metric)
    runs = distinct_runs(runs)
    rows, varied = [], list(varied_columns(runs))
    largest = runs.groupby("problem")["simple_regret"].max().fillna(0).to_dict()
    for (problem, horizon), group in runs.groupby(["problem", "horizon"], sort=False):
        cells = dict(list(group.groupby("agent", sort=False)))
        barred = {agent for agent, cell in cells.items() if _errs_too_often(cell)}
        leader, gaps = _against_leader(
            {agent: own for agent, cell in cells.items() if len(own := _by_run(cell, metric))}, barred
        )
        decided = (
            bool(gaps)
            and leader not in barred
            and all(gap["behind"] or agent in barred for agent, gap in gaps.items())
            and not (group["status"] == FAILED).any()
        )
        for agent, cell in cells.items():
            rows.append(
                {"problem": problem, "agent": agent, "horizon": horizon, "behind": False}
                | _describe(cell, largest[problem])
                | gaps.get(agent, {})
                | {"metric": metric, "leader": leader, "winner": decided and agent == leader}
                | ({"message": _TOO_OFTEN_WRONG} if agent in barred else {})
                | {column: cell[column].iloc[0] for column in varied}
            )
    labels = ["problem", "agent", "horizon", "runs", "failed", "status"]
    verdict = ["metric", "leader", "behind", "winner"]
    added = ["few_runs", *_ends(_STOPPING if "steps" in runs else ()), *varied]
    return pd.DataFrame(rows, columns=[*labels, *_ends(_ESTIMATES), *verdict, "message", *added])


def _describe(cell: pd.DataFrame, largest_regret: float) -> dict[str, Any]:
    finished, failed = cell[cell["status"] == OK], cell[cell["status"] == FAILED]
    messages = [message for message in (failed if len(failed) else cell)["message"] if message]
    regrets, warm = finished["simple_regret"].to_numpy(), finished[~finished["warm_up"]]
    row = {
        "runs": len(finished),
        "failed": len(failed),
        "status": FAILED if len(failed) else OK if len(finished) else NOT_APPLICABLE,
        "message": messages[0] if messages else "",
        "few_runs": bool(
            len(regrets) and (len(regrets) < _FEWEST_RUNS or np.count_nonzero(regrets) < _FEWEST_ERRORS)
        ),
        **named("p_best", share_interval(int((regrets == 0).sum()), len(finished))),
        **named(
            "simple_regret",
            regret_interval(
                regrets, largest_regret, cell["reward_span"].max() if "reward_span" in cell else 1
            ),
        ),
        **named("cumulative_regret", skewed_interval(finished["cumulative_regret"].to_numpy())),
        **named("seconds", skewed_interval((warm if len(warm) else finished)["seconds"].to_numpy())),
    }
    if "steps" in cell:
        row |= named("steps", skewed_interval(finished["steps"].to_numpy(np.float64)))
        for name in ("wrong", "capped"):
            row |= named(f"p_{name}", share_interval(int(finished[name].sum()), len(finished)))
    return row


def summarise_overall(runs: pd.DataFrame, metric: Metric = "simple_regret") -> pd.DataFrame:
    """A row for each agent and each horizon that several problems have: the `mean` of `metric` over those.

    Its interval is over the runs, for these very problems. Only agents that finished every problem are
    compared, in `difference`, `leader` and `behind` as by `summarise`. `problems` counts an agent's, and
    `problems_behind` those on which it is behind. `worst` names those with its largest gaps to their leaders.
    If the problems' rewards have different ranges, regrets are taken as shares of those, and `scaled` is
    true.

    Args:
        runs: What `compare` or `load_results` returns.
        metric: `"simple_regret"`, `"cumulative_regret"` or, at fixed confidence, `"steps"`.
    """
    runs = distinct_runs(runs)
    if scaled := metric != "steps" and "reward_span" in runs and runs["reward_span"].nunique() > 1:
        shares = {name: runs[name] / runs["reward_span"] for name in ("simple_regret", "cumulative_regret")}
        runs = runs.assign(**shares, reward_span=1.0)
    cells, rows = summarise(runs, metric), []
    finished = runs[runs["status"] == OK].astype({metric: np.float64})
    for horizon, group in finished.groupby("horizon"):
        if (n_problems := group["problem"].nunique()) < 2:
            continue
        group = group.assign(row=_rows_across_problems(group))
        tables = {
            agent: own.pivot(index="row", columns="problem", values=metric).dropna()
            for agent, own in group.groupby("agent", sort=False)
        }
        whole = {
            agent: own.mean(axis=1)
            for agent, own in tables.items()
            if own.shape[1] == n_problems and len(own)
        }
        leader, gaps = _against_leader(
            whole, {agent for agent, own in group.groupby("agent") if _errs_too_often(own)}
        )
        for agent, table in tables.items():
            own = cells[(cells["horizon"] == horizon) & (cells["agent"] == agent)]
            worst = own[own["difference"] > 0].nlargest(_WORST_SHOWN, "difference")
            rows.append(
                {
                    "horizon": horizon,
                    "agent": agent,
                    "problems": table.shape[1],
                    "metric": metric,
                    "behind": False,
                }
                | named("mean", _overall_interval(table, own, metric))
                | {"few_runs": metric == "simple_regret" and len(table) < _FEWEST_RUNS}
                | gaps.get(agent, {})
                | {"scaled": scaled, "leader": leader, "problems_behind": int(own["behind"].sum())}
                | {
                    "worst": "; ".join(
                        f"{name} (+{gap:.3g})" for name, gap in worst[["problem", "difference"]].to_numpy()
                    )
                }
            )
    estimates = _ends(("mean", "difference"))
    return pd.DataFrame(
        rows,
        columns=[
            "horizon",
            "agent",
            "problems",
            "metric",
            *estimates,
            "leader",
            "behind",
            "problems_behind",
            "worst",
            "scaled",
            "few_runs",
        ],
    )


def _rows_across_problems(runs: pd.DataFrame) -> Any:
    """A row for each run. Runs with a seed that all problems have share one, and the others follow in turn.

    Runs with different seeds are independent, so any way of lining those up is right.
    """
    seeds = runs[["problem", EPISODE]].drop_duplicates()
    seeds["lacking"] = -seeds.groupby(EPISODE)["problem"].transform("size")
    seeds["row"] = seeds.sort_values(["lacking", EPISODE]).groupby("problem").cumcount()
    return runs[["problem", EPISODE]].merge(seeds, how="left")["row"].to_numpy()


def _overall_interval(table: pd.DataFrame, cells: pd.DataFrame, metric: str) -> Estimate:
    """From values indexed `[run, problem]`. It keeps at least the doubt that any one problem brings."""
    mean, low, high = skewed_interval(table.mean(axis=1).to_numpy())
    below, above = (
        (cells[f"{metric}_{end}"] - cells[metric]).abs().max() / table.shape[1] for end in ("low", "high")
    )
    return mean, min(low, max(mean - below, 0.0)), max(high, mean + above)
