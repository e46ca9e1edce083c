"""A user's own `agents` folder or agents.py, which takes that name when they ask for something in it."""

import importlib
import importlib.util
import re
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from causal_gym._support.aliases import AGENTS

_OURS = Path(__file__).resolve().parents[3]
_folder: str | None = None


def import_named(folder: str, module: str, attribute: str) -> ModuleType:
    """A module that a user named in a folder. If it lies in `agents`, theirs comes before ours."""
    if module.partition(".")[0] != "agents":
        return importlib.import_module(module)
    if Path(folder).resolve() != _OURS and _holds(Path(folder), module, attribute):
        claim(folder)
    elif _is_users(importlib.import_module("agents")) and not _is_found(module, attribute):
        module = f"causal_gym.{module}"
    return importlib.import_module(module)


def _holds(folder: Path, module: str, attribute: str) -> bool:
    path = folder.joinpath(*module.split("."))
    files = [file for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()]
    named = re.compile(rf"\b{re.escape(attribute)}\b|import \*".encode())
    return any(module != "agents" or named.search(file.read_bytes()) for file in files)


def _is_users(module: ModuleType | None) -> bool:
    return module is not None and module.__name__ != AGENTS


def _is_found(module: str, attribute: str) -> bool:
    """Whether the `agents` that is imported has it, or ours lacks it too, so that the error is theirs."""
    if module == "agents":
        return hasattr(sys.modules["agents"], attribute) or not hasattr(
            importlib.import_module(AGENTS), attribute
        )
    try:
        return bool(importlib.util.find_spec(module)) or not importlib.util.find_spec(f"causal_gym.{module}")
    except ModuleNotFoundError:
        return False


def claimed() -> str | None:
    """The folder whose `agents` has taken the name, for workers to do the same."""
    return _folder


def claim(folder: str | None) -> None:
    """Import a folder's `agents` under that name. Ours stays whole as `causal_gym.agents`."""
    global _folder
    spec = None if folder in (None, _folder) else PathFinder.find_spec("agents", [str(folder)])
    if spec is None:
        return
    present = sys.modules.get("agents")
    if not (_is_users(present) and spec.origin and getattr(present, "__file__", None) == spec.origin):
        for name in [name for name in sys.modules if name.partition(".")[0] == "agents"]:
            del sys.modules[name]
        if (
            spec.submodule_search_locations is not None
        ):  # Without __init__.py, it would follow sys.path to ours.
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        sys.modules["agents"] = module = importlib.util.module_from_spec(spec)
        try:
            if spec.loader:
                spec.loader.exec_module(module)
        except BaseException:
            del sys.modules["agents"]
            raise
    _folder = folder
