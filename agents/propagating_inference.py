"""Propagating inference (Yabe et al. 2018, Algorithms 1 to 3)."""

import math
import warnings
from collections import deque
from typing import Any, Literal

import numpy as np

from causal_gym import CausalGymError, CausalGymWarning, Problem

from .toolkit import (
    Bools,
    Floats,
    Ints,
    PlanningAgent,
    Reach,
    TableCounts,
    require_plannable_horizon,
    solve_allocation,
)


class PropagatingInferenceAgent(PlanningAgent):
    """Learns every row of every table with the arms most likely to show it, and infers the best arm.

    A third of the horizon goes to each phase:

    1. Node by node, find the arm most likely to show each row under the estimates so far, and pull it.
    2. Pull those arms again.
    3. Pull arms drawn from a distribution eta.

    The defaults are the three modifications of the paper's section 5.2. The algorithm as written is
    `share_samples=False, truncation="paper", allocation="minimax"`.

    Args:
        problem: What the agent may know.
        seed: Seeds the agent's own generator.
        share_samples: Count every free node in every pull. Otherwise a pull of phase 1 counts only
            for the row that it aims at, and only until phase 2.
        truncation: lambda, the strength with which rare entries are set to zero. 0 turns that off,
            and `"paper"` is C^3 / N.
        allocation: `"rows"` gives each row's best arm a weight of 1 / C in eta, and `"minimax"`
            solves the paper's programme to within 1 %.
    """

    assumes = TableCounts.assumes
    searches_arms = True

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        share_samples: bool = True,
        truncation: float | Literal["paper"] = 0.0,
        allocation: Literal["rows", "minimax"] = "rows",
    ) -> None:
        super().__init__(problem, seed=seed)
        require_plannable_horizon(self, problem)
        _check_options(share_samples, truncation, allocation)
        self._model = TableCounts(self, problem)
        self._shown = Reach(self, problem)
        graph = self._graph = self._model.graph
        self._learned = self._rows_to_learn()
        self._n_rows = int(self._learned.sum())  # C
        if allocation == "minimax":
            self._shown.require_room(len(self._learned), "the min-max allocation")
        strength = self._n_rows**3 / len(graph.nodes) if truncation == "paper" else truncation
        self._truncation = _Truncation(self._model, strength, self._n_rows, problem.horizon)
        self._warned = False
        if self._n_rows and self._truncation.row_threshold >= 1:
            self._warn_all_truncated()

        self._share_samples, self._minimax = share_samples, allocation == "minimax"
        self._first_counts = self._model.counts if share_samples else np.zeros(graph.n_entries)
        self._pulls = self._deal_pulls()
        self._best_arm = np.zeros(len(self._learned), dtype=np.int64)  # A-hat
        self._best_reach = np.zeros(len(self._learned))  # beta-hat at A-hat
        self._reach: list[Floats] = []  # beta-hat, kept for the programme only
        self._phase, self._node = 1, -1
        self._nodes_left = deque(
            np.flatnonzero(np.add.reduceat(self._learned, graph.row_starts[:-1])).tolist()
        )
        self._aims: deque[int] = deque()

    def _rows_to_learn(self) -> Bools:
        """The unknown rows that some arm shows if no unknown entry is zero."""
        model = self._model
        tables = model.estimate(model.counts) if model.known_rows.any() else None
        return self._shown.reachable(tables) & ~model.known_rows

    def _deal_pulls(self) -> Ints:
        """Each row's pulls in phases 1 and 2: T / (3C), with the remainders dealt in a random order."""
        pulls = np.zeros((2, len(self._learned)), dtype=np.int64)
        if self._n_rows:
            horizon, order = self.problem.horizon, self._rng.permutation(np.flatnonzero(self._learned))
            turns = np.arange(self._n_rows)
            for phase, dealt in enumerate(((horizon + 2) // 3, horizon - horizon // 3)):
                pulls[phase, order] = dealt // self._n_rows + (turns < dealt % self._n_rows)
            pulls[1] -= pulls[0]
        return pulls

    def _plan(self) -> list[int]:
        if self._phase == 1 and self._node >= 0 and self._truncation.active:
            self._truncation.mark(self._node, self._learned, self._first_tables(), self._best_reach)
        if self._nodes_left:
            return self._explore(self._nodes_left.popleft())
        self._phase += 1
        if self._phase > 3 or not self._n_rows:
            return [self.recommend()]
        pulls: list[int] = (self._repeat_best_arms() if self._phase == 2 else self._draw_from_eta()).tolist()
        return pulls

    def _first_tables(self) -> Floats:
        """The estimates of phase 1 (alpha-check)."""
        tables = self._model.estimate(self._first_counts)
        return np.where(self._truncation.rare_entries, 0, tables) if self._truncation.active else tables

    def _explore(self, node: int) -> list[int]:
        """Phase 1 for one node: lines 3 to 11 of Algorithm 1."""
        self._node, tables = node, self._first_tables()
        own_rows = np.flatnonzero(self._learned[self._graph.rows_of(node)])
        rows = self._graph.row_starts[node] + own_rows
        self._best_arm[rows], self._best_reach[rows] = self._shown.best_arms(
            tables, node, own_rows, self._rng
        )
        if self._minimax:
            self._reach.append(self._shown.chances(tables, node)[:, own_rows])
        aims = np.repeat(rows, self._pulls[0, rows])
        if not self._share_samples:
            self._aims = deque(aims.tolist())
        pulls: list[int] = self._best_arm[aims].tolist()
        return pulls

    def _repeat_best_arms(self) -> Ints:
        """Phase 2: the first loop of Algorithm 2."""
        if self._truncation.active and self._truncation.dropped_rows[self._learned].all():
            self._warn_all_truncated()
        return np.repeat(self._best_arm, self._pulls[1])

    def _draw_from_eta(self) -> Ints:
        """Phase 3: the second loop of Algorithm 2."""
        count = self.problem.horizon // 3
        if not self._minimax:
            return self._rng.choice(self._best_arm[self._learned], count)
        kept = ~self._truncation.dropped_rows[self._learned]
        offsets = self._best_reach[self._learned] / self._n_rows  # r
        eta = solve_allocation(np.hstack(self._reach)[:, kept], offsets[kept]).weights
        self._reach.clear()
        return self._rng.choice(self._n_arms, count, p=eta)

    def _learn(self, action: int, observation: Ints, reward: float) -> None:
        if self._share_samples or self._phase > 1:
            self._model.add(action, observation)
            return
        seen = np.zeros(self._graph.n_entries)
        self._model.add(action, observation, into=seen)
        if self._aims:
            row = self._aims.popleft()
            aimed = slice(
                self._graph.row_entries[row], self._graph.row_entries[row] + self._graph.row_widths[row]
            )
            self._first_counts[aimed] += seen[aimed]

    def _last_tables(self) -> Floats:
        """alpha-hat: line 3 of Algorithm 3."""
        tables = self._model.estimate(self._model.counts if self._model.counts.any() else self._first_counts)
        if self._truncation.active:
            tables[self._truncation.dropped_entries] = 0
        return tables

    def _scores(self) -> Floats:
        """mu-hat: line 4 of Algorithm 3."""
        return self._model.inference.rewards(self._last_tables())

    def recommend(self, context: Any = None) -> int:
        """The arm with the highest mu-hat. Asking changes nothing that the agent does later.

        Args:
            context: If the problem has one, `observation["context"]` or a dict such as `{"Age": "Senior"}`.
        """
        if self._model.is_listed or context is not None:
            return super().recommend(context)
        return self._model.search(self._last_tables(), self._report_rng())

    def _warn_all_truncated(self) -> None:
        if not self._warned:
            message = (
                "At this horizon the truncation (lambda) leaves out every row of the tables, so "
                "propagating inference ignores its data. "
                "Lower truncation, or leave it at 0."
            )
            warnings.warn(message, CausalGymWarning, stacklevel=3)
        self._warned = True


class _Truncation:
    """The sets G, H and D of Algorithm 1: entries too rare to estimate. A strength (lambda) of 0 marks none.

    Attributes:
        entry_threshold: 2e S(lambda), where S(lambda) = 12 lambda N^2 C log(T) / T.
        row_threshold: 8e C^2 S(lambda).
        rare_entries: G, over the flat tables.
        rare_rows: H, over the rows.
    """

    def __init__(self, model: TableCounts, strength: float, n_rows: int, horizon: int) -> None:
        self._graph = graph = model.graph
        self.active = strength > 0
        scale = 12 * strength * len(graph.nodes) ** 2 * n_rows * math.log(horizon) / horizon
        self.entry_threshold = 2 * math.e * scale
        self.row_threshold = 8 * math.e * n_rows**2 * scale
        self.rare_entries = np.zeros(graph.n_entries, dtype=np.bool_)
        self.rare_rows = np.zeros(len(graph.row_widths), dtype=np.bool_)

    def mark(self, node: int, learned: Bools, tables: Floats, best_reach: Floats) -> None:
        """Judge a node's `learned` rows by their estimates and their best chance of being shown."""
        graph = self._graph
        rows, width = graph.rows_of(node), graph.n_states[node]
        joint = graph.table(tables, node).reshape(-1, width) * best_reach[rows, None]
        self.rare_entries[graph.entries_of(node)] = (
            (joint <= self.entry_threshold) & learned[rows, None]
        ).ravel()
        self.rare_rows[rows] = (best_reach[rows] <= self.row_threshold) & learned[rows]

    @property
    def dropped_entries(self) -> Bools:
        """D, the union of G and H, over the flat tables."""
        return self.rare_entries | np.repeat(self.rare_rows, self._graph.row_widths)

    @property
    def dropped_rows(self) -> Bools:
        """The rows whose entries all lie in D (the paper's D with a down arrow)."""
        return np.logical_and.reduceat(self.dropped_entries, self._graph.row_entries)


def _check_options(share_samples: object, truncation: object, allocation: object) -> None:
    if not isinstance(share_samples, bool):
        raise CausalGymError(f"share_samples must be True or False, not {share_samples!r}.")
    if truncation != "paper" and not (isinstance(truncation, int | float) and 0 <= truncation < math.inf):
        raise CausalGymError(f"truncation must be 'paper' or a number from 0 up, not {truncation!r}.")
    if allocation not in ("rows", "minimax"):
        raise CausalGymError(f"allocation must be 'rows' or 'minimax', not {allocation!r}.")
