"""The code in the README, the docs and the examples runs."""

import ast
import pkgutil
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import jupytext
import nbclient
import pytest

from causal_gym import __version__
from causal_gym.benchmark import run_sweep
from causal_gym.benchmark.planning.own_code import installed_agents
from causal_gym.cli import main
from causal_gym.instances import ENTRY_POINTS

from support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
# What each example must print. PPO needs PyTorch and has a make target of its own.
EXAMPLES = {
    "advertising.py": "0.510  {'Ad A': 'reviews', 'Ad B': 'free delivery'}",
    "compare_on_water.py": "propagating-inference",
    "where_to_intervene.py": "possibly-optimal   4 arms",
    "real_experiment.py": "Stop after",
    "model_based_agent.py": "Simple regret: 0.0\n",
    "my_agent.py": "MyAgent",
}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def assert_prints_as_promised(code, printed):
    for promised in re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE):
        assert promised in printed.splitlines()


@pytest.mark.filterwarnings("ignore:The prior, more than the trials")  # A first example has three.
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_a_pages_code_runs_and_prints_what_it_says(page, capsys):
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, str(page), "exec"), {"__name__": "page"})
    assert_prints_as_promised(code, capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
        headings = re.findall(
            r"^#+ (.*)", (page.parent / (target or page.name)).read_text("utf-8"), re.MULTILINE
        )
        assert anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings], anchor


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name
)
def test_a_pages_commands_print_what_it_shows(page, capsys):
    shutil.copytree(ROOT / "examples", "examples")
    for shown in "".join(blocks(page, "console")).split("$ causal-gym ")[1:]:
        command, *promised = shown.splitlines()
        assert main(shlex.split(command)) == 0
        printed = [line.split() for line in capsys.readouterr().out.splitlines()]
        for line in promised:
            assert line.split() in printed


def test_the_notebook_is_the_tutorial_and_runs():
    page, notebook = jupytext.read(TUTORIAL), jupytext.read(TUTORIAL.with_suffix(".ipynb"))
    assert [cell.source for cell in notebook.cells] == [cell.source for cell in page.cells], "make notebook"
    nbclient.execute(notebook, cwd=".")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(own.get("text", "") for own in outputs)
    assert_prints_as_promised("\n".join(blocks(TUTORIAL, "python")), printed)
    assert [own.text for own in outputs if own.get("name") == "stderr"] == []
    assert Path("garden.png").exists()
    assert "image/png" in outputs[-1]["data"]


def test_every_agent_and_environment_has_an_entry():
    for page, names in (("agents.md", installed_agents()), ("registered-environments.md", ENTRY_POINTS)):
        headings = re.findall(r"^#+ (.*)", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE)
        assert {name.removeprefix("causal_gym/") for name in names} <= set(headings)


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_the_sweep_file_in_the_manual_runs():
    (text,) = blocks(ROOT / "docs" / "benchmarking.md", "toml")
    Path("sweep.toml").write_text(text)
    assert run_sweep("sweep.toml", runs=1)["status"].tolist() == ["ok"] * 6


def test_every_example_is_tested():
    need_pytorch = {"train_ppo.py", "train_recurrent.py"}
    assert {path.name for path in (ROOT / "examples").glob("*.py")} - need_pytorch == set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert EXAMPLES[name] in capsys.readouterr().out


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("*.py")), ids=lambda path: path.name)
def test_what_a_benchmark_imports_of_ours_exists(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("causal_gym", "agents")):
            for alias in node.names:
                assert pkgutil.resolve_name(f"{node.module}.{alias.name}") is not None
