"""Every trial of an agent, as arrays."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from agents.experiments.trials import Trial
from causal_gym import Problem, Soft
from causal_gym._support.arrays import Floats, Ints, kernel, starts_of
from causal_gym.inference.indexed_problem import IndexedProblem
from causal_gym.interventions.soft import soft_table
from causal_gym.networks.graph import Node
from causal_gym.problem import indexed_of

NO_ARM = -1
LEFT_FREE = 0  # A node's treatment is this, one more than a forced state, or the next number if it is soft.


def treatments_of(codes: Ints, n_states: Any) -> Ints:
    """Treatments from the codes of `Arms`, which tell soft tables apart."""
    treatments: Ints = np.minimum(codes, n_states) + 1
    return treatments


class TrialLog:
    """Trials in order of arrival.

    Attributes:
        arms: Each trial's arm, or `NO_ARM`.
        columns: Indexed `[trial, column]`: each node's state, and then each node's treatment.
    """

    def __init__(self, problem: Problem) -> None:
        self._indexed = indexed_of(problem)
        self._n_nodes = len(problem.nodes)
        self._arms = np.empty(0, dtype=np.int64)
        dtype = np.int16 if max(self._indexed.graph.n_states) < 2**15 - 2 else np.int32
        self._columns: Ints = np.empty((0, 2 * self._n_nodes), dtype=dtype)
        self._size = 0
        self._steps: list[tuple[int, list[int]]] = []  # kept aside until they are needed, which is quicker
        self._others: dict[int, Mapping[Node, Any]] = {}  # the interventions that are no arm, by trial

    @property
    def arms(self) -> Ints:
        """See the class."""
        self._take_steps()
        return self._arms[: self._size]

    @property
    def columns(self) -> Ints:
        """See the class."""
        self._take_steps()
        return self._columns[: self._size]

    def add_step(self, arm: int, states: list[int]) -> None:
        """Add a checked trial of an arm."""
        self._steps.append((arm, states))

    def add(self, trials: list[Trial]) -> None:
        """Add checked trials of any interventions."""
        self._take_steps()
        resolved: dict[Hashable, tuple[int, Ints]] = {}
        arms, treatments = [], []
        for number, trial in enumerate(trials, self._size):
            if (key := frozenset(trial.intervention.items())) not in resolved:
                resolved[key] = self._resolve(trial.intervention)
            arms.append(resolved[key][0])
            treatments.append(resolved[key][1])
            if arms[-1] == NO_ARM:
                self._others[number] = trial.intervention
        self._extend(np.array(arms), np.array([trial.states for trial in trials]), np.array(treatments))

    def trials(self) -> list[Trial]:
        """All trials, by name."""
        named = {arm: self._indexed.interventions[arm] for arm in set(self.arms.tolist()) - {NO_ARM}}
        rows = zip(self.arms.tolist(), self.columns[:, : self._n_nodes].tolist(), strict=True)
        return [
            Trial(self._others[number] if arm == NO_ARM else named[arm], tuple(states))
            for number, (arm, states) in enumerate(rows)
        ]

    def own_trials(self) -> tuple[Floats, Floats]:
        """For each arm, the number of its own trials and their total reward."""
        indexed, of_arm = self._indexed, self.arms != NO_ARM
        arms, rewards = self.arms[of_arm], indexed.payoff[self.columns[of_arm, indexed.target]]
        pulls, wins = (np.bincount(arms, weights, len(indexed.arms)) for weights in (None, rewards))
        return pulls.astype(np.float64), wins.astype(np.float64)

    def rarest_states(self) -> tuple[Ints, Floats, Floats]:
        """For each arm, a number for the rarest state that it forces, the trials with it, and their reward.

        An arm that forces nothing has all trials.
        """
        graph, arms, states = self._indexed.graph, self._indexed.arms, self.columns[:, : self._n_nodes]
        firsts, rewards = starts_of(graph.n_states), self._indexed.payoff[states[:, self._indexed.target]]
        held = (states + firsts[:-1]).ravel()
        seen = np.append(np.bincount(held, minlength=firsts[-1]), len(states)).astype(np.float64)
        paid = np.append(np.bincount(held, rewards.repeat(self._n_nodes), firsts[-1]), rewards.sum())
        rarest = _rarest(arms.starts, arms.nodes, arms.codes, firsts, seen)
        return rarest, seen[rarest], paid[rarest]

    def counts(self, indexed: IndexedProblem, columns: Ints) -> Floats:
        """The counts of the tables that bear on the reward, in a problem whose nodes are these columns."""
        graph, counts = indexed.graph, np.zeros(indexed.graph.n_entries)

        def families() -> tuple[Ints, Ints, Ints, Ints]:
            nodes = indexed.rewarding_nodes()
            strides = [graph.strides(node) for node in nodes]
            members = np.array(
                [(columns[member], stride) for own in strides for member, stride in own.items()]
            )
            return (
                self._n_nodes + columns[nodes],
                graph.table_starts[nodes],
                starts_of(list(map(len, strides))),
                members,
            )

        _count(self.columns, *indexed.cached("families", families), counts)
        return counts

    def _resolve(self, intervention: Mapping[Node, Any]) -> tuple[int, Ints]:
        """The arm that an intervention is, and each node's treatment."""
        graph, arms = self._indexed.graph, self._indexed.arms
        treatments = np.zeros(self._n_nodes, dtype=self._columns.dtype)
        alike = np.flatnonzero(np.diff(arms.starts) == len(intervention))
        for name, setting in intervention.items():
            node = graph.index(name)
            if isinstance(setting, Soft):
                table, listed = soft_table(setting, graph, node), arms.soft_tables.get(node, [])
                same = (index for index, other in enumerate(listed) if np.abs(other - table).max() < 1e-12)
                code = graph.n_states[node] + next(same, len(listed))
            else:
                code = graph.state_index(node, setting)
            treatments[node] = min(code, graph.n_states[node]) + 1
            owners, codes = arms.setting(node)
            alike = np.intersect1d(alike, owners[codes == code], assume_unique=True)
        return int(alike[0]) if len(alike) else NO_ARM, treatments

    def _take_steps(self) -> None:
        if not self._steps:
            return
        graph, arms = self._indexed.graph, self._indexed.arms
        taken, states = map(np.array, zip(*self._steps, strict=True))
        self._steps = []
        sizes = arms.starts[taken + 1] - arms.starts[taken]
        places = np.repeat(arms.starts[taken] - starts_of(sizes)[:-1], sizes) + np.arange(sizes.sum())
        treatments, nodes = np.zeros_like(states), arms.nodes[places]
        treatments[np.repeat(np.arange(len(taken)), sizes), nodes] = treatments_of(
            arms.codes[places], np.array(graph.n_states)[nodes]
        )
        self._extend(taken, states, treatments)

    def _extend(self, arms: Ints, states: Ints, treatments: Ints) -> None:
        first, last = self._size, self._size + len(arms)
        if last > len(self._arms):
            room = max(last, 2 * first) - len(self._arms)
            self._arms = np.concatenate([self._arms, np.zeros(room, dtype=np.int64)])
            self._columns = np.concatenate(
                [self._columns, np.zeros((room, 2 * self._n_nodes), self._columns.dtype)]
            )
        self._arms[first:last] = arms
        self._columns[first:last, : self._n_nodes] = states
        self._columns[first:last, self._n_nodes :] = treatments
        self._size = last


@kernel
def _count(trials: Ints, treatments: Ints, starts: Ints, bounds: Ints, members: Ints, counts: Floats) -> None:
    """Count each table whose node was left free. Its (column, stride) pairs lie between its `bounds`."""
    for trial in range(len(trials)):
        for table in range(len(starts)):
            entry = starts[table]
            for member in range(bounds[table], bounds[table + 1]):
                entry += trials[trial, members[member, 0]] * members[member, 1]
            counts[entry] += trials[trial, treatments[table]] == LEFT_FREE


@kernel
def _rarest(starts: Ints, nodes: Ints, codes: Ints, firsts: Ints, seen: Floats) -> Ints:
    """Each arm's least seen forced state, as an index into `seen`, whose last entry stands for none."""
    rarest = np.empty(len(starts) - 1, dtype=np.int64)
    for arm in range(len(rarest)):
        rarest[arm] = len(seen) - 1
        for place in range(starts[arm], starts[arm + 1]):
            state = firsts[nodes[place]] + codes[place]
            if state < firsts[nodes[place] + 1] and seen[state] < seen[rarest[arm]]:
                rarest[arm] = state
    return rarest
