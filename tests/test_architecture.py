import ast
import inspect
import re

import pytest

import agents
import causal_gym
import causal_gym.benchmark

from support import ROOT

# A module may import only from those before it. docs/architecture.md says what each does.
LAYERS = [
    "errors",
    "text",
    "arrays",
    "seeding",
    "files",
    "graph",
    "limits",
    "plain",
    "network",
    "labelled",
    "alignment",
    "pgmpy_models",
    "formats",
    "interventions",
    "layout",
    "program",
    "hidden",
    "known",
    "problem",
    "where_to_intervene",
    "sampling",
    "inference",
    "allocation",
    "simulator",
    "layering",
    "rendering",
    "env",
    "vector",
    "difficulty",
    "episode",
    "instances",
    "benchmark",
    "cli",
]
TRUTH = {"simulator", "env", "vector", "difficulty", "episode", "instances", "benchmark", "cli", "sampling"}
PUBLIC = [
    (package, name) for package in (causal_gym, causal_gym.benchmark, agents) for name in package.__all__
]


def imports_of(path):
    """Every imported name in full, wherever in the file the import stands."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    for path in set((ROOT / "causal_gym").rglob("*.py")) - {ROOT / "causal_gym" / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(ROOT / "causal_gym").parts[0].removesuffix(".py"))
        for package, *rest in imports_of(path):
            assert package != "agents", path
            assert package != "causal_gym" or rest[0] in LAYERS[: layer + 1], (path, rest)


def test_agents_import_nothing_that_holds_true_tables():
    for path in (ROOT / "agents").glob("*.py"):
        for package, *rest in imports_of(path):
            if package == "causal_gym":
                home = rest[0] if rest[0] in LAYERS else getattr(causal_gym, rest[0]).__module__.split(".")[1]
                assert home not in TRUTH, (path, rest)


@pytest.mark.parametrize(("package", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_a_public_name_is_documented(package, name):
    thing = getattr(package, name)
    assert thing.__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        function = value.fget if isinstance(value, property) else value
        if not member.startswith("_") and getattr(function, "__module__", "").startswith(
            ("causal_gym", "agents")
        ):
            assert inspect.getdoc(value), member
