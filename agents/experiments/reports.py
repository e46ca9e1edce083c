"""A posterior as a table of arms, with findings and cautions as typed values."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from causal_gym._support.arrays import TIE_TOLERANCE, Bools, Floats, Ints
from causal_gym.networks.graph import Node

from ..posterior import AnyPosterior
from ..posterior.averaged.rewards import AveragedPosterior
from ..posterior.graphs.faults import Fault, FaultKind
from ..posterior.imputed_trials import ImputedTrials
from ..posterior.own_means import OwnMeansPosterior
from ..posterior.rewards import CONTRADICTED, Posterior

if TYPE_CHECKING:
    import pandas as pd

_SWINGS = 12  # extreme priors that are tried
# Swings that never matter. Where trials agree, a learned prior is worth far less than one of them.
_SLIGHT, _SLIGHT_IF_FLAT = 0.1, 0.01
_LEAST_EDGE = 0.01  # the chance of an edge that is listed
_MOSTLY = 0.51  # a swing that always does
_FEWEST_NUMBERS = 10  # trials, below which even the size of a numeric outcome is a guess


class ArmMisfit(NamedTuple):
    """An arm whose own mean is not what the graph implies or, if `arm` is None, all arms together."""

    log_e_value: float
    arm: int | None = None
    n_trials: float = 0
    own: float = 0
    implied: float = 0


Finding: TypeAlias = Fault | ArmMisfit


class Unchecked(NamedTuple):
    """Some nodes were not checked for faults."""

    n_nodes: int


class Contradicted(NamedTuple):
    """The trials contradict the graph."""

    findings: list[Finding]
    is_allowed_for: bool


class TwoReadings(NamedTuple):
    """Some nodes may be effects of the arm, or may have decided it. Each reading has its best arm's mean."""

    nodes: list[int]
    if_caused: tuple[int, float]
    if_allocated: tuple[int, float]


class Pooled(NamedTuple):
    """A node drifts between batches, and the model cannot allow for that."""

    node: int


class Shortlisted(NamedTuple):
    """The arms are only a shortlist."""


class MissingCells(NamedTuple):
    """Some of each node's cells are missing."""

    counts: Ints


class IncompleteRows(NamedTuple):
    """The same where some nodes are numeric, and each table is learned from the rows that show its family."""

    counts: Ints


class BlanksAsStates(NamedTuple):
    """The same where the posterior averages over graphs, and a blank is one more state of its node."""

    counts: Ints


class NoContext(NamedTuple):
    """Some trials do not show their context, and are left out."""

    n_trials: int


class Extrapolated(NamedTuple):
    """An arm sets a numeric node far outside the values that were seen."""

    node: int
    value: float


class Unsettled(NamedTuple):
    """The imputations of the missing cells have not settled."""


class PriorDecides(NamedTuple):
    """The prior decides the estimates of some arms."""

    n_arms: int
    best: int


Caution: TypeAlias = (
    Unchecked
    | Contradicted
    | TwoReadings
    | Pooled
    | Shortlisted
    | MissingCells
    | IncompleteRows
    | BlanksAsStates
    | NoContext
    | Extrapolated
    | Unsettled
    | PriorDecides
)


def arm_table(posterior: AnyPosterior, rewards: Floats, level: float, n_contexts: int = 1) -> "pd.DataFrame":
    """The report, from draws indexed `[draw, arm]`. Arms are compared within each context."""
    import pandas as pd

    rivals, scale = rewards.reshape(len(rewards), n_contexts, -1), posterior.candidates.scale
    best = rivals.max(axis=2, keepdims=True)
    tied = rivals >= best - TIE_TOLERANCE
    low, high = np.quantile(rewards, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {
        "intervention": list(posterior.candidates.problem.interventions),
        "mean": scale.shown(posterior.mean),
        "low": scale.shown(low),
        "high": scale.shown(high),
        "p_best": (tied / tied.sum(axis=2, keepdims=True)).mean(axis=0).ravel(),
        "expected_regret": scale.span * (best - rivals).mean(axis=0).ravel(),
        "trials": posterior.pulls.astype(np.int64),
        "observed": scale.shown(
            posterior.seen_wins / np.where(posterior.pulls > 0, posterior.pulls, np.nan) - posterior.costs
        ),
    }
    if posterior.candidates.actions is not None:  # An arm outside the shortlist may be the best.
        columns |= {"p_best": np.nan, "expected_regret": np.nan}
    return pd.DataFrame(columns, posterior.candidates.actions).rename_axis("action")


def edge_table(nodes: Sequence[Node], chances: Floats, is_set: Bools) -> "pd.DataFrame":
    """The edges that are at all likely, from chances indexed `[cause, effect]`, with the surest first."""
    import pandas as pd

    chances = chances[: len(nodes), : len(nodes)].clip(0, 1)  # A last node may be the batch.
    causes, effects = np.nonzero(chances >= _LEAST_EDGE)
    either = (chances + chances.T).clip(0, 1)[causes, effects]
    order = np.lexsort((-chances[causes, effects].round(3), -either.round(3)))
    names = {
        title: pd.Series([nodes[node] for node in own[order].tolist()], dtype=object)
        for title, own in (("cause", causes), ("effect", effects))
    }
    numbers = {
        "chance": chances[causes, effects],
        "either_way": either,
        "tested": is_set[causes] | is_set[effects],
    }
    return pd.DataFrame(names | {title: own[order] for title, own in numbers.items()})


def findings(posterior: AnyPosterior) -> list[Finding]:
    """What the trials contradict, strongest first."""
    found: list[Finding] = [own for own in posterior.faults if own.kind is not FaultKind.DRIFT]
    found += _of_arms(posterior)
    return sorted((own for own in found if own.log_e_value >= CONTRADICTED), key=lambda own: -own.log_e_value)


def graph_first(found: list[Finding]) -> list[Finding]:
    """What to change in the graph is of more use than the arms that it gets wrong."""
    return sorted(found, key=lambda own: isinstance(own, ArmMisfit))


def _of_arms(posterior: AnyPosterior) -> list[ArmMisfit]:
    """Half of the weight goes to single arms, and half to all together."""
    if isinstance(posterior, OwnMeansPosterior):
        shown = posterior.candidates.scale.shown
        return [
            ArmMisfit(
                float(posterior.misfits[arm]),
                arm,
                posterior.pulls[arm],
                *(
                    shown(own[arm] - posterior.costs[arm])
                    for own in (posterior.own_means, posterior.graph_mean)
                ),
            )
            for arm in np.flatnonzero(posterior.misfits >= CONTRADICTED).tolist()
        ]
    effects, misfits = posterior.declared_effects, []
    alone = np.logaddexp.reduce(effects.log_factors, axis=0) - math.log(2 * max(1, effects.log_factors.size))
    for arm, log_e_value in zip(
        effects.tried[alone >= CONTRADICTED].tolist(), alone[alone >= CONTRADICTED], strict=True
    ):
        payoffs = np.array([effects.own_mean(arm), posterior.declared.mean[arm]])
        means = posterior.candidates.scale.shown(payoffs - posterior.costs[arm])
        misfits.append(ArmMisfit(float(log_e_value), arm, posterior.pulls[arm], *means))
    return misfits or [ArmMisfit(effects.log_bayes_factor - math.log(2))]


def gap_cautions(trials: ImputedTrials) -> list[Caution]:
    """Whether cells are missing, and whether they could be integrated out."""
    is_settled = trials.imputations is None or trials.imputations.settled
    return [
        *[MissingCells(trials.n_missing)] * bool(trials.n_missing.any()),
        *[Unsettled()] * (not is_settled),
    ]


def cautions(posterior: AnyPosterior, rewards: Floats, rng: np.random.Generator) -> list[Caution]:
    """What a reader must know before acting on a report."""
    found, (low, high) = graph_first(findings(posterior)), np.quantile(rewards, [0.05, 0.95], axis=0)
    if isinstance(posterior, OwnMeansPosterior):
        gaps = BlanksAsStates if isinstance(posterior, AveragedPosterior) else IncompleteRows
        # The payoffs that were seen run from 0 to 1, so a wider interval is the prior's.
        vague = np.flatnonzero((high - low > 1) | (posterior.n_trials < _FEWEST_NUMBERS)).tolist()
        return [
            *[Contradicted(found, posterior.settings.learned)] * bool(found),
            *(Extrapolated(*own) for own in posterior.extrapolated[:1]),
            *map(Pooled, posterior.pooled[:1]),
            *[gaps(posterior.n_missing)] * bool(posterior.n_missing.any()),
            *([PriorDecides(len(vague), max(vague, key=posterior.mean.__getitem__))] if vague else []),
        ]
    arms = _decided_by_prior(posterior, high - low, rng)
    return [
        *[Unchecked(posterior.n_unchecked)] * bool(posterior.n_unchecked),
        *[Contradicted(found, posterior.trials.settings.learned)] * bool(found),
        *_readings(posterior),
        *[Pooled(own.node) for own in posterior.pooled_drifts(posterior.graph)[:1]],
        *[Shortlisted()] * (posterior.candidates.actions is not None),
        *gap_cautions(posterior.trials),
        *([PriorDecides(len(arms), max(arms, key=posterior.mean.__getitem__))] if arms else []),
    ]


def _readings(posterior: Posterior) -> list[TwoReadings]:
    if not (other := posterior.if_allocated):
        return []
    first, second = (
        (int(mean.argmax()), float(posterior.candidates.scale.shown(mean.max())))
        for mean in (posterior.mean_if_caused, other.mean)
    )
    return [TwoReadings(list(other.trials.causes), first, second)]


def _decided_by_prior(posterior: Posterior, widths: Floats, rng: np.random.Generator) -> list[int]:
    """The arms that another prior could move by more than `widths`, and than their distance from 0 or 1.

    The other priors put the weight that the prior has in each row on one state of each node.
    """
    model, tables = posterior.graph.model, posterior.graph.tables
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
    if not posterior.trusts_graph:  # An arm's own trials outweigh the graph then.
        swings = np.minimum(swings, 1 / (1 + posterior.pulls))
    slight = _SLIGHT if posterior.trials.settings.learned else _SLIGHT_IF_FLAT
    size = np.minimum(payoffs := posterior.mean + posterior.costs, 1 - payoffs)
    arms: list[int] = np.flatnonzero(
        swings > np.maximum(np.maximum(np.minimum(widths, _MOSTLY), size), slight)
    ).tolist()
    return arms
