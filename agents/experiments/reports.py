"""Beliefs as tables and warnings for a user."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import Problem
from causal_gym._support.arrays import TIE_TOLERANCE, Floats
from causal_gym._support.text import counted, described
from causal_gym.problem import indexed_of

from .beliefs import CONTRADICTED, Beliefs
from .faults import Fault
from .tallies import Tallies

if TYPE_CHECKING:
    import pandas as pd

CONTRADICTION = "The trials contradict the graph."
_FINDING_COLUMNS = "kind", "node", "other", "action", "evidence", "finding"
_NODES_NAMED = 5
_SWINGS = 12  # extreme priors that are tried
# Swings that never matter. Where trials agree, a learned prior is worth far less than one of them.
_SLIGHT, _SLIGHT_IF_FLAT = 0.1, 0.01
_MOSTLY = 0.51  # a swing that always does


def arm_table(beliefs: Beliefs, rewards: Floats, level: float) -> "pd.DataFrame":
    """The report, from draws indexed `[draw, arm]`."""
    import pandas as pd

    best, units = rewards.max(axis=1, keepdims=True), beliefs.units
    tied = rewards >= best - TIE_TOLERANCE
    low, high = np.quantile(rewards, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {
        "intervention": list(beliefs.scope.problem.interventions),
        "mean": units.shown(beliefs.mean),
        "low": units.shown(low),
        "high": units.shown(high),
        "p_best": (tied / tied.sum(axis=1, keepdims=True)).mean(axis=0),
        "expected_regret": units.span * (best - rewards).mean(axis=0),
        "trials": beliefs.pulls.astype(np.int64),
        "observed": units.shown(
            beliefs.seen_wins / np.where(beliefs.pulls > 0, beliefs.pulls, np.nan) - beliefs.costs
        ),
    }
    if beliefs.scope.actions is not None:  # An arm outside the shortlist may be the best.
        columns |= {"p_best": np.nan, "expected_regret": np.nan}
    return pd.DataFrame(columns, beliefs.scope.actions).rename_axis("action")


def findings(beliefs: Beliefs) -> "pd.DataFrame":
    """What the trials contradict, strongest first."""
    import pandas as pd

    problem = beliefs.scope.problem
    rows = [of_fault(problem, fault) for fault in beliefs.faults if fault.log_evidence >= CONTRADICTED]
    rows += _of_arms(problem, beliefs)
    table = pd.DataFrame(rows, columns=list(_FINDING_COLUMNS), dtype=object)
    table = table.astype({"action": "Int64", "evidence": np.float64}).sort_values("evidence", ascending=False)
    return table.assign(evidence=np.exp(np.minimum(table["evidence"], math.log(1e300)))).reset_index(
        drop=True
    )


def of_fault(problem: Problem, fault: Fault) -> tuple[Any, ...]:
    """A fault's row among the findings."""
    node, n_nodes = problem.nodes[fault.node], len(problem.nodes)
    if fault.column is None:
        words = f"{node} does not follow the table that is given as known."
        return "known table", node, None, None, fault.log_evidence, words
    other = problem.nodes[fault.column % n_nodes]
    if fault.column < n_nodes:
        words = f"{node} also depends on {other}: an edge between them is missing, or they share a cause."
        return "dependence", node, other, None, fault.log_evidence, words
    graph = indexed_of(problem).graph
    if fault.node in graph.ancestry([fault.column - n_nodes]):
        reason = f"{other} may be a cause of {node} and not an effect, or setting it has side effects"
    else:
        reason = "they may share a cause that is not in the graph, or setting it has side effects"
    words = f"{node} behaves differently when {other} is set: {reason}."
    return "intervention", node, other, None, fault.log_evidence, words


def _of_arms(problem: Problem, beliefs: Beliefs) -> list[tuple[Any, ...]]:
    """Half of the evidence goes to single arms, and half to all together."""
    strays, rows = beliefs.declared_strays, []
    alone = np.logaddexp.reduce(strays.log_factors, axis=0) - math.log(2 * max(1, strays.log_factors.size))
    for arm, evidence in zip(
        strays.tried[alone >= CONTRADICTED].tolist(), alone[alone >= CONTRADICTED], strict=True
    ):
        payoffs = np.array([beliefs.wins[arm] / beliefs.pulls[arm], beliefs.declared.mean[arm]])
        own, implied = beliefs.units.shown(payoffs - beliefs.costs[arm])
        digits = max(
            2, 1 - math.floor(math.log10(max(abs(own - implied), 1e-9))) - (abs(own - implied) >= 0.01)
        )
        words = (
            f"The own mean of {described(problem.interventions[arm])} is {own:.{digits}f} in "
            f"{beliefs.pulls[arm]:,.0f} trials, but the graph implies {implied:.{digits}f}."
        )
        rows.append(("arm", problem.target, None, *beliefs.scope.actions_of([arm]), float(evidence), words))
    if not rows and (together := strays.log_evidence - math.log(2)) >= CONTRADICTED:
        words = "The arms' own means lie further from what the graph implies than chance explains."
        rows.append(("arm", problem.target, None, None, together, words))
    return rows


def gap_cautions(problem: Problem, tallies: Tallies) -> list[str]:
    """How many cells are missing, and whether they could be integrated out."""
    messages, counts = [], tallies.n_missing
    if total := int(counts.sum()):
        most = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _NODES_NAMED)].tolist()
        where = ", ".join(f"{counts[node]:,} of {problem.nodes[node]}" for node in most)
        messages.append(
            f"{counted(total, 'cell is', 'cells are')} missing "
            f"({where}{', ...' if len(most) < np.count_nonzero(counts) else ''}). "
            "The estimates integrate them out, assuming that the rest of a row explains why a cell is "
            "missing."
        )
    if tallies.filling is not None and not tallies.filling.settled:
        messages.append(
            "The trials say too little about the missing cells for the estimates to settle. "
            "Treat the intervals as rough, and measure those nodes more often."
        )
    return messages


def cautions(beliefs: Beliefs, rewards: Floats, rng: np.random.Generator) -> list[str]:
    """What a reader must know before acting on a report."""
    problem, table = beliefs.scope.problem, findings(beliefs)
    # What to change in the graph is of more use than the arms that it gets wrong.
    messages, found = (
        [],
        table["finding"][np.argsort(table["kind"].eq("arm").to_numpy(), kind="stable")].tolist(),
    )
    if found:
        more = f" check_graph() lists all {len(found)} findings." if len(found) > 1 else ""
        effect = (
            "The report allows for that, and leans on the arms' own trials where it must."
            if beliefs.learned
            else "With prior='flat' the report does not allow for that."
        )
        messages.append(f"{CONTRADICTION} {found[0]}{more} {effect}")
    if beliefs.scope.actions is not None:
        messages.append("The arms are too many to list, so this is a shortlist, which may lack the best.")
    messages += gap_cautions(problem, beliefs.tallies)
    low, high = np.quantile(rewards, [0.05, 0.95], axis=0)
    if arms := _decided_by_prior(beliefs, high - low, rng):
        best = max(arms, key=beliefs.mean.__getitem__)
        messages.append(
            f"The prior, more than the trials, decides the estimates of {len(arms):,} of {len(low):,} arms, "
            f"such as {described(problem.interventions[best])}. They rest on situations seldom seen."
        )
    return messages


def _decided_by_prior(beliefs: Beliefs, widths: Floats, rng: np.random.Generator) -> list[int]:
    """The arms that another prior could move by more than `widths`, and than their distance from 0 or 1.

    The other priors put the weight that the prior has in each row on one state of each node.
    """
    model, tables = beliefs.graph.model, beliefs.graph.tables
    graph = model.graph
    shares = np.repeat(tables.prior_shares, graph.row_widths)
    states = np.arange(graph.n_entries) - np.repeat(graph.row_entries, graph.row_widths)
    extremes = [np.zeros(len(graph.nodes)), np.subtract(graph.n_states, 1)]
    rewards = [
        model.inference.rewards(
            (1 - shares) * tables.mean + shares * (states == np.repeat(chosen, np.diff(graph.table_starts)))
        )
        for chosen in (*extremes, *rng.integers(graph.n_states, size=(_SWINGS - 2, len(graph.nodes))))
    ]
    swings = np.ptp(rewards, axis=0)
    if not beliefs.trusts_graph:  # An arm's own trials outweigh the graph then.
        swings = np.minimum(swings, 1 / (1 + beliefs.pulls))
    slight = _SLIGHT if beliefs.learned else _SLIGHT_IF_FLAT
    size = np.minimum(payoffs := beliefs.mean + beliefs.costs, 1 - payoffs)
    arms: list[int] = np.flatnonzero(
        swings > np.maximum(np.maximum(np.minimum(widths, _MOSTLY), size), slight)
    ).tolist()
    return arms
