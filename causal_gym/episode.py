"""What an agent must do, and the loop that runs one."""

import inspect
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, cast, runtime_checkable

import gymnasium
import numpy as np
from gymnasium import spaces

from causal_gym._support.arrays import Floats, Ints
from causal_gym._support.limits import MAX_STEPS
from causal_gym._support.progress import Progress
from causal_gym.env import CausalBanditEnv, bandit_of, without_checkers
from causal_gym.errors import (
    CausalGymError,
    CausalGymWarning,
    UnsupportedProblemError,
    action_index,
    checked_confidence,
    listing,
    whole_number,
)
from causal_gym.problem import Problem, indexed_of, outcome_in

if TYPE_CHECKING:
    import pandas as pd


@runtime_checkable
class Agent(Protocol):
    """A learner, built as `Agent(problem, *, seed=None, ...)`.

    Where the problem has a context, `act` and `recommend` are also passed `observation["context"]`.
    """

    def act(self) -> int:
        """The action to try next."""

    def observe(self, action: int, observation: Ints, reward: float) -> None:
        """Learn from one experiment.

        Args:
            action: The index of the arm.
            observation: What the environment's `step` returned as its observation.
            reward: The reward that came with it.
        """

    def recommend(self) -> int:
        """The action that looks best so far."""


@dataclass(frozen=True)
class EpisodeResult:
    """The exact score of one episode.

    Attributes:
        recommendation: The action that the agent named at the end. With a context it is a rule, which has
            the form of the environment's `best_rule`.
        simple_regret: The best expected reward less that of the recommendation. It is 0 for a tie.
        cumulative_regret: The same gap summed over the actions taken (the pseudo-regret).
        steps: The experiments made.
        confident: Whether the agent ended confident, or None if it was not asked.
        history: On request, a row for each round: its `action`, `reward`, exact `regret` and
            `cumulative_regret`, and each node's state. `history["action"].value_counts()` is the pulls of
            each arm.
    """

    recommendation: Any
    simple_regret: float
    cumulative_regret: float
    steps: int
    confident: bool | None = None
    history: "pd.DataFrame | None" = field(default=None, compare=False, repr=False)


def run_episode(
    env: gymnasium.Env[Any, Any],
    agent: Agent,
    seed: int | None = None,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    history: bool = False,
) -> EpisodeResult:
    """Reset `env` with `seed`, let a fresh agent act until the episode ends, and score it.

    `env` may be wrapped. Observations from `FlattenObservation` are turned back into state indices.

    Args:
        env: A `CausalBanditEnv`, with or without wrappers.
        agent: An agent that was built for its problem, and has learned nothing yet.
        seed: Seeds the environment's draws.
        epsilon: With `delta`, end as soon as `agent.is_confident(epsilon, delta)`. The horizon is then a cap.
            An agent is asked after every step or, if it has a `confidence_spacing`, whenever the steps have
            grown by that share.
        delta: See `epsilon`.
        history: Keep every round, in the result's `history`.

    Warns:
        CausalGymWarning: The agent has already learned, planned for another horizon, or cannot stop early.
            Or a wrapper changed the actions or the rewards.
    """
    with Progress("Experiments", bandit_of(env).problem.horizon) as progress:
        confidence = confidence_of(epsilon, delta)
        return scored_episode(env, agent, seed, confidence, history=history, progress=progress)[0]


def confidence_of(epsilon: float | None, delta: float | None) -> tuple[float, float] | None:
    """Both, checked, or None if neither is given."""
    if (epsilon is None) != (delta is None):
        raise CausalGymError("To stop when confident, give both epsilon and delta.")
    return None if epsilon is None else checked_confidence(epsilon, delta)


def scored_episode(
    env: gymnasium.Env[Any, Any],
    agent: Agent,
    seed: int | None,
    confidence: tuple[float, float] | None,
    checkpoints: Sequence[int] = (),
    *,
    history: bool = False,
    progress: Progress | None = None,
) -> tuple[EpisodeResult, list[list[float]]]:
    """`run_episode`, with the simple and the cumulative regret after some rounds. Those hold after a stop."""
    bandit = bandit_of(env)
    if env is not bandit and env.action_space != bandit.action_space:
        raise CausalGymError("A wrapper changes the action space, so the actions cannot be scored.")
    _check_agent(agent, bandit.problem)
    if without_checkers(env) is bandit:  # Another wrapper may end the episode sooner.
        whole_number("The horizon of a scored episode", bandit.problem.horizon, 1, MAX_STEPS)
    flattened = env is not bandit and env.observation_space == spaces.flatten_space(bandit.observation_space)
    env.reset(seed=seed)
    _ = bandit.best_reward  # If that is refused, no step is wasted.
    stopping, upcoming = _Stopping(agent, confidence), list(reversed(checkpoints))
    actions, named, seen, ended, altered = list[int](), list[Any](), list[Any](), False, False
    repaid, contexts, acting = False, list[Ints](), cast("Any", agent)
    while not ended:
        if (context := bandit._context) is None:
            action = agent.act()
        else:
            contexts.append(context)
            action = acting.act(context.copy())
        observation, reward, terminated, truncated, _ = env.step(action)
        if flattened:
            observation = spaces.unflatten(bandit.observation_space, observation)
        if history:
            seen.append((float(reward), np.array(outcome_in(observation))))
        agent.observe(action, observation, float(reward))
        actions.append(bandit._last_action)
        altered |= bool(bandit._last_action != action)
        if reward is not bandit._last_reward:  # A wrapper may only have made it a float of 32 bits.
            repaid |= not math.isclose(float(reward), bandit._last_reward, rel_tol=1e-6)
        ended = terminated or truncated
        if confidence and (ended or len(actions) >= stopping.next_step):
            ended = stopping.ask(len(actions)) or ended
        if upcoming and upcoming[-1] == len(actions) and not ended:
            named.append(_recommendation(agent, bandit))
            upcoming.pop()
        if progress:
            progress.advance()
        if len(actions) > MAX_STEPS:
            raise CausalGymError(f"The episode goes on and on; the limit is {MAX_STEPS:,} steps.")
    if altered:
        message = "A wrapper changed some actions. Cumulative regret counts those really taken."
        warnings.warn(message, CausalGymWarning, stacklevel=3)
    if repaid:
        message = (
            "A wrapper changed some rewards. The regrets are those of the environment's own rewards, and "
            "not of the ones that the agent was paid. To score other rewards, give the environment payoff= "
            "or costs=."
        )
        warnings.warn(message, CausalGymWarning, stacklevel=3)
    best = _recommendation(agent, bandit)
    numbers = (
        np.ravel_multi_index(tuple(np.transpose(contexts)), indexed_of(bandit.problem).contexts.sizes)
        if contexts
        else None
    )
    gaps = bandit._gaps(actions, numbers)
    simple = _simple_regrets(bandit, [*named, *[best] * len(upcoming), best])
    table = _history(bandit.problem, actions, gaps, seen) if history else None
    result = EpisodeResult(best, simple.pop(), float(gaps.sum()), len(actions), stopping.confident, table)
    return result, [simple, [float(gaps[:step].sum()) for step in checkpoints]]


class _Stopping:
    """Asks an agent whether it is confident, as often as it likes to be asked."""

    def __init__(self, agent: Any, confidence: tuple[float, float] | None) -> None:
        self._question = getattr(agent, "is_confident", None)
        self._spacing = getattr(agent, "confidence_spacing", 0)
        self._confidence, self.next_step = confidence or (), 1.0
        self.confident = False if confidence else None
        if confidence and self._question is None:
            message = f"{type(agent).__name__} has no is_confident, so it runs to the horizon."
            warnings.warn(message, CausalGymWarning, stacklevel=4)

    def ask(self, step: int) -> bool:
        self.next_step = step * (1 + self._spacing)
        self.confident = bool(self._question and self._question(*self._confidence))
        return self.confident


def _recommendation(agent: Any, bandit: CausalBanditEnv) -> Any:
    """The agent's action or, with a context, its action for each one that can occur."""

    def asked(*context: Ints) -> int:
        return action_index(agent.recommend(*context), bandit._n_arms, "What recommend() returns")

    if not bandit._has_context:
        return asked()
    contexts, chances = indexed_of(bandit.problem).contexts, bandit._simulator.by_context.chances
    every = zip(contexts.states(), contexts.state_indices(), chances, strict=True)
    return {states: asked(indices) for states, indices, chance in every if chance > 0}


def _simple_regrets(bandit: CausalBanditEnv, recommendations: list[Any]) -> list[float]:
    if not bandit._has_context:
        return list(bandit._gaps(recommendations).tolist())
    possible = np.flatnonzero(chances := bandit._simulator.by_context.chances)
    gaps = bandit._gaps([list(rule.values()) for rule in recommendations], possible)
    return list((gaps @ chances[possible]).tolist())


def _history(problem: Problem, actions: list[int], gaps: Floats, seen: list[Any]) -> "pd.DataFrame":
    import pandas as pd

    rewards, observations = zip(*seen, strict=True)
    columns: dict[Any, Any] = {"round": np.arange(len(actions)) + 1, "action": actions, "reward": rewards}
    columns |= {"regret": gaps, "cumulative_regret": gaps.cumsum()}
    states = np.array(observations)
    kinds = "f" if float in problem.states.values() else "iu"
    is_whole = (
        states.shape[1:] == (len(problem.nodes),) and states.dtype.kind in kinds
    )  # unless a wrapper changed it
    for place, (node, names) in enumerate(problem.states.items() if is_whole else ()):
        columns[f"node {node}" if node in columns else node] = (
            states[:, place] if names is float else [names[int(state)] for state in states[:, place].tolist()]
        )
    return pd.DataFrame(columns)


def _check_agent(agent: Agent, problem: Problem) -> None:
    """Catch the mix-ups that would still give a plausible score, as far as the agent shows them."""
    if isinstance(agent, type):
        raise CausalGymError(f"Pass an agent, such as {agent.__name__}(env.problem), not its class.")
    for method in ("act", "recommend") if problem.context else ():
        try:
            inspect.signature(getattr(agent, method)).bind(None)
        except TypeError:
            raise UnsupportedProblemError(
                f"{type(agent).__name__} cannot use the context {listing(problem.context)}, since its "
                f"{method}() takes no argument. Write it as {method}(self, context)."
            ) from None
    own = getattr(agent, "problem", problem)
    if own is not problem and isinstance(own, Problem):
        shapes = [
            (
                indexed_of(one).graph,
                one.payoffs,
                one.minimise,
                one.context,
                indexed_of(one).rewards.cost_bytes,
            )
            for one in (own, problem)
        ]
        if shapes[0] != shapes[1] or own.interventions != problem.interventions:
            raise CausalGymError(f"The agent was built for {own}, which is not the environment's {problem}.")
        if own.horizon != problem.horizon:
            message = f"The agent plans for {own.horizon} steps, but the episode has {problem.horizon}."
            warnings.warn(message, CausalGymWarning, stacklevel=4)
    if n_trials := getattr(agent, "n_trials", 0):
        message = (
            f"The agent has already seen {n_trials} experiments. For independent runs, build one for each."
        )
        warnings.warn(message, CausalGymWarning, stacklevel=4)
