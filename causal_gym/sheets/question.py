"""From a study and what its user asks to a problem: the arms, what they pay and cost, and the control."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym._support.spelling import Spellings
from causal_gym.errors import CausalGymError, as_list, listing
from causal_gym.indexed.problem import DEFAULT_MEMORY_LIMIT, IndexedProblem
from causal_gym.interventions.builders import all_interventions
from causal_gym.interventions.rule import Rule
from causal_gym.interventions.sequence import Intervention
from causal_gym.interventions.soft import Soft
from causal_gym.networks.graph import Node, State
from causal_gym.problem import Problem
from causal_gym.search.named_sets import interventions_from_file, named_interventions
from causal_gym.sheets.interventions import OWN_STATE, InterventionReader
from causal_gym.sheets.numbers import numbers_of
from causal_gym.sheets.roles import Roles
from causal_gym.sheets.sheet import Source
from causal_gym.sheets.study import UNSEEN, Study

DRAWS = 4000  # from the posterior, for the report
MOST_DRAWN_REWARDS = DEFAULT_MEMORY_LIMIT // 24
_MOST_COMBINATIONS = MOST_DRAWN_REWARDS // DRAWS  # as many arms as those draws have room for


@dataclass(frozen=True)
class Question:
    """The arguments of `advise` of these names. Nodes and states may be spelt as loosely as in the sheet."""

    study: Study
    payoff: Mapping[State, float] | None
    costs: Mapping[Node, Any] | None
    minimise: bool = False
    interventions: str | Sequence[Mapping[Node, Any]] | None = None

    @classmethod
    def about(
        cls,
        trials: Source,
        target: Node,
        target_state: State | None,
        *,
        payoff: Mapping[State, float] | None,
        minimise: bool,
        forced: Iterable[Node] | None,
        column: Any,
        graph: Any,
        costs: Mapping[Node, Any] | None,
        roles: Roles,
        interventions: str | os.PathLike[str] | Sequence[Mapping[Node, Any]] | None,
        hidden: Iterable[Node],
        missing: Iterable[str] | None,
        context: Iterable[Node] | None,
    ) -> "Question":
        """Check those arguments, and read the sheet."""
        for name, title in {"target": target, "column": column, **vars(roles)}.items():
            if not isinstance(title, Hashable):
                raise CausalGymError(
                    f"{name} is the title of one column, and not a {type(title).__name__}. To use several "
                    "columns, join them into a new one."
                )
        for name, table in (("payoff", payoff), ("costs", costs)):
            if not isinstance(table, Mapping | None):
                raise CausalGymError(f"{name} must be a dict, not {table!r}.")
        if payoff is not None and (target_state is not None or not payoff):
            raise CausalGymError("Give either a target state, or a payoff for one or more states.")
        if isinstance(interventions, str | os.PathLike):
            is_file = not isinstance(interventions, str) or interventions.lower().endswith(".json")
            interventions = interventions_from_file(Path(interventions)) if is_file else str(interventions)
        elif interventions is not None:
            interventions = as_list("interventions", interventions)
        is_several = isinstance(target_state, list | tuple | set | frozenset)
        wanted = (
            list(payoff or ())
            if target_state is None
            else as_list("states", target_state)
            if is_several
            else [target_state]
        )
        study = Study(
            _with_index(trials),
            graph,
            column,
            forced,
            target=(target, wanted),
            hidden=as_list("nodes", hidden),
            missing=missing,
            arms=None if isinstance(interventions, str) else interventions,
            roles=roles,
            context=as_list("columns", () if context is None else context),
        )
        return cls(study, payoff, costs, minimise, interventions)

    def arms(self, nodes: str | Iterable[Node] | None) -> Sequence[Intervention]:
        """The arms that were asked for, or else those that suit what the rows forced."""
        interventions = self.interventions
        study, graph, forced = self.study, self.study.graph, self.study.rows.forced
        if interventions is not None and not isinstance(interventions, str):
            if nodes is not None:
                raise CausalGymError(
                    "A list of interventions chooses its own nodes, so it takes no list of them."
                )
            return [self._spelt(arm) for arm in interventions]
        if interventions is None and nodes is None:
            if forced and study.target in forced:
                raise CausalGymError(
                    f"Every row forced the target, {study.target!r}, so none shows what causes it."
                )
            n_combinations = math.prod(graph.n_states[node] for node in graph.indices(forced or ()))
            if forced and n_combinations <= _MOST_COMBINATIONS:
                return self._named_states_only(all_interventions(graph, forced, partial=False))
            if forced:
                study.remarks.append(
                    f"The forced nodes have {n_combinations:,} combinations, which are too many to weigh. "
                    "So the arms are each state of each of them."
                )
            if arms := study.usual_arms():
                return self._named_states_only(arms)
            study.remarks.append(
                "No row forces a node, so the arms are each state of each of the target's ancestors."
            )
        if nodes is not None and not (isinstance(nodes, str) and nodes in ("roots", "ancestors")):
            nodes = list(map(study.node, as_list("nodes", nodes)))
        whole, hidden = study.sketch.whole({}), study.sketch.hidden
        if graph.numeric and nodes in (None, "ancestors"):  # No row says what a covariate could be set to.
            earlier = graph.ancestry(graph.indices(study.context))
            causes = graph.ancestry([graph.index(study.target)])[:-1]
            nodes = [graph.nodes[node] for node in causes if graph.states[node] and node not in earlier]
        return self._named_states_only(
            named_interventions(
                whole, study.target, hidden, interventions or "single", nodes, self._prices(), study.context
            )
        )

    def _named_states_only(self, arms: Sequence[Intervention]) -> Sequence[Intervention]:
        if isinstance(arms, Rule):
            raise CausalGymError(
                f"Advice weighs every arm, and {len(arms):,} are too many. Name fewer --nodes."
            )
        if not (unseen := self.study.unseen):
            return arms
        named = [arm for arm in arms if UNSEEN not in arm.values()]
        if not any(named):
            raise CausalGymError(
                f"The sheet shows no state of {listing(unseen)} yet. Add a row for each arm, or list the "
                f"states in the graph, as in '{next(iter(unseen))}: first, second'."
            )
        return named

    def problem(self, arms: Sequence[Intervention], context: Sequence[Node] = ()) -> Problem:
        """The problem of choosing among these arms."""
        study, states, payoff = self.study, self.study.target_states or None, None
        if self.payoff:
            states, payoff = None, dict(zip(study.target_states, self.payoff.values(), strict=True))
        elif study.successes is not None and states is None:
            states = [study.graph.states[study.graph.index(study.target)][-1]]
        elif (
            states is None
            and not study.is_numeric
            and study.graph.yes_state(study.graph.index(study.target)) is None
        ):
            found = study.graph.states[study.graph.index(study.target)]
            hint = " If it counts successes, name the number of trials with --out-of." * all(
                str(own).isdecimal() for own in found
            )
            raise CausalGymError(
                "Say which outcome is wanted, as target_state= or --target NODE=STATE. The sheet has "
                f"{listing(own for own in found if own != UNSEEN)} for {study.target!r}.{hint}"
            )
        graph = study.graph
        indexed = IndexedProblem.resolve(
            replace(graph, parents=((),) * len(graph.nodes)) if study.learns_graph else graph,
            study.target,
            states,
            arms,
            payoff=payoff,
            costs=self._prices(),
            minimise=self.minimise,
            keeps_levels=True,
            context=context,
            graph_is_known=not study.learns_graph,
        )
        return Problem._from_indexed(indexed, 1, self._assigned(arms), study.confounders)

    def _assigned(self, arms: Sequence[Intervention]) -> dict[Node, Floats]:
        """Tables for the factors that an arm leaves alone, which go on as the experiment assigned them."""
        study, graph, trials = self.study, self.study.graph, self.study.trials
        if not (weights := trials.weights.clip(0)).any() or not any(
            map(study.is_margin, set(map(frozenset, arms)))
        ):
            return {}
        return {
            graph.nodes[node]: np.bincount(trials.states[:, node], weights, graph.n_states[node])
            / weights.sum()
            for node in graph.indices(study.rows.forced or ())
            if not graph.parents[node]
        }

    def control(self, control: Mapping[Node, State] | str) -> dict[Node, State]:
        """The control, which may be written as a cell of an intervention column is, or as a lone state."""
        graph, forced = self.study.graph, self.study.rows.forced or ()
        if not isinstance(control, Mapping) and len(forced) == 1:
            states = Spellings(graph.states[graph.index(forced[0])])
            control = {forced[0]: control} if states.matches(control) or "=" not in str(control) else control
        settings = InterventionReader(graph.nodes, None).of(control)
        if any(own is OWN_STATE or isinstance(own, Soft | dict) for own in settings.values()):
            raise CausalGymError(
                f"The control must give each of its nodes a state, as in Ad=none, unlike {control!r}."
            )
        return self._spelt(settings)

    def _spelt(self, arm: Mapping[Node, Any]) -> dict[Node, Any]:
        if not isinstance(arm, Mapping):
            raise CausalGymError(f"An intervention is a dict from nodes to states, not {arm!r}.")
        return {
            self.study.node(name): setting if isinstance(setting, Soft) else self._state(name, setting)
            for name, setting in arm.items()
        }

    def _state(self, name: Node, text: Any) -> State:
        graph, node = self.study.graph, self.study.node(name)
        if graph.index(node) in graph.numeric:
            levels, value = graph.states[graph.index(node)], numbers_of(node, [text]).get(text)
            if value not in levels:
                raise CausalGymError(
                    f"No row sets the numeric node {node!r} to {text!r}. Add one, with no outcome yet."
                )
            return value
        states = Spellings(graph.states[graph.index(node)])
        return states.names[states.index(text, f"Node {node!r} has no state")]

    def _prices(self) -> dict[Node, Any]:
        return {
            self.study.node(name): {self._state(name, state): cost for state, cost in price.items()}
            if isinstance(price, Mapping)
            else price
            for name, price in (self.costs or {}).items()
        }


def _with_index(trials: Any) -> Any:
    """A DataFrame's index as columns too, where it has names or holds times."""
    index = getattr(trials, "index", None)
    for level, name in enumerate(getattr(index, "names", ()) if hasattr(trials, "columns") else ()):
        values = trials.index.get_level_values(level)
        title = "time" if name is None and values.dtype.kind == "M" else name
        if title is not None and title not in trials.columns:
            trials = trials.copy(deep=False)
            trials[title] = values
    return trials
