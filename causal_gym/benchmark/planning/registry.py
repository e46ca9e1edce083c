"""The agents of a sweep: finding one by name, and packing it for workers."""

import hashlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from causal_gym._support.aliases import AGENTS, short_name
from causal_gym._support.settings import Settings
from causal_gym.benchmark.planning import own_agents
from causal_gym.benchmark.planning.baselines import RELEASED_CODE
from causal_gym.benchmark.planning.identity import keywords_text, library_folders, variant_name
from causal_gym.episode import Agent
from causal_gym.errors import CausalGymError, suggest

ENTRY_POINT_GROUP = "causal_gym.agents"
AgentFactory = Callable[..., Agent]


@dataclass(frozen=True)
class AgentSpec:
    """One agent of a sweep.

    Attributes:
        source: An installed agent's name, `"module:Class"`, or the class itself.
        options: Keywords for its constructor.
        name: The label in results.
        vary: Options with several values each. The sweep has an agent for each combination.
    """

    source: str | AgentFactory
    options: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class BuiltAgent:
    """An agent ready to run. `code_hash` covers its file and the user's modules that it uses."""

    name: str
    source: str
    factory: AgentFactory
    options: dict[str, Any]
    code_hash: str | None

    def packed(self) -> bytes:
        """The factory and options for a worker that may not see the user's folder."""
        modules = _uninstalled_modules(self.factory)
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps((self.factory, self.options)))
        except Exception as error:  # Pickling runs the user's code, which may raise anything.
            raise CausalGymError(f"Agent {self.name!r} cannot be sent to workers: {error}") from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def installed_agents() -> dict[str, EntryPoint]:
    """Every agent that an installed package declares, by name."""
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def load_installed(point: EntryPoint) -> Any:
    """An installed agent's class."""
    return EntryPoint(point.name, f"{_module_of(point)}:{point.attr or ''}".rstrip(":"), point.group).load()


def _module_of(point: EntryPoint) -> str:
    """Ours are declared as in `agents`, which may be the user's."""
    is_ours = point.module == "agents" and point.dist is not None and point.dist.name == "causal-bandit-gym"
    return AGENTS if is_ours else point.module


def build_agent(spec: AgentSpec) -> BuiltAgent:
    """Import a spec's agent and check its options."""
    if isinstance(spec.source, str):
        source, factory = spec.source, _load(spec.source)
    else:
        factory = spec.source
        if not hasattr(factory, "__qualname__"):
            raise CausalGymError(f"An agent is given as a name or a class, not as {factory!r}.")
        source = f"{short_name(factory.__module__)}:{factory.__qualname__}"
        for name, point in installed_agents().items():
            if getattr(sys.modules.get(_module_of(point)), point.attr or "", None) is factory:
                source = name
    varied = {key: values[0] for key, values in spec.vary.items()}
    options = _with_fields(factory, {**spec.options, **varied})
    _check_signature(source, factory, options)
    keywords = keywords_text(spec.options, ",")
    name = spec.name or source.rpartition(":")[2].rpartition(".")[2] + (f"({keywords})" if keywords else "")
    return BuiltAgent(
        variant_name(name, varied), source, factory, options, RELEASED_CODE.get(source) or _code_hash(factory)
    )


def _with_fields(factory: AgentFactory, options: dict[str, Any]) -> dict[str, Any]:
    """The options, where a key such as `pulls.rounds` has gone into its settings, and those are checked."""
    for name, parameter in inspect.signature(factory).parameters.items():
        if isinstance(parameter.default, Settings):
            given = options.get(name, {})
            dotted = {
                key.partition(".")[2]: options.pop(key) for key in list(options) if key.startswith(f"{name}.")
            }
            if dotted:
                options[name] = given = {**(vars(given) if isinstance(given, Settings) else given), **dotted}
            parameter.default.of(given)
    return options


def _code_hash(factory: AgentFactory) -> str | None:
    files = {
        _file_of(module) for module in (sys.modules.get(factory.__module__), *_uninstalled_modules(factory))
    }
    code = sorted(file.read_bytes() for file in files if file and file.is_file())
    return hashlib.sha256(b"".join(code)).hexdigest() if code else None


def _load(source: str) -> Any:
    installed = installed_agents()
    if source not in installed and (":" not in source or source.endswith(".py")):
        raise CausalGymError(f"There is no agent {source!r}. {_advice(source, installed)}")
    module_name, _, attribute = source.rpartition(":")
    folder, module_name = os.path.split(module_name.removesuffix(".py"))
    # Last, so that a file in the user's folder never stands in for a library.
    if source not in installed and os.path.abspath(folder) not in sys.path:
        sys.path.append(os.path.abspath(folder))
    try:
        if source in installed:
            return load_installed(installed[source])
        module = own_agents.import_named(os.path.abspath(folder), module_name, attribute)
    except (Exception, SystemExit) as error:  # Importing runs the user's code.
        raise CausalGymError(
            f"Agent {source!r} cannot be imported: {type(error).__name__}: {error}"
        ) from None
    if not callable(getattr(module, attribute, None)):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        raise CausalGymError(
            f"Module {module_name!r} has no class {attribute!r}. {suggest(attribute, classes)}"
        )
    return getattr(module, attribute)


def _advice(source: str, installed: Collection[str]) -> str:
    file = Path(source.removesuffix(".py") + ".py")
    if os.path.isfile(file):
        classes = re.findall(
            r"^class (\w+)", file.read_text(encoding="utf-8", errors="replace"), re.MULTILINE
        )
        return (
            f"Name your own as module:Class, such as {file.with_suffix('')}:{(classes or ['MyAgent'])[-1]}."
        )
    close = "" if source.endswith(".py") else f"{suggest(source, installed)} "
    return f"{close}`causal-gym agents` lists the installed ones; name your own as module:Class."


def _check_signature(source: str, factory: AgentFactory, options: dict[str, Any]) -> None:
    signature = inspect.signature(factory)
    try:
        signature.bind(None, seed=0, **options)
    except TypeError as error:
        accepted = [name for name in list(signature.parameters)[1:] if name != "seed"]
        unknown = [key for key in options if key not in accepted]
        hint = f" {suggest(unknown[0], accepted)}" if unknown and accepted else ""
        raise CausalGymError(
            f"Agent {source!r} cannot be built as Agent(problem, seed=...): {error}.{hint}"
        ) from None


def _file_of(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__file__", None)
    return Path(file).resolve() if isinstance(file, str) else None


def _uninstalled_modules(factory: AgentFactory) -> list[ModuleType]:
    """The user's own modules that the factory's module reaches. Workers get these by value."""
    packages = {
        "causal_gym",
        "__main__",
        *(_module_of(point).partition(".")[0] for point in installed_agents().values()),
    }
    found: dict[str, ModuleType] = {}
    pending = [factory.__module__]
    visited = set()
    while pending:
        name = pending.pop()
        module = sys.modules.get(name)
        file = _file_of(module)
        if name in visited or module is None:
            continue
        visited.add(name)
        own = (
            file
            and file.suffix == ".py"
            and not any(file.is_relative_to(Path(path).resolve()) for path in library_folders())
        )
        if own and name.partition(".")[0] not in packages:
            found[name] = module
        if name in found or name == "__main__":
            pending += [
                used.__name__ for value in list(vars(module).values()) if (used := inspect.getmodule(value))
            ]
    return list(found.values())
