import ast
import importlib
import inspect
import itertools
import pkgutil
import re

import networkx as nx
import pytest

import agents.toolkit
import causal_gym
import causal_gym.benchmark
from causal_gym._support.aliases import MOVED, short_name

from support import ROOT

# In each package, a part may import only from those before it. docs/architecture.md says what each does.
LAYERS = {
    "causal_gym": [
        "errors",
        "_support",
        "networks",
        "formats",
        "interventions",
        "indexed",
        "problem",
        "told",
        "inference",
        "allocation",
        "search",
        "trials",
        "sheets",
        "drawing",
        "simulation",
        "env",
        "vector",
        "wrappers",
        "last_experiment",
        "difficulty",
        "episode",
        "replay",
        "instances",
        "benchmark",
        "agents",
        "cli",
    ],
    "causal_gym.benchmark": ["planning", "running", "analysis", "runner", "api"],
    "agents": ["models", "posterior", "experiments", "toolkit", "ALGORITHM", "advice"],
    "agents.posterior": [
        "settings",
        "scale",
        "families",
        "batches",
        "tables",
        "graphs",
        "missing",
        "candidates",
        "imputed_trials",
        "random_effects",
        "rewards",
        "own_means",
        "numeric",
        "averaged",
    ],
}
TRUTH = set(LAYERS["causal_gym"][LAYERS["causal_gym"].index("simulation") :])
SOURCES = [path for package in ("causal_gym", "agents") for path in sorted((ROOT / package).rglob("*.py"))]
PUBLIC = [
    (package, name)
    for package in (causal_gym, causal_gym.benchmark, agents, agents.toolkit)
    for name in package.__all__
]


def imports_of(path):
    """Every imported name in full, wherever in the file the import stands."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            module = [*package, *(node.module.split(".") if node.module else ())]
            yield from ([*module, alias.name] for alias in node.names)


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    prefix, layers = package.split("."), LAYERS[package]

    def layer(names):
        name = names[len(prefix)]
        return layers.index(
            "ALGORITHM" if package == "agents" and (ROOT / "agents" / f"{name}.py").exists() else name
        )

    for path in SOURCES:
        own = list(path.relative_to(ROOT).with_suffix("").parts)
        if own[: len(prefix)] == prefix and own[len(prefix)] != "__init__":
            for names in imports_of(path):
                if names[: len(prefix)] == prefix and len(names) > len(prefix):
                    assert layer(names) <= layer(own), (path, names)


def test_no_modules_import_each_other():
    modules = {
        path: ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in SOURCES
    }
    graph, known = nx.DiGraph(), set(modules.values())
    for path, module in modules.items():
        for names in imports_of(path):
            if found := [own for own in (".".join(names), ".".join(names[:-1])) if own in known]:
                graph.add_edge(module, found[0])
    graph.remove_edge("causal_gym.agents", "agents")  # which is one package under two names
    assert list(itertools.islice(nx.simple_cycles(graph), 3)) == []


def test_only_the_commands_use_agents():
    for path in (ROOT / "causal_gym").rglob("*.py"):
        for names in imports_of(path) if path.name != "agents.py" else ():
            inner = names[1:] if names[0] == "causal_gym" else names
            assert inner[:1] != ["agents"] or (path.parent.name, inner[1]) == ("cli", "advice"), (path, names)


def test_nothing_catches_our_own_warnings():
    """A sweep's worker does, to store what an agent warns of."""
    assert {path.name for path in SOURCES if "record=True" in path.read_text("utf-8")} == {"worker.py"}


def test_agents_never_import_themselves_by_a_name_that_a_user_may_have_taken():
    for path in (ROOT / "agents").rglob("*.py"):
        assert not re.search(r"^ *(from|import) agents\b", path.read_text(encoding="utf-8"), re.MULTILINE), (
            path
        )


def test_agents_import_nothing_that_holds_true_tables():
    for path in (ROOT / "agents").rglob("*.py"):
        for package, *rest in imports_of(path):
            if package == "causal_gym":
                home = getattr(causal_gym, rest[0]).__module__.split(".")[1:] if len(rest) == 1 else rest
                assert home[0] not in TRUTH, (path, rest)


def test_our_agents_use_only_what_any_author_can():
    allowed = {
        f"{short_name(package.__name__)}.{name}"
        for package in (causal_gym, agents.toolkit)
        for name in package.__all__
    }
    documented = set(
        re.findall(r"`(_\w+)", (ROOT / "docs" / "writing-agents.md").read_text(encoding="utf-8"))
    )
    for path in set((ROOT / "agents").glob("*.py")) - {ROOT / "agents" / "__init__.py"}:
        for names in imports_of(path):
            assert names[0] not in ("agents", "causal_gym") or ".".join(names) in allowed, (path, names)
        text = path.read_text(encoding="utf-8")
        (agent,) = (node.name for node in ast.parse(text).body if getattr(node, "name", "").endswith("Agent"))
        assert agent in agents.__all__
        own = set(re.findall(r"(?:def |self\.)(_\w+)(?=\(self|[^=\n(]*(?<![=!<>+*/-])= )", text))
        assert set(re.findall(r"\.(_[a-z]\w*)", text)) <= own | documented, path


@pytest.mark.parametrize("old", MOVED)
def test_a_module_that_moved_imports_by_its_old_path(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old]) is pkgutil.resolve_name(old)
    assert not (ROOT / old.replace(".", "/")).with_suffix(".py").exists()


def test_packed_words_are_read_only_where_they_are_packed():
    readers = {path.name for path in SOURCES if re.search(r"words: Ints|\.words\[", path.read_text("utf-8"))}
    assert readers == {"packed.py", "numeric.py"}  # Each packs words of its own.


@pytest.mark.parametrize(("package", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_a_public_name_is_documented(package, name):
    thing = getattr(package, name)
    page = "writing-agents.md" if package is agents.toolkit else "api.md"
    assert thing.__doc__ or not (inspect.isclass(thing) or inspect.isfunction(thing))
    assert re.search(rf"`{name}\b", (ROOT / "docs" / page).read_text(encoding="utf-8"))
    for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        function = value.fget if isinstance(value, property) else value
        if not member.startswith("_") and getattr(function, "__module__", "").startswith(
            ("causal_gym", "agents")
        ):
            assert inspect.getdoc(value), member


@pytest.mark.parametrize(("package", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_every_public_argument_is_described(package, name):
    thing = getattr(package, name)
    members = inspect.getmembers(thing) if inspect.isclass(thing) else []
    for own in (thing, *(value for member, value in members if not member.startswith("_"))):
        if callable(own) and getattr(own, "__module__", "").startswith(("causal_gym", "agents")):
            arguments = inspect.signature(own.__init__ if inspect.isclass(own) else own).parameters
            described = re.findall(r"^    \**(\w+):", inspect.getdoc(own), re.MULTILINE)
            assert set(arguments) <= {*described, "self", "args", "kwargs"}, own
