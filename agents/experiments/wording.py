"""Findings and cautions in words."""

import math
from typing import TYPE_CHECKING

import numpy as np

from causal_gym._support.text import counted, described
from causal_gym.problem import Problem, indexed_of

from ..posterior import AnyPosterior
from ..posterior.graphs.faults import Fault, FaultKind
from .reports import (
    ArmMisfit,
    BlanksAsStates,
    Caution,
    Contradicted,
    Extrapolated,
    Finding,
    IncompleteRows,
    MissingCells,
    NoContext,
    Pooled,
    PriorDecides,
    Shortlisted,
    TwoReadings,
    Unchecked,
    Unsettled,
    findings,
)

if TYPE_CHECKING:
    import pandas as pd

_NODES_NAMED = 5


def findings_table(posterior: AnyPosterior) -> "pd.DataFrame":
    """The findings as `check_graph` gives them."""
    import pandas as pd

    problem, found = posterior.candidates.problem, findings(posterior)
    rows = [
        (
            own.kind.value,
            problem.nodes[own.node],
            None if own.other is None else problem.nodes[own.other],
            None,
        )
        if isinstance(own, Fault)
        else (
            "arm",
            problem.target,
            None,
            None if own.arm is None else posterior.candidates.actions_of([own.arm])[0],
        )
        for own in found
    ]
    table = pd.DataFrame(rows, columns=["kind", "node", "other", "action"], dtype=object).astype(
        {"action": "Int64"}
    )
    words = pd.Series([of_finding(problem, own) for own in found], dtype=object)
    return table.assign(
        evidence=np.exp(np.minimum([own.log_e_value for own in found], math.log(1e300))), finding=words
    )


def of_finding(problem: Problem, finding: Finding) -> str:
    """What the trials contradict."""
    if isinstance(finding, ArmMisfit):
        if finding.arm is None:
            return "The arms' own means lie further from what the graph implies than chance explains."
        gap = abs(finding.own - finding.implied)
        digits = max(2, 1 - math.floor(math.log10(max(gap, 1e-9))) - (gap >= 0.01))
        return (
            f"The own mean of {described(problem.interventions[finding.arm])} is {finding.own:.{digits}f} in "
            f"{finding.n_trials:,.0f} trials, but the graph implies {finding.implied:.{digits}f}."
        )
    node = problem.nodes[finding.node]
    if finding.other is None:
        return f"{node} does not follow the table that is given as known."
    other, reason = problem.nodes[finding.other], "they may share a cause that is not in the graph"
    if finding.may_be_allocation:
        return (
            f"{node} differs with how {other} was set. Either setting {other} affects {node}, or the arms "
            f"were given in shares that changed with {node}, or they share a cause. The rows cannot tell "
            "which."
        )
    if finding.kind is FaultKind.DEPENDENCE:
        return f"{node} also depends on {other}: an edge between them is missing, or they share a cause."
    if finding.node in indexed_of(problem).graph.ancestry([finding.other]):
        reason = f"{other} may be a cause of {node} and not an effect"
    return f"{node} behaves differently when {other} is set: {reason}, or setting it has side effects."


def of_caution(problem: Problem, caution: Caution) -> str:
    """What a reader must know before acting on a report."""
    arms = problem.interventions
    match caution:
        case Unchecked(count):
            return f"There are too many nodes and trials to check them all: {count:,} nodes were not."
        case Contradicted(found, is_allowed_for):
            more = f" check_graph() lists all {len(found)} findings." * (len(found) > 1)
            effect = "With prior='flat' the report does not allow for that."
            if is_allowed_for:
                effect = "The report allows for that, and leans on the arms' own trials where it must."
            return f"The trials contradict the graph. {of_finding(problem, found[0])}{more} {effect}"
        case TwoReadings(nodes, (first, if_caused), (second, if_allocated)):
            names = " and ".join(str(problem.nodes[node]) for node in nodes)
            return (
                "The trials can be read in two ways, and the estimates cover both. If the arm affects "
                f"{names}, the best is {described(arms[first])}, at {if_caused:.3g}. If the arms' shares "
                f"changed with {names}, it is {described(arms[second])}, at {if_allocated:.3g}. To say "
                "which, name the column within which the shares were fixed with batch= or --batch, or give "
                "none if they never changed."
            )
        case Pooled(node):
            return (
                f"{problem.nodes[node]} "
                f"{'may change' if node in indexed_of(problem).graph.numeric else 'changes'} between "
                "batches, but the model pools them, since its prior is flat or the batches are too many. "
                "If the arms' shares changed too, its estimates mislead."
            )
        case Shortlisted():
            return "The arms are too many to list, so this is a shortlist, which may lack the best."
        case MissingCells(counts) | IncompleteRows(counts) | BlanksAsStates(counts):
            most = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
            where = [f"{counts[node]:,} of {problem.nodes[node]}" for node in most[:_NODES_NAMED]]
            how = (
                "The estimates average over what those cells might have been. That assumes that the rest of "
                "a row explains why a cell is "
                "missing."
                if isinstance(caution, MissingCells)
                else "The model takes a blank as one more state, and leaves out rows that lack the target."
                if isinstance(caution, BlanksAsStates)
                else "The model learns each node from the rows that show it and its parents. That assumes "
                "that its value has no bearing on whether they are missing."
            )
            return (
                f"{counted(int(counts.sum()), 'cell is', 'cells are')} missing ({', '.join(where)}"
                f"{', ...' * (len(most) > len(where))}). {how}"
            )
        case NoContext(count):
            return (
                f"{counted(count, 'trial has', 'trials have')} a blank in the context, and so cannot be used."
            )
        case Extrapolated(node, value):
            return (
                f"An arm sets {problem.nodes[node]} to {value:g}, far outside the values seen. Its estimate "
                "and its interval assume that the effects go on in straight lines, which no trial shows."
            )
        case Unsettled():
            return (
                "The trials say too little about the missing cells for the estimates to settle. "
                "Treat the intervals as rough, and measure those nodes more often."
            )
        case PriorDecides(count, best):
            return (
                f"The prior, more than the trials, decides the estimates of {count:,} of {len(arms):,} arms, "
                f"such as {described(arms[best])}. Few trials have shown the states that those arms lead to."
            )
