import ast
import importlib
import inspect
import pkgutil
import re

import pytest

import agents.toolkit
import causal_gym
import causal_gym.benchmark
from causal_gym._support.aliases import MOVED, short_name

from support import ROOT

# A part may import only from those before it. docs/architecture.md says what each does.
LAYERS = [
    "errors",
    "_support",
    "networks",
    "formats",
    "interventions",
    "inference",
    "problem",
    "inference.engine",
    "inference.simulator",
    "interventions.where_to_intervene",
    "interventions.named_sets",
    "drawing",
    "env",
    "vector",
    "wrappers",
    "inference.difficulty",
    "episode",
    "instances",
    "benchmark",
    "cli",
]
TRUTH = {"inference.simulator", "inference.sampling", *LAYERS[LAYERS.index("env") :]}
PUBLIC = [
    (package, name)
    for package in (causal_gym, causal_gym.benchmark, agents, agents.toolkit)
    for name in package.__all__
]


def part_of(names, among=LAYERS):
    return ".".join(names[:2]) if ".".join(names[:2]) in among else names[0]


def imports_of(path):
    """Every imported name in full, wherever in the file the import stands."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            module = [*package, *(node.module.split(".") if node.module else ())]
            yield from ([*module, alias.name] for alias in node.names)


def test_imports_point_one_way():
    for path in set((ROOT / "causal_gym").rglob("*.py")) - {
        ROOT / "causal_gym" / name for name in ("__init__.py", "agents.py")
    }:
        layer = LAYERS.index(part_of(path.relative_to(ROOT / "causal_gym").with_suffix("").parts))
        for package, *rest in imports_of(path):
            if [package, *rest[:1]] == ["causal_gym", "agents"]:
                package = "agents"
            assert package != "agents" or path.parent.name == "cli", path
            assert package != "causal_gym" or part_of(rest) in LAYERS[: layer + 1], (path, rest)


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
                assert part_of(home, TRUTH) not in TRUTH, (path, rest)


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


def test_only_one_module_reads_the_packed_words():
    sources = [*(ROOT / "causal_gym").rglob("*.py"), *(ROOT / "agents").rglob("*.py")]
    readers = {path.name for path in sources if re.search(r"words: Ints|\.words\[", path.read_text("utf-8"))}
    assert readers == {"packed.py"}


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
