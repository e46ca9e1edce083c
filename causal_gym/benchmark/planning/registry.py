"""The agents of a sweep: finding one by name, and packing it for workers."""

import hashlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any

from causal_gym._support.aliases import short_name
from causal_gym._support.settings import Settings
from causal_gym.benchmark.planning.baselines import RELEASED_CODE
from causal_gym.benchmark.planning.identity import keywords_text, variant_name
from causal_gym.benchmark.planning.own_code import (
    file_of,
    imported,
    installed_agents,
    module_of,
    packed,
    uninstalled_modules,
)
from causal_gym.episode import Agent
from causal_gym.errors import CausalGymError, suggest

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
        return packed(self.factory, self.options, f"Agent {self.name!r}")


def load_installed(point: EntryPoint) -> Any:
    """An installed agent's class."""
    return EntryPoint(point.name, f"{module_of(point)}:{point.attr or ''}".rstrip(":"), point.group).load()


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
            if getattr(sys.modules.get(module_of(point)), point.attr or "", None) is factory:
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
        file_of(module) for module in (sys.modules.get(factory.__module__), *uninstalled_modules(factory))
    }
    code = sorted(file.read_bytes() for file in files if file and file.is_file())
    return hashlib.sha256(b"".join(code)).hexdigest() if code else None


def _load(source: str) -> Any:
    installed = installed_agents()
    if source not in installed and (":" not in source or source.endswith(".py")):
        raise CausalGymError(f"There is no agent {source!r}. {_advice(source, installed)}")
    if source not in installed:
        return imported(source, "Agent", "class")
    try:
        return load_installed(installed[source])
    except (Exception, SystemExit) as error:  # Importing runs the package's code.
        raise CausalGymError(
            f"Agent {source!r} cannot be imported: {type(error).__name__}: {error}"
        ) from None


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
