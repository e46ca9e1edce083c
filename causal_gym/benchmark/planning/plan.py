"""A sweep with its problems and agents built, and the description of it that a folder keeps."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from causal_gym._support.limits import MAX_STEPS
from causal_gym.benchmark.planning.grids import expanded
from causal_gym.benchmark.planning.identity import content_hash, is_abridged, same_as_shown, shown, steady
from causal_gym.benchmark.planning.problems import BuiltProblem, ProblemSpec, build_problem, labelled
from causal_gym.benchmark.planning.registry import AgentFactory, AgentSpec, BuiltAgent, build_agent
from causal_gym.episode import confidence_of
from causal_gym.errors import CausalGymError, whole_number
from causal_gym.networks.graph import first_repeat

_MOST_RUNS = 10_000_000  # of a cell
_MOST_RUNS_IN_ALL = 100_000_000


class Cell(NamedTuple):
    """The runs that are averaged together."""

    problem: str
    agent: str
    horizon: int


def run_seed(seed: int, run: int) -> int:
    """The number that a run gives to `instance_seed`, `reset` and the agent, in every cell alike.

    It has 48 bits, so that it survives a spreadsheet. Changing this function changes all results.
    """
    return int(np.random.SeedSequence(seed, spawn_key=(run,)).generate_state(1, np.uint64)[0]) >> 16


def checkpoints(horizon: int) -> list[int]:
    """The rounds at which curves are scored, closer at first. Stored curves depend on this function."""
    return sorted({max(1, horizon * part // 80) for part in (1, 2, *range(4, 81, 4))})


@dataclass(frozen=True)
class Plan:
    """Everything that decides a sweep's results.

    Attributes:
        description: The same as plain data, which is how a results folder stores it.
    """

    problems: dict[str, BuiltProblem]
    agents: dict[str, BuiltAgent]
    description: dict[str, Any]


def cells_of(description: dict[str, Any]) -> Iterator[Cell]:
    """A plan's cells, problem by problem so that a worker plans each problem once."""
    for problem in description["problems"]:
        for horizon in problem["horizons"]:
            for agent in description["agents"]:
                yield Cell(problem["name"], agent["name"], horizon)


def reward_spans(description: dict[str, Any]) -> dict[str, float]:
    """How far apart each problem's rewards can be, which no regret exceeds."""
    return {problem["name"]: problem.get("reward_span", 1.0) for problem in description["problems"]}


def make_plan(
    problems: Iterable[Any],
    agents: Iterable[str | AgentFactory | AgentSpec],
    horizons: Sequence[int] | None,
    runs: int,
    seed: int,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    curves: bool = False,
) -> Plan:
    """Build and check everything, so that bad input is refused before any run."""
    runs, seed = whole_number("runs", runs, 1, _MOST_RUNS), whole_number("seed", seed, 0)
    confidence = confidence_of(epsilon, delta)
    if not isinstance(curves, bool):
        raise CausalGymError(f"curves must be true or false, not {curves!r}.")
    specs, agent_specs = expanded(
        [problem if isinstance(problem, ProblemSpec) else ProblemSpec(problem) for problem in problems],
        [agent if isinstance(agent, AgentSpec) else AgentSpec(agent) for agent in agents],
        vary,
    )
    built_agents = list(map(build_agent, agent_specs))
    built_problems = [build_problem(spec) for spec in specs]
    _check_names("agent", [agent.name for agent in built_agents])
    _check_names("problem", [problem.name for problem in built_problems])
    description: dict[str, Any] = {
        "seed": seed,
        "runs": runs,
        **({"epsilon": confidence[0], "delta": confidence[1]} if confidence else {}),
        **({"curves": True} if curves else {}),
        "problems": [
            _describe(spec, built, horizons) for spec, built in zip(specs, built_problems, strict=True)
        ],
        "agents": [
            {
                "name": agent.name,
                "source": agent.source,
                "options": {key: shown(value) for key, value in agent.options.items()},
                "options_hash": content_hash(agent.options),
                **_varied(spec),
            }
            for spec, agent in zip(agent_specs, built_agents, strict=True)
        ],
    }
    n_cells = len(built_agents) * sum(len(problem["horizons"]) for problem in description["problems"])
    whole_number("The number of runs in all", n_cells * runs, 1, _MOST_RUNS_IN_ALL)
    return Plan(
        {problem.name: problem for problem in built_problems},
        {agent.name: agent for agent in built_agents},
        description,
    )


def _varied(spec: ProblemSpec | AgentSpec) -> dict[str, Any]:
    given = {key: own for key, (own,) in spec.vary.items()}
    values = {
        key: own if isinstance(own, str | int | float) else str(shown(own))
        for key, own in (labelled(given) if isinstance(spec, ProblemSpec) else given).items()
    }
    return {"varied": values} if values else {}


def _check_names(kind: str, names: list[str]) -> None:
    if not names:
        raise CausalGymError(f"A sweep needs at least one {kind}.")
    if not all(isinstance(name, str) for name in names):
        raise CausalGymError(f"Each {kind}'s name must be text, but the names are {names}.")
    if len(set(names)) < len(names):
        raise CausalGymError(f"Two {kind}s are called {first_repeat(names)!r}. Drop one or give it a name.")


def _describe(
    spec: ProblemSpec, problem: BuiltProblem, default_horizons: Sequence[int] | None
) -> dict[str, Any]:
    horizons = default_horizons if spec.horizons is None else spec.horizons
    if not isinstance(horizons, Iterable) or not (horizons := list(horizons)):
        raise CausalGymError(f"Problem {problem.name!r} needs a list of horizons, not {horizons!r}.")
    # Runs are scored exactly, so a problem too large for that is refused here, once.
    _, span = problem.env.best_reward, problem.reward_span()
    return {
        "name": problem.name,
        "source": os.fspath(spec.source) if isinstance(spec.source, str | os.PathLike) else None,
        "options": {
            key: value if isinstance(value, str | int | float) else repr(value)
            for key, value in spec.options.items()
        },
        **_varied(spec),
        "arms": len(problem.env.problem.interventions),
        **({"context": list(map(str, context))} if (context := problem.env.problem.context) else {}),
        **({"reward_span": span} if span != 1 else {}),
        "fresh_tables": problem.fresh_tables,
        **({"fresh_graphs": True} if problem.maker else {}),
        "network_hash": problem.network_hash(),
        "problem_hash": problem.problem_hash(),
        **({"options_hash": digest} if (digest := problem.subclass_hash()) else {}),
        "horizons": sorted({whole_number("A horizon", horizon, 1, MAX_STEPS) for horizon in horizons}),
    }


def first_conflict(stored: dict[str, Any], new: dict[str, Any]) -> str | None:
    """Why `new` is not the stored plan or an extension of it, if it is not."""
    if stored["seed"] != new["seed"]:
        return f"its seed is {stored['seed']}, not {new['seed']}"
    for key in ("epsilon", "delta"):
        if stored.get(key) != new.get(key):
            return f"its {key} is {stored.get(key, 'not set')}, and this sweep's {new.get(key, 'is not set')}"
    if stored["runs"] > new["runs"]:
        return f"it has {stored['runs']} runs, more than {new['runs']}"
    for kind in ("problem", "agent"):
        by_name = {item["name"]: item for item in new[f"{kind}s"]}
        for old in stored[f"{kind}s"]:
            item = by_name.get(old["name"])
            if item is None:
                return f"it has the {kind} {old['name']!r}, which this sweep lacks"
            if not _is_same(kind, old, item):
                return f"its {kind} {old['name']!r} is not the same as this sweep's"
            if lacking := set(old.get("horizons", ())) - set(item.get("horizons", ())):
                return f"it has the horizon {min(lacking)}, which this sweep lacks"
    return None


def _is_same(kind: str, old: dict[str, Any], new: dict[str, Any]) -> bool:
    if "options_hash" in old and old["options_hash"] != new.get("options_hash"):
        return False
    if kind == "problem":
        return bool(old["problem_hash"] == new["problem_hash"])
    return old["source"] == new["source"] and (
        "options_hash" in old or same_as_shown(old["options"], new["options"])
    )


def with_stored_names(plan: Plan, stored: dict[str, Any]) -> Plan:
    """The plan under a folder's own names, since release 0.1 put sets into names in any order.

    A folder that has curves goes on having them.
    """
    built: dict[str, Any] = {}
    description = dict(plan.description)
    if stored.get("curves"):
        description["curves"] = True
    for kind, items in (("problems", plan.problems), ("agents", plan.agents)):
        unmatched = {steady(old["name"]): old["name"] for old in stored[kind] if old["name"] not in items}
        names = {name: unmatched.get(name, name) for name in items}
        built[kind] = {names[name]: replace(item, name=names[name]) for name, item in items.items()}
        description[kind] = [entry | {"name": names[entry["name"]]} for entry in description[kind]]
    return Plan(built["problems"], built["agents"], description)


def unverifiable_agents(plan: Plan, stored: dict[str, Any]) -> list[str]:
    """The agents whose options the folder holds only as abridged text."""
    return [
        old["name"]
        for old in stored["agents"]
        if "options_hash" not in old and is_abridged(plan.agents[old["name"]].options)
    ]
