"""An environment that replays a real table of trials."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from causal_gym._support.arrays import Ints
from causal_gym._support.spec_json import restored
from causal_gym._support.text import counted, described
from causal_gym.drawing.frames import check_render_mode
from causal_gym.env import CausalBanditEnv
from causal_gym.errors import CausalGymError, CausalGymWarning
from causal_gym.formats.graphs import UNKNOWN
from causal_gym.interventions.sequence import Intervention
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.networks.hidden import Confounders
from causal_gym.problem import DEFAULT_HORIZON, indexed_of
from causal_gym.sheets import DEFAULT_COLUMN
from causal_gym.simulation.replay import Replay
from causal_gym.trials.records import LEFT_FREE, MISSING, Trials

if TYPE_CHECKING:
    from causal_gym.sheets.sample import Sample
    from causal_gym.sheets.sheet import Source

BLANK = "(blank)"  # the state of a node whose cell is empty


class _ReplayEnv(CausalBanditEnv):
    def __init__(
        self, truth: Replay, confounders: Confounders, horizon: int, render_mode: str | None
    ) -> None:
        self.render_mode, self._spec = check_render_mode(render_mode), None
        self._simulator, self._resample_tables, self._unnamed_network = truth, False, None
        self._instance_seed = None
        self._start(truth.indexed, confounders, horizon, None)

    def _truth_as_declared(self) -> NoReturn:
        raise CausalGymError("A replay draws real rows, so it has no true tables.")


def replay_env(
    trials: "Source",
    target: Node,
    target_state: State | None = None,
    *,
    payoff: Mapping[State, float] | None = None,
    minimise: bool = False,
    forced: Iterable[Node] | None = None,
    column: Any = DEFAULT_COLUMN,
    graph: Any = UNKNOWN,
    costs: Mapping[Node, Any] | None = None,
    count: Any = None,
    out_of: Any = None,
    cluster: Any = None,
    batch: Any = None,
    id_column: Any = None,
    interventions: str | os.PathLike[str] | Sequence[Mapping[Node, Any]] | None = None,
    nodes: str | Iterable[Node] | None = None,
    hidden: Iterable[Node] = (),
    missing: Iterable[str] | None = None,
    context: Iterable[Node] | None = None,
    horizon: int = DEFAULT_HORIZON,
    render_mode: str | None = None,
) -> CausalBanditEnv:
    """An environment in which pulling an arm draws one of its real rows, with replacement.

    An arm's exact reward is the mean of its rows. Arms with no rows are left out, and so are rows with no
    outcome. In any other column, a blank is one more state.

    Args:
        trials: A DataFrame or a file. It is read as by `advise`, whose arguments of the same names these are.
        target: The column of the outcome.
        target_state: The outcome that pays 1, or a list of them. Leave it out for yes and no, and for a
            number.
        payoff: In its place, what each outcome is worth.
        minimise: Whether less of the target is better.
        forced: The columns that every row set.
        column: In their place, the column that says what each row set.
        graph: What agents are told. With `"unknown"` they see the sheet's other columns too. With a graph
            they see its nodes. `None` is the graph in which what was set acts directly on the target.
        costs: The price of setting a node, or of each of its states.
        count: The column with the number of equal trials that each row stands for.
        out_of: The column with a number of trials, of which the target counts the successes.
        cluster: The column of the groups that were randomised as a whole. It is not shown to agents.
        batch: The column of the periods within which the arms' chances were fixed. It is not shown to agents.
        id_column: The column that names each case, so that a repeated row counts once.
        interventions: By default, the arms are the different interventions that the rows have.
        nodes: The nodes that a named set of interventions may use.
        hidden: Nodes of the graph, or other columns, that agents are not to see.
        missing: Words that mark a missing cell, as a blank does.
        context: Columns that are shown before each action. A context is drawn by its share of the rows, and
            every arm needs a row in each.
        horizon: The experiments in an episode.
        render_mode: As for `CausalBanditEnv`.

    Warns:
        CausalGymWarning: The reading of the sheet needs a check, or its rows were not independent.

    >>> import pandas as pd
    >>> sheet = pd.DataFrame({"Ad": ["a", "a", "b", "b"], "Buy": ["yes", "no", "yes", "yes"]})
    >>> replay_env(sheet, "Buy", forced=["Ad"]).expected_rewards.tolist()
    [0.5, 1.0]
    """
    # The readers of sheets would add a tenth to the time of `import causal_gym`.
    from causal_gym.sheets.question import Question
    from causal_gym.sheets.roles import Roles
    from causal_gym.sheets.sample import Sample

    payoff, costs, interventions = map(restored, (payoff, costs, interventions))
    roles = Roles(count, out_of, cluster, batch, id_column)
    question = Question.about(
        trials, target, target_state, payoff=payoff, minimise=minimise, forced=forced, column=column,
        graph=graph, costs=costs, roles=roles, interventions=interventions, hidden=hidden, missing=missing,
        context=context,
    )  # fmt: skip
    study, sample = question.study, Sample.of(question.study)
    shown = sample.trials.states[:, study.graph.indices([study.target, *study.context])] != MISSING
    is_usable = shown.all(axis=1)
    is_default = interventions is None and nodes is None
    arms = _tried(study.graph, sample.trials[is_usable], study.target) if is_default else question.arms(nodes)
    rows, owners = sample.members(question.problem(arms)) if arms else np.zeros((2, 0), np.int64)
    kept, owners = np.unique(owners[is_usable[rows]], return_inverse=True)
    if not len(kept):
        raise CausalGymError(
            f"No arm has a finished trial in {study.rows.sheet.name}, so there is nothing to replay."
        )
    used = sample.trials[rows[is_usable[rows]]]
    study.graph, table = _filled_in(study.graph, used)
    indexed = indexed_of(question.problem([arms[arm] for arm in kept.tolist()], study.context))
    truth = Replay.of(indexed, table, indexed.contexts.numbers_in(table) * len(kept) + owners, used.weights)
    _require_rows(truth)
    for doubt in (*study.doubts, *sample.notes, *_doubts(sample, rows, is_usable)):
        warnings.warn(doubt, CausalGymWarning, stacklevel=2)
    return _ReplayEnv(truth, study.confounders, horizon, render_mode)


vars(replay_env)["metadata"] = CausalBanditEnv.metadata  # `gymnasium.make` reads the render modes here.


def _tried(graph: Graph, trials: Trials, target: Node) -> list[Intervention]:
    """The different interventions that only force nodes, other than the target."""
    arms = [
        {
            graph.nodes[node]: graph.states[node][own[node] - 1]
            for node in np.flatnonzero(own != LEFT_FREE).tolist()
        }
        for own in trials.treatments[trials.interventions()[0]]
        if (own <= graph.n_states).all()
    ]
    return [arm for arm in arms if target not in arm]


def _filled_in(graph: Graph, trials: Trials) -> tuple[Graph, Any]:
    """The graph with a state for blanks wherever they occur, and each trial's states and values."""
    is_blank, states = trials.states == MISSING, list(graph.states)
    for node in np.flatnonzero(is_blank.any(axis=0)).tolist():
        if node in graph.numeric:
            raise CausalGymError(
                f"The numeric {graph.nodes[node]!r} has blank cells, which an observation cannot show. Fill "
                "them in, leave it out of the graph, or use graph='unknown', which cuts it into ranges."
            )
        states[node] = (*states[node], BLANK)
    table = np.where(is_blank, graph.n_states, trials.states).astype(np.int64)
    return replace(graph, states=tuple(states)), table if trials.values is None else np.where(
        graph.is_numeric, trials.values, table
    )


def _require_rows(truth: Replay) -> None:
    totals, indexed = truth.rows.totals, truth.indexed
    for context, arm in np.argwhere((totals == 0) & totals.any(axis=1, keepdims=True)).tolist():
        states = dict(zip(indexed.contexts.names, list(indexed.contexts.states())[context], strict=True))
        raise CausalGymError(
            f"No row has {described(indexed.interventions[arm])} where {described(states)}, so that cannot "
            "be replayed. Name fewer columns as the context, or fewer arms."
        )


def _doubts(sample: "Sample", rows: Ints, is_usable: Any) -> list[str]:
    doubts, study = [], sample.study
    if n_unused := int(np.count_nonzero(sample.finished)) - len(np.unique(rows[is_usable[rows]])):
        doubts.append(
            f"{counted(n_unused, 'finished row is', 'finished rows are')} not replayed. A row is left out "
            "if it belongs to no arm, or has a blank in its context."
        )
    if sample.batches.any() or study.roles.cluster is not None:
        doubts.append(
            "A replay draws each arm's rows independently, whatever their batch or cluster. Its rewards are "
            "the pooled means, which need not be the effects of the real experiment."
        )
    return doubts
