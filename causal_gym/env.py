"""The Gymnasium environment."""

import copy
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Self, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from causal_gym._support.arrays import Floats, Ints, read_only
from causal_gym._support.limits import MAX_VALUES
from causal_gym._support.seeding import ASSIGNED, Stream, fresh_seed, generator
from causal_gym._support.spec_json import restored, storable
from causal_gym.drawing.frames import RENDER_MODES, Experiment, check_render_mode, render
from causal_gym.errors import CausalGymError, CausalGymWarning, action_index, enough_memory, whole_number
from causal_gym.formats import NetworkSource, read_network
from causal_gym.formats.graphs import is_unknown
from causal_gym.formats.in_spec import NetworkInSpec
from causal_gym.indexed.contexts import Rule, context_nodes, require_unaffected
from causal_gym.indexed.diagrams import all_policies, require_decided
from causal_gym.indexed.problem import DEFAULT_MEMORY_LIMIT, IndexedProblem, resolve_target
from causal_gym.interventions.arms import check_against_hidden
from causal_gym.interventions.rule import interventions_of
from causal_gym.networks import hidden as hiding
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.networks.known import KnownItem, reveal, select_rows
from causal_gym.networks.utilities import with_utility_nodes
from causal_gym.problem import DEFAULT_HORIZON, Problem, first_observation, indexed_of, observation_space_of
from causal_gym.simulation.sampling import new_key
from causal_gym.simulation.simulator import Simulator
from causal_gym.simulation.undefined import require_unreached
from causal_gym.told import require_no_leak, told_graph, usual_arms

_FINEST_SPREAD = 2e-6


class StorableSpec:
    """An environment's `spec`. The keywords of one that is assigned are put in a form that JSON can hold."""

    def __get__(self, env: Any, _: Any = None) -> Any:
        # A released pickle has it under its own name. On others, vars() would slow every step.
        return None if env is None else env._spec if hasattr(env, "_spec") else vars(env).get("spec")

    def __set__(self, env: Any, spec: Any) -> None:
        if spec is not None:
            network = getattr(env, "_unnamed_network", None)
            spec.kwargs = {
                key: network if key == "network" and network else storable(value)
                for key, value in spec.kwargs.items()
            }
        env._spec = spec


class CausalBanditEnv(gymnasium.Env[Any, int]):
    """A causal bandit on a Bayesian network. Each step is one independent experiment.

    Action space:
        `Discrete(len(interventions))`, in the order given.

    Observation space:
        `MultiDiscrete`: the state index of each node of `problem.nodes`. `reset` returns zeros.
        If some nodes are numeric it is a `Box` of 32-bit floats, with their values and the others' indices.
        With a context it is a `Dict`: `"outcome"` is that array, and `"context"` has the state indices of
        `problem.context` for the next experiment.

    Reward:
        1 if the target is in a target state, else 0; or its payoff, or the sum of the utilities; or a
        numeric target's value. Costs come off that.

    Episode end:
        Truncated after `horizon` steps, and never terminated.

    Args:
        network: A pgmpy `DiscreteBayesianNetwork` or `LinearGaussianBayesianNetwork`, a path, an open file or
            a repository name. It is copied. A file may hold an influence diagram.
        target: The node that decides the reward. Defaults to a diagram's utilities, or the only sink.
        target_state: The state, or list of states, that pays. Defaults to one that plainly means yes.
        interventions: Dicts from node to state or `Soft`; `{}` is pure observation. Defaults to a
            diagram's policies, or else observation and every single-node intervention on an ancestor. Those
            set a numeric node to one standard deviation below or above its mean.
        horizon: The experiments in an episode (T).
        known: What the learner is given: a node for its whole table, or `(node, {parent: state})`
            for the rows that match.
        hidden: Nodes that are simulated but never shown. Defaults to the model's `latents`.
        instance_seed: Replace the tables by random ones from this seed, each row uniform on the simplex.
        resample_tables: Draw such tables anew at each reset, from the reset's seed. Known rows stay.
        render_mode: `"ansi"` or `"rgb_array"`.
        memory_limit: The most bytes that one query of exact inference may take.
        payoff: In place of `target_state`, a number for each state of the target. Other states pay 0.
        costs: For each node, the price of setting it, or a price for each state to which it may be set.
        fill_undefined: Give rows that are all NaN or all zero the uniform distribution. Otherwise no arm may
            reach one.
        minimise: Less is better, so the reward is minus the target's value or payoff.
        context: Discrete nodes that are seen before each action. No arm may set them or their causes. Regrets
            are then measured against the best rule from context to arm.
        graph: What agents are told in place of the true graph: `"unknown"`, or any graph that `Problem`
            takes, right or wrong. The default arms then set each node, and not just the target's ancestors.
            `"true"` gives the true graph with those same arms. Scores are always exact on the truth.

    >>> env = CausalBanditEnv("asia", "dysp", "no", [{}, {"bronc": "no"}], horizon=10)
    >>> env.expected_rewards.round(3)
    array([0.564, 0.861])
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 2}  # noqa: RUF012 - Gymnasium's convention
    spec: Any = StorableSpec()
    _has_numbers = _has_context = False
    _context: Ints | None = None  # of the next experiment

    def __init__(
        self,
        network: NetworkSource,
        target: Node | None = None,
        target_state: State | None = None,
        interventions: Iterable[Mapping[Node, Any]] | None = None,
        horizon: int = DEFAULT_HORIZON,
        *,
        known: Iterable[KnownItem] = (),
        hidden: Iterable[Node] | None = None,
        instance_seed: int | None = None,
        resample_tables: bool = False,
        render_mode: str | None = None,
        memory_limit: int = DEFAULT_MEMORY_LIMIT,
        payoff: Mapping[State, float] | None = None,
        costs: Mapping[Node, Any] | None = None,
        fill_undefined: bool = False,
        minimise: bool = False,
        context: Iterable[Node] | None = None,
        graph: Any = None,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        self._spec = getattr(self, "_spec", None)
        self._resample_tables = bool(resample_tables)
        model = read_network(network)
        self._unnamed_network = None if isinstance(network, str | os.PathLike) else NetworkInSpec(model)
        interventions, known, payoff, costs = map(restored, (interventions, known, payoff, costs))
        utilities = [own.name for own in model.utilities if target is target_state is payoff is None]
        model = with_utility_nodes(model) if utilities else model
        truth = model.graph
        _warn_of_rounding(truth)
        unseen = hiding.hidden_nodes(model, hidden, utilities[0] if utilities else target)
        visible, confounders = hiding.project(truth, unseen)
        context = [truth.nodes[node] for node in truth.indices(() if context is None else context)]
        if concealed := [name for name in context if name not in visible]:
            raise CausalGymError(f"{concealed[0]!r} cannot be a context, since it is hidden.")
        declared = visible
        if graph is not None:
            if utilities or (model.decisions and interventions is None):
                raise CausalGymError(
                    "An influence diagram's utilities and policies show its graph. To tell agents another, "
                    "name a target and the interventions."
                )
            target = visible.nodes[resolve_target(visible, target)]
            declared, confounders = told_graph(
                graph, visible, confounders, {truth.nodes[own] for own in unseen}
            )
            interventions = (
                usual_arms(visible, [target, *context]) if interventions is None else interventions
            )
        elif interventions is None and model.decisions:
            # The choice of an arm already depends on the context, so its policies need not.
            unused = {*unseen, *truth.indices(context)}
            interventions = all_policies(
                truth, model.decisions, None if utilities else resolve_target(truth, target), unused
            )
        known_rows = select_rows(truth, () if known is None else known, unseen)
        if interventions is not None:
            interventions = interventions_of(interventions)
            check_against_hidden(truth, unseen, interventions)
            if declared is not visible:
                revealed = reveal(truth, model.tables, known_rows)
                require_no_leak(declared, visible, interventions, revealed, has_edges=not is_unknown(graph))
        indexed = IndexedProblem.resolve(
            declared,
            target,
            target_state,
            interventions,
            memory_limit,
            payoff=payoff,
            costs=costs,
            utilities=utilities,
            minimise=minimise,
            context=context,
            graph_is_known=not is_unknown(graph),
        )
        whole = indexed.on_graph(truth)
        if context and declared is not visible:
            require_unaffected(whole.arms, context_nodes(truth, context, whole.rewards.nodes))
        require_decided(whole, model.decisions)
        if not (fill_undefined or resample_tables) and instance_seed is None:
            require_unreached(whole, model.tables, model.undefined)
        given = [name for name in utilities if unseen.isdisjoint(truth.parents[truth.index(name)])]
        self._simulator = Simulator(
            whole,
            model.tables,
            known_rows | select_rows(truth, given, ()),
            None if declared is truth else np.array(truth.indices(declared.nodes)),
            select_rows(truth, utilities, ()),
        )
        self._instance_seed: int | None = None
        self._start(indexed, confounders, horizon, instance_seed)

    def _start(
        self,
        indexed: IndexedProblem,
        confounders: hiding.Confounders,
        horizon: int,
        instance_seed: int | None,
    ) -> None:
        """Set up everything that differs between an environment and its `copy_with`."""
        truth = self._simulator
        if instance_seed is not None:
            self._simulator = truth = truth.redrawn(generator(instance_seed, Stream.TABLES), known_too=True)
            self._instance_seed = instance_seed
        known = reveal(truth.indexed.graph, truth.tables, truth.known_rows)
        self._problem = Problem._from_indexed(indexed, horizon, known, confounders)
        self._n_arms, self._n_nodes = len(indexed.arms), len(truth.indexed.graph.nodes)
        self.action_space = spaces.Discrete(self._n_arms)  # type: ignore[assignment]
        self.observation_space = observation_space_of(indexed)
        self._has_numbers, self._has_context = bool(truth.indexed.graph.numeric), bool(indexed.context)
        self._payoff: list[float] = (
            indexed.payoff.tolist() if indexed.rewards.is_plain and not self._has_numbers else []
        )  # the quick way
        self._np_random = self._np_random_seed = None
        self._seed: int | None = None
        self._streams: dict[Stream, np.random.Generator] = {}
        self._steps_left: int | None = None
        self._last: Experiment | None = None
        self._counter = self._last_action = 0
        self._context = None
        self._last_reward = 0.0

    @property
    def problem(self) -> Problem:
        """Everything that an agent may know."""
        return self._problem

    @property
    def expected_rewards(self) -> Floats:
        """The exact expected reward of each arm (mu), computed on first use. It is read-only.

        With a context, it is what the arm pays on average if it is pulled in every context.

        Raises:
            InferenceTooLargeError: It would take more than `memory_limit`, or the arms are too many to list.
        """
        return read_only(self._simulator.expected_rewards.view())

    def expected_reward(self, action: int, context: Any = None) -> float:
        """The exact expected reward of one arm, on average or in one context.

        It is NaN in a context that cannot occur.

        Args:
            action: The index of the arm.
            context: State indices as in an observation, or a dict such as `{"Age": "Senior"}`.
        """
        arm, truth = action_index(action, self._n_arms), self._simulator
        if context is None:
            return float(truth.rewards_of(np.array([arm]))[0])
        number = truth.indexed.contexts.number_of(context)
        return float(truth.by_context.rewards[number, arm])

    @property
    def best_action(self) -> int:
        """An arm with the highest of `expected_rewards`. It is refused where `best_reward` is."""
        return self._simulator.best_action

    @property
    def best_reward(self) -> float:
        """The exact expected reward of the best arm or, with a context, of the best rule.

        Raises:
            InferenceTooLargeError: Inference does not fit, or the best of unlisted arms cannot be proved.
        """
        if not self._has_context:
            return self.expected_reward(self.best_action)
        chances, rewards = self._simulator.by_context
        return float(chances[chances > 0] @ rewards[chances > 0].max(axis=1))

    @property
    def best_rule(self) -> Rule:
        """A best action for each context that can occur. A key has the states of `problem.context`."""
        if not self._has_context:
            return {(): self.best_action}
        contexts = zip(self._simulator.indexed.contexts.states(), *self._simulator.by_context, strict=True)
        return {states: int(rewards.argmax()) for states, chance, rewards in contexts if chance > 0}

    def _gaps(self, actions: Any, contexts: Any = None) -> Floats:
        """How far below the best each of these arms is, in the context with the matching number."""
        truth, arms = self._simulator, np.array(actions, dtype=np.int64)
        if self._has_context:
            rewards = truth.by_context.rewards
            gaps: Floats = rewards.max(axis=1)[contexts] - rewards[contexts, arms]
        else:
            gaps = self.best_reward - truth.rewards_of(arms)
        gaps[gaps < indexed_of(self.problem).rewards.tolerance(self.best_reward)] = 0
        return gaps

    @property
    def np_random_seed(self) -> int:
        """The seed with which `reset` replays the episodes since seeding, or -1 for an assigned generator."""
        if self._np_random_seed is None:
            self._seed_streams(fresh_seed())
        return cast("int", self._np_random_seed)

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the episodes. One that you assign drives their draws, tables and samples."""
        if self._np_random is None:
            self._seed_streams(fresh_seed())
        return cast("np.random.Generator", self._np_random)

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = value, None if value is None else ASSIGNED
        self._seed, self._streams = None, {}

    def _seed_streams(self, seed: int) -> None:
        self._seed, self._streams = seed, {}
        self._np_random, self._np_random_seed = generator(seed, Stream.EPISODE), seed

    def copy_with(self, *, horizon: int | None = None, instance_seed: int | None = None) -> Self:
        """A fresh environment with another horizon or other random tables.

        It shares this one's inference plans, so it is far cheaper than a new one.

        Args:
            horizon: The copy's horizon, if it is to differ.
            instance_seed: Give the copy random tables from this seed.
        """
        twin = copy.copy(self)
        twin.spec = None
        horizon = self.problem.horizon if horizon is None else horizon
        twin._start(indexed_of(self.problem), dict(self.problem.confounders), horizon, instance_seed)
        return twin

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. The outcome in the observation is zeros, not a free sample.

        Args:
            seed: Decides the draws of this episode and of later ones. Without it, the earlier seed goes on.
            options: Not used. Gymnasium asks for it.
        """
        if seed is not None:
            self._seed_streams(whole_number("The seed", seed, 0))
        self._counter = new_key(self.np_random)
        if self._np_random_seed == ASSIGNED:
            self._seed, self._streams = self._counter, {}
        if self._resample_tables:
            self._simulator = self._simulator.redrawn(self._stream(Stream.TABLES))
        self._last = None
        self._steps_left = self.problem.horizon
        context = self._next_context() if self._has_context else None
        return first_observation(self.observation_space, context), {}

    def _next_context(self) -> Ints:
        """A node's draw depends only on the counter and its parents, so any arm shows the next context."""
        self._context = self._simulator.contexts_in(self._simulator.sampler.draw(0, self._counter))
        return self._context.copy()

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Run one experiment.

        Args:
            action: The index of the arm.
        """
        left = self._steps_left
        if not left:
            state = "has not started" if left is None else f"ended after {self.problem.horizon} steps"
            raise ResetNeeded(f"The episode {state}. Call reset() before step().")
        if type(action) is not int or not 0 <= action < self._n_arms:
            action = action_index(action, self._n_arms)
        truth = self._simulator
        draw: Any = truth.sampler.draw(action, self._counter)
        self._counter += self._n_nodes
        self._steps_left, self._last_action = left - 1, action
        observation = truth.visible(draw)
        if self.render_mode is not None:
            self._last = Experiment(self.problem.horizon - left + 1, action, observation.copy())
        if self._payoff:
            reward = self._payoff[draw[truth.target]]
        elif (rewards := truth.indexed.rewards).is_numeric and rewards.costs is None:
            reward = rewards.terms[0].payoff.item() * draw.item(truth.target)
        else:
            reward = float(rewards.paid(draw, action))
        self._last_reward = reward
        if self._has_context:
            observation = {"outcome": observation, "context": self._next_context()}
        return observation, reward, False, left == 1, {}

    def render(self) -> Any:
        """The last experiment, as text for `"ansi"` or as a picture of the graph for `"rgb_array"`."""
        return None if self.render_mode is None else render(self.problem, self._last, self.render_mode)

    def sample(self, action: int, n: int) -> Any:
        """An `(n, nodes)` array of draws under one arm, outside the episode's budget.

        They come from a stream of their own, seeded by `reset`, so the episode's draws do not change.

        Args:
            action: The index of the arm.
            n: The number of draws.
        """
        arm, count = action_index(action, self._n_arms), whole_number("n", n, 0, MAX_VALUES // self._n_nodes)
        truth = self._simulator
        with enough_memory(f"{count:,} draws"):
            return truth.visible(truth.sampler.sample(arm, count, self._stream(Stream.SAMPLES)))

    def _stream(self, stream: Stream) -> np.random.Generator:
        if stream not in self._streams:
            if self._seed is None and self.np_random_seed == ASSIGNED:
                self._seed = new_key(copy.deepcopy(self.np_random))  # A copy leaves the episodes as they are.
            self._streams[stream] = generator(self._seed, stream)
        return self._streams[stream]

    def _truth_as_declared(self) -> Simulator:
        """The true tables, with every edge that the problem declares."""
        return self._simulator


def _warn_of_rounding(graph: Graph) -> None:
    """A network's usual levels lie one standard deviation to each side of the mean."""
    for node in sorted(graph.numeric):
        if len(levels := graph.states[node]) == 2 and levels[1] - levels[0] < _FINEST_SPREAD * abs(levels[0]):
            message = (
                f"{graph.nodes[node]!r} varies so little beside its mean, about {levels[0]:.3g}, that 32-bit "
                "observations and rewards will round much of it away. Subtract a constant from its intercept."
            )
            warnings.warn(message, CausalGymWarning, stacklevel=3)


def bandit_of(env: gymnasium.Env[Any, Any]) -> CausalBanditEnv:
    """The environment under any wrappers."""
    bandit = getattr(env, "unwrapped", env)
    if not isinstance(bandit, CausalBanditEnv):
        raise CausalGymError(f"Expected a CausalBanditEnv, not {type(bandit).__name__}.")
    return bandit


def problem_of(env: Any) -> Problem:
    """The problem under any wrappers, of one environment or of a vector of copies."""
    inner = getattr(env, "unwrapped", env)
    try:
        problem = inner.problem if hasattr(inner, "problem") else inner.get_attr("problem")[0]
    except AttributeError:
        problem = None
    if not isinstance(problem, Problem):
        kind = "copies of a" if isinstance(env, gymnasium.vector.VectorEnv) else "a"
        raise CausalGymError(f"Expected {kind} CausalBanditEnv, not {type(inner).__name__}.")
    return problem


def without_checkers(env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """The environment without the outer wrappers that `gymnasium.make` adds, which change nothing."""
    while isinstance(env, gymnasium.wrappers.OrderEnforcing | gymnasium.wrappers.PassiveEnvChecker):
        env = env.env
    return env
