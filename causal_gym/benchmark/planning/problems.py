"""The problems of a sweep: how one is named, built and recognised again."""

import contextlib
import difflib
import hashlib
import importlib
import inspect
import os
import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.envs.registration import load_env_creator

from causal_gym.benchmark.planning.identity import content_hash, keywords_text, variant_name
from causal_gym.benchmark.planning.own_code import imported, packed
from causal_gym.env import CausalBanditEnv, without_checkers
from causal_gym.errors import CausalGymError, UnknownNetworkError, as_list, suggest
from causal_gym.formats import read_network
from causal_gym.formats.graphs import read_graph
from causal_gym.formats.repository import NAMES
from causal_gym.indexed.problem import DEFAULT_MEMORY_LIMIT, resolve_target
from causal_gym.instances import ENTRY_POINTS
from causal_gym.interventions.unlisted import UnlistedArms
from causal_gym.networks.hidden import Confounders, project
from causal_gym.networks.network import Network
from causal_gym.networks.utilities import with_utility_nodes
from causal_gym.problem import goal_of, indexed_of
from causal_gym.search.named_sets import listed_interventions, named_interventions, require_blind
from causal_gym.told import TRUE, settable_nodes

_NETWORK_OPTIONS = (
    "target", "target_state", "interventions", "nodes", "known", "hidden", "instance_seed", "memory_limit",
    "payoff", "costs", "fill_undefined", "minimise", "context", "graph",
)  # fmt: skip
_SEED_KEYWORDS = ("graph_seed", "instance_seed", "seed")
PRICE_OPTIONS = ("payoff", "costs")


@dataclass(frozen=True)
class ProblemSpec:
    """One problem of a sweep.

    Attributes:
        source: A path, a repository name, a registered id, a pgmpy model or a `CausalBanditEnv`. It may also
            be a function that returns such an environment, or its name as `"module:function"`. A function or
            an id with an argument `graph_seed` is called anew for each run, with the run's seed.
        options: The keywords of the id, or else of `CausalBanditEnv`, where `interventions` may
            also name a set over `nodes`. `random_tables=True` draws new tables for each run. The
            paper's ids do so unless they are given an `instance_seed`.
        name: The label in results.
        horizons: Replaces the sweep's horizons for this problem.
        vary: Options with several values each. The sweep has a problem for each combination.
    """

    source: Any
    options: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None
    horizons: Sequence[int] | None = None
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class BuiltProblem:
    """A problem ready to run.

    Attributes:
        fresh_tables: Each run draws its own tables.
        warmed_up: The agents that have run on it in this process, and so have their plans and kernels.
        maker: If each run gets a problem of its own, the packed function that makes it, with its options.
            `env` is then the one for the seed 0, and `maker_hash` tells the function from others.
    """

    name: str
    env: CausalBanditEnv
    fresh_tables: bool
    warmed_up: set[str] = field(default_factory=set)
    maker: bytes | None = None
    maker_hash: str | None = None

    def for_run(self, horizon: int, seed: int) -> CausalBanditEnv:
        """A fresh environment for the run with this seed."""
        env = self.env
        if self.maker:
            factory, options, keyword = self._maker
            env = _bare(factory(**options, **{keyword: seed}))
        return env.copy_with(horizon=horizon, instance_seed=seed if self.fresh_tables else None)

    @cached_property
    def _maker(self) -> tuple[Callable[..., Any], dict[str, Any], str]:
        factory, options = pickle.loads(self.maker or b"")
        return factory, options, str(_seed_keyword(factory, options, _SEED_KEYWORDS))

    def __getstate__(self) -> dict[str, Any]:
        return {key: own for key, own in vars(self).items() if key != "_maker"}

    def release_plans(self) -> None:
        """Free the inference plans, which are made again if they are needed."""
        self.env._simulator.indexed.cache.clear()
        indexed_of(self.env.problem).cache.clear()

    def reward_span(self) -> float:
        """The width of the rewards' range. If that has no bounds, the width of the arms' exact rewards."""
        low, high = self.env.problem.reward_range
        if np.isfinite(high):
            return high - low
        envs = (
            [self.for_run(1, seed) for seed in range(20)] if self.fresh_tables or self.maker else [self.env]
        )
        truths = (own._simulator for own in envs)
        rewards = (own.by_context.rewards if own.indexed.context else own.expected_rewards for own in truths)
        return float(f"{max(np.nanmax(own) - np.nanmin(own) for own in rewards):.6g}") or 1.0

    def network_hash(self) -> str:
        """A hash of the graph and of the tables, unless those are drawn anew."""
        truth = self.env._simulator
        return Network(truth.indexed.graph, np.empty(0) if self.fresh_tables else truth.tables).digest()

    def problem_hash(self) -> str:
        """A hash of everything about the problem that a run's result depends on."""
        truth, seen = self.env._simulator, indexed_of(self.env.problem).graph
        indexed, arms = truth.indexed, truth.indexed.arms
        digest = hashlib.sha256(
            repr((self.network_hash(), seen.nodes, seen.parents, indexed.target)).encode()
        )
        if isinstance(arms, UnlistedArms):
            sizes = np.array([arms.rule.sizes.start, arms.rule.sizes.stop])
            layout = [sizes, arms.members, arms.firsts, arms.option_codes]
        else:
            order = np.lexsort((arms.nodes, np.repeat(np.arange(len(arms)), np.diff(arms.starts))))
            layout = [arms.starts, arms.nodes[order], arms.codes[order]]
        for array in (*layout, indexed.payoff * indexed.rewards.is_plain, truth.known_rows):
            digest.update(array.astype("<i4").tobytes())
        if not indexed.rewards.is_plain:
            for part in (part for term in indexed.rewards.terms for part in term):
                digest.update(np.asarray(-1 if part is None else part, "<f8").tobytes())
            digest.update(indexed.rewards.cost_bytes)
        if indexed.memory_limit != DEFAULT_MEMORY_LIMIT:  # It decides which agents apply.
            digest.update(str(indexed.memory_limit).encode())
        problem = self.env.problem
        if truth.observed is not None and (problem.confounders, problem.graph_is_known) != (
            _true_confounders(self.env),
            True,
        ):
            digest.update(
                repr((sorted(problem.confounders.values(), key=repr), problem.graph_is_known)).encode()
            )
        if self.maker_hash:
            digest.update(self.maker_hash.encode())
        if indexed.context:
            digest.update(f"context {indexed.context}".encode())
        if self.env._resample_tables:
            digest.update(b"resampled")
        for node in sorted(arms.soft_tables):
            digest.update(np.concatenate(arms.soft_tables[node]).astype("<f4").tobytes())
        return digest.hexdigest()

    def subclass_hash(self) -> str | None:
        """A hash of a user's own class of environment and its settings, which `problem_hash` cannot see."""
        kind = type(self.env)
        if kind.__module__.startswith("causal_gym."):
            return None
        settings = {
            key: value
            for key, value in vars(self.env).items()
            if key not in _own_attributes() and not isinstance(value, np.random.Generator | gymnasium.Space)
        }
        return content_hash([kind.__qualname__, settings])


def _true_confounders(env: CausalBanditEnv) -> Confounders:
    graph = env._simulator.indexed.graph
    return project(graph, set(range(len(graph.nodes))).difference(graph.indices(env.problem.nodes)))[1]


@cache
def _own_attributes() -> frozenset[str]:
    return frozenset({"spec", *vars(CausalBanditEnv(Network.from_families({"Y": ((0, 1), (), [0.5, 0.5])})))})


def is_env_id(source: object) -> bool:
    """Whether a source is meant as a registered id, and not as a network."""
    if not isinstance(source, str) or os.path.isfile(source):
        return False
    return source.startswith("causal_gym/") or (source.rpartition("-v")[2].isdecimal() and "-v" in source)


def build_problem(spec: ProblemSpec) -> BuiltProblem:
    """Build the environment of a spec that has one value for each varied option."""
    varied = {key: value for key, (value,) in spec.vary.items()}
    options, source = _with_values(spec.options, varied), spec.source
    if varied.get("graph", TRUE) is None:  # All values must give the same arms.
        options["graph"] = TRUE
    random_tables = options.pop("random_tables", False)
    if not isinstance(random_tables, bool):
        raise CausalGymError(f"random_tables must be true or false, not {random_tables!r}.")
    if random_tables and "instance_seed" in options:
        raise CausalGymError("random_tables draws tables for each run, so it takes no instance_seed.")
    if "horizon" in options:
        raise CausalGymError("A sweep sets the horizon itself: give horizons, not the keyword horizon.")
    factory = _factory_of(source)
    # An id of a user's that has an `instance_seed` has always been built once, and must stay so.
    keyword = factory and _seed_keyword(factory, options, _SEED_KEYWORDS[: 1 if is_env_id(source) else None])
    if isinstance(source, gymnasium.Env):
        if options:
            raise CausalGymError(f"A built environment takes no options, but got {', '.join(options)}.")
        env = _bare(source)
        name = str(env.problem.target)
    elif is_env_id(source):
        env = _make(source, options | ({keyword: 0} if keyword else {}))
        fixed = {key: spec.options[key] for key in options if key in spec.options and key not in varied}
        random_tables |= env._instance_seed is not None and "instance_seed" not in options
        name = f"{source.rpartition('/')[2]} {keywords_text(labelled(fixed), ' ')}".strip()
    elif factory:
        env = _called(factory, options | ({keyword: 0} if keyword else {}))
        fixed = {key: own for key, own in options.items() if key not in varied}
        name = str(getattr(factory, "__name__", env.problem.target))
        name = f"{name} {keywords_text(labelled(fixed), ' ')}".strip()
    else:
        env = _from_network(source, ({"fill_undefined": True} if random_tables else {}) | options)
        goal = goal_of(env.problem, equals="=", joint=",")
        goal += f" given {','.join(map(str, env.problem.context))}" * bool(env.problem.context)
        if options.get("graph") is not None and "graph" not in varied:
            goal += f" graph={graph_label(options['graph'])}"
        name = f"{Path(source).name} {goal}" if isinstance(source, str | os.PathLike) else goal
    if random_tables:
        env.copy_with(instance_seed=0)  # A replay refuses that.
    built = BuiltProblem(variant_name(spec.name or name, labelled(varied)), env, random_tables)
    if not (factory and keyword):
        return built
    options = {**(_registered(source).kwargs if is_env_id(source) else {}), **options}
    maker = packed(factory, options, f"Problem {built.name!r}")
    return replace(built, maker=maker, maker_hash=content_hash([factory, options]))


def _registered(env_id: str) -> Any:
    names = env_id, f"causal_gym/{env_id}", env_id.rpartition(":")[2]
    if ":" in env_id:
        with contextlib.suppress(ImportError):  # Building it will say so.
            importlib.import_module(env_id.partition(":")[0])
    return next((gymnasium.registry[name] for name in names if name in gymnasium.registry), None)


def _factory_of(source: Any) -> Callable[..., Any] | None:
    """The function behind an id, or the one that a source is or names."""
    if is_env_id(source):
        entry = getattr(_registered(source), "entry_point", None)
        return load_env_creator(entry) if isinstance(entry, str) else entry
    if isinstance(source, str) and re.fullmatch(r".{2,}:[^\W\d]\w*", source) and not os.path.exists(source):
        return cast("Callable[..., Any]", imported(source, "Problem", "function"))
    return source if callable(source) else None


def _seed_keyword(
    factory: Callable[..., Any], options: Mapping[str, Any], names: Sequence[str]
) -> str | None:
    """The argument by which a factory takes each run's seed, unless the options fix that."""
    name = next((own for own in names if own in inspect.signature(factory).parameters), None)
    return None if name in options else name


def _called(factory: Callable[..., Any], options: dict[str, Any]) -> CausalBanditEnv:
    try:
        inspect.signature(factory).bind(**options)
    except TypeError as error:
        name = getattr(factory, "__name__", factory)
        raise CausalGymError(f"{name} cannot be called with the keywords {options}: {error}.") from None
    return _bare(factory(**options))


def labelled(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options as names and columns show them."""
    shown = {
        key: Path(own).name if key == "trials" and isinstance(own, str) else own
        for key, own in options.items()
    }
    return shown | ({"graph": graph_label(options["graph"])} if "graph" in options else {})


def graph_label(graph: Any) -> str:
    """A short text for what agents are told. Graphs with the same number of edges would print alike."""
    if graph is None or graph is True:
        return TRUE
    if isinstance(graph, str | os.PathLike):
        return Path(graph).name if os.path.isfile(graph) else os.fspath(graph)
    edges = sorted(
        f"{cause} -> {effect}" for effect, own in read_graph(graph).parents.items() for cause in own
    )
    return "; ".join(edges) if 0 < len(edges) < 5 else f"{len(edges)} edges {content_hash(edges)[:6]}"


def _with_values(options: Mapping[str, Any], varied: Mapping[str, Any]) -> dict[str, Any]:
    """Options with varied values, of which some may be single prices."""
    merged = dict(options)
    for key, value in varied.items():
        option, dot, name = key.partition(".")
        if dot and option in PRICE_OPTIONS:
            prices = {str(own): price for own, price in merged.get(option, {}).items()}
            node, by_state, state = name.partition(".")
            if option == "costs" and by_state and name not in prices:
                others = prices.get(node)
                name, value = node, {**(others if isinstance(others, Mapping) else {}), state: value}
            key, value = option, prices | {name: value}
        merged[key] = value
    return merged


def takes_option(spec: ProblemSpec, key: str) -> bool:
    """Whether a spec's source has such an option."""
    if key == "random_tables" or isinstance(spec.source, gymnasium.Env):
        return key == "random_tables"
    if (factory := _factory_of(spec.source)) is None:
        return is_env_id(spec.source) or key in _NETWORK_OPTIONS  # Building an unknown id will say so.
    parameters = inspect.signature(factory).parameters
    passes_on = any(own.kind is own.VAR_KEYWORD for own in parameters.values())
    return key != "horizon" and (key in parameters or (passes_on and key in _NETWORK_OPTIONS))


def _make(env_id: str, options: dict[str, Any]) -> CausalBanditEnv:
    if ":" not in env_id and env_id not in gymnasium.registry:
        if env_id not in (ours := _short_ids()):
            hint = suggest(env_id.removeprefix("causal_gym/"), ours)
            raise CausalGymError(f"There is no environment id {env_id!r}. {hint}")
        env_id = f"causal_gym/{env_id}"
    try:
        return _bare(gymnasium.make(env_id, **options))
    except (TypeError, ImportError, gymnasium.error.Error) as error:
        cause = str(error).partition(" was raised from")[0]
        if "multiple values" in cause:
            cause = "it fixes its own target and arms. To choose them, name the network instead."
        raise CausalGymError(f"{env_id} cannot be made with the keywords {options}: {cause}") from None


def _bare(env: gymnasium.Env[Any, Any]) -> CausalBanditEnv:
    env = without_checkers(env)
    if not isinstance(env, CausalBanditEnv):
        raise CausalGymError(f"A sweep needs a CausalBanditEnv without wrappers, not {env}.")
    return env


def problem_network(source: Any) -> Network:
    """`read_network`, where a mistaken name may also have been meant as an id."""
    try:
        return read_network(source)
    except UnknownNetworkError:
        ids = {re.sub(r"\W|v0$", "", name.lower()): name for name in _short_ids()}
        if close := difflib.get_close_matches(source.lower().replace("_", ""), ids, n=1, cutoff=0.7):
            networks = difflib.get_close_matches(source.lower(), NAMES, n=1)
            also = "".join(f" or the network {name!r}" for name in networks)
            hint = f"Did you mean the id {ids[close[0]]!r}{also}?"
            raise UnknownNetworkError(f"There is no file or repository network {source!r}. {hint}") from None
        raise


def _short_ids() -> list[str]:
    return [known.removeprefix("causal_gym/") for known in ENTRY_POINTS]


def _from_network(source: Any, options: dict[str, Any]) -> CausalBanditEnv:
    network = problem_network(source)
    for key in options:
        if key not in _NETWORK_OPTIONS:
            raise CausalGymError(f"A problem has no option {key!r}. {suggest(key, _NETWORK_OPTIONS)}")
    graph, target, state = network.graph, options.get("target"), options.get("target_state")
    if isinstance(state, str) and target is not None and state not in graph.states[graph.index(target)]:
        options["target_state"] = state.split(",")
    nodes, context = options.pop("nodes", None), options.get("context") or ()
    arms = options.get("interventions", None if nodes is None else "single")
    if isinstance(arms, str):
        if target is None and network.utilities and arms in ("minimal", "possibly-optimal"):
            if len(network.utilities) > 1:
                raise CausalGymError(f"The {arms} sets are for one target, but there are several utilities.")
            graph, target = with_utility_nodes(network).graph, network.utilities[0].name
        elif (
            target is None
            and network.utilities
            and nodes in (None, "ancestors")
            and not arms.lower().endswith(".json")
        ):
            paying = graph.indices([parent for own in network.utilities for parent in own.parents])
            earlier = graph.ancestry(graph.indices(context))
            nodes = list(network.decisions) or [
                graph.nodes[own] for own in graph.ancestry(paying) if own not in earlier
            ]
        hidden = [graph.nodes[node] for node in graph.indices(options.get("hidden", network.latents))]
        if options.get("graph") is not None and not arms.lower().endswith(".json"):
            require_blind(arms, nodes)
            unsettable = [graph.nodes[resolve_target(graph, target)], *hidden, *as_list("nodes", context)]
            nodes = settable_nodes(graph, unsettable) if nodes is None else nodes
        options["interventions"] = named_interventions(
            graph, target, hidden, arms, nodes, options.get("costs"), context
        )
    elif nodes is not None:
        raise CausalGymError("nodes goes with a named set of interventions, not with a list.")
    else:
        options["interventions"] = listed_interventions(arms)
    return CausalBanditEnv(network, **options)
