"""A user's own classes and functions: importing one by name, and packing it for workers."""

import inspect
import os
import sys
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from causal_gym._support.aliases import AGENTS
from causal_gym.benchmark.planning import own_agents
from causal_gym.benchmark.planning.identity import library_folders
from causal_gym.errors import CausalGymError, suggest

ENTRY_POINT_GROUP = "causal_gym.agents"


def installed_agents() -> dict[str, EntryPoint]:
    """Every agent that an installed package declares, by name."""
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def module_of(point: EntryPoint) -> str:
    """The module of an installed agent. Ours are declared as in `agents`, which may be the user's."""
    is_ours = point.module == "agents" and point.dist is not None and point.dist.name == "causal-bandit-gym"
    return AGENTS if is_ours else point.module


def imported(source: str, what: str, kind: str) -> Any:
    """The class or function `module:name`. `what` it is for and its `kind` are for errors."""
    module_name, _, attribute = source.rpartition(":")
    folder, module_name = os.path.split(module_name.removesuffix(".py"))
    # Last, so that a file in the user's folder never stands in for a library.
    if os.path.abspath(folder) not in sys.path:
        sys.path.append(os.path.abspath(folder))
    try:
        module = own_agents.import_named(os.path.abspath(folder), module_name, attribute)
    except (Exception, SystemExit) as error:  # Importing runs the user's code.
        raise CausalGymError(
            f"{what} {source!r} cannot be imported: {type(error).__name__}: {error}"
        ) from None
    if not callable(getattr(module, attribute, None)):
        fits = inspect.isclass if kind == "class" else inspect.isfunction
        names = [name for name, value in vars(module).items() if fits(value)]
        raise CausalGymError(
            f"Module {module_name!r} has no {kind} {attribute!r}. {suggest(attribute, names)}"
        )
    return getattr(module, attribute)


def packed(factory: Callable[..., Any], options: dict[str, Any], what: str) -> bytes:
    """A factory and its options, for a worker that may not see the user's folder."""
    modules = uninstalled_modules(factory)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((factory, options)))
    except Exception as error:  # Pickling runs the user's code, which may raise anything.
        raise CausalGymError(f"{what} cannot be sent to workers: {error}") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def file_of(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__file__", None)
    return Path(file).resolve() if isinstance(file, str) else None


def uninstalled_modules(factory: Callable[..., Any]) -> list[ModuleType]:
    """The user's own modules that the factory's module reaches. Workers get these by value."""
    packages = {
        "causal_gym",
        "__main__",
        *(module_of(point).partition(".")[0] for point in installed_agents().values()),
    }
    found: dict[str, ModuleType] = {}
    pending = [factory.__module__]
    visited = set()
    while pending:
        name = pending.pop()
        module = sys.modules.get(name)
        file = file_of(module)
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
