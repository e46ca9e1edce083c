import csv
import importlib
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from causal_gym.cli import main

from support import NETWORKS, ROOT

QUICK = ["--horizons", "20,40", "--runs", "3", "--out", "out"]


def summary(folder="out"):
    with Path(folder, "summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_compare_prints_a_table_and_writes_its_files(capsys):
    agents = "uniform,propagating-inference"
    assert main(["compare", "alarm", "--target", "BP=NORMAL", "--agents", agents, *QUICK]) == 0
    rows, printed = summary(), capsys.readouterr()
    assert [(row["agent"], row["horizon"], row["runs"]) for row in rows] == [
        (agent, horizon, "3") for horizon in ("20", "40") for agent in agents.split(",")
    ]
    assert all(f"{float(row['simple_regret']):.4f} (" in printed.out for row in rows)
    assert "12/12" in printed.err
    assert Path("out/regret.png").read_bytes().startswith(b"\x89PNG")


def test_a_narrow_terminal_keeps_rows_whole_and_a_report_keeps_its_metric(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["compare", "asia", "--target", "dysp", "--metric", "cumulative_regret", *QUICK]) == 0
    capsys.readouterr()
    assert main(["report", "out"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "propagating-inference" in line]
    rows = [row for row in summary() if row["agent"] == "propagating-inference"]
    for line, row in zip(lines, rows, strict=True):
        assert (row["metric"], len(line) <= 80) == ("cumulative_regret", True)
        assert f"{float(row['cumulative_regret']):.1f} (" in line


def test_inspect_shows_the_network(capsys):
    assert main(["inspect", "asia"]) == 0
    printed = capsys.readouterr().out
    assert "Roots: asia, smoke\nSinks: xray, dysp" in printed
    assert "8 nodes, 8 edges, C = 18" in printed


def test_inspect_ranks_the_arms(capsys):
    assert main(["inspect", str(NETWORKS / "do_confounded.bif"), "--target", "Y=y1", "--top", "2"]) == 0
    printed = capsys.readouterr().out
    assert [line.split()[1:] for line in printed.splitlines() if "0." in line[:20]] == [
        ["0.620000", "Z=z1"],
        ["0.600000", "X=x1"],
    ]
    assert "Arms: 5" in printed
    assert "gamma*: " in printed


@pytest.mark.parametrize(
    ("flags", "arms"),
    [
        (["--interventions", "up-to:2", "--nodes", "roots"], 9),
        (["--interventions", "all", "--nodes", "tub,lung,bronc"], 27),
        (["--interventions", "budget:2"], 3),
        (["--interventions", "exactly:2"], 1),
        (["--nodes", "tub"], 3),
        (["--interventions", "possibly-optimal"], 4),
        (["--interventions", "minimal", "--hidden", "asia,tub,lung,smoke"], 9),
        (["--interventions", "arms.json"], 2),
    ],
)
def test_sets_of_interventions(flags, arms, capsys):
    Path("arms.json").write_text(json.dumps([{"tub": "no"}, {"smoke": {"yes": 0.1, "no": 0.9}}]))
    assert main(["inspect", "asia", "--target", "dysp=no", *flags]) == 0
    assert f"Arms: {arms}\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("inspect alram", "or the network 'alarm'"),
        ("inspect missing.bif", "missing.bif: No such file"),
        ("inspect .", "is a folder"),
        ("inspect Alarn-v0", "Did you mean 'Alarm-v0'"),
        ("inspect Alarm-v0 --set bugdet=2", "bugdet"),
        ("inspect alarm --target BQ=LOW", "no node 'BQ'"),
        ("inspect alarm --target BP=NORMEL", "Did you mean 'NORMAL'"),
        ("inspect alarm --target BP=LOW --interventions singel", "Did you mean 'single'"),
        ("inspect andes --target SNode_151=true --interventions all", "the limit is"),
        ("compare alarm", "--target NODE=STATE: there are several sinks"),
        ("compare alarm", "run: causal-gym inspect alarm"),
        ("compare alarm --target BQ=LOW", "run: causal-gym inspect alarm"),
        ("compare parallel", "Did you mean the id 'Parallel-v0'"),
        ("inspect binary_tree", "Did you mean the id 'BinaryTree-v0'"),
        ("compare asia --target dysp --agents my_agent.py", "module:Class"),
        ("sweep standart", "causal-gym sweep standard"),
        ("compare alarm --target BP", "'LOW', 'NORMAL', 'HIGH'"),
        ("compare asia --target dysp --agents unifrom", "Did you mean 'uniform'"),
        ("compare asia --target dysp --agents uniform,uniform", "Two agents"),
        ("compare asia --target dysp --agents nowhere:Agent", "cannot be imported"),
        ("compare asia --target dysp --agents propagating-inference(truncaton=1)", "'truncation'"),
        ("compare asia --target dysp --runs 0", "runs must be"),
        ("compare asia --target dysp --horizons 0", "horizon must be"),
        ("compare asia --target dysp --jobs 0", "jobs must be"),
        ("compare asia --target dysp --set memory_limit=100", "Exact inference"),
        ("compare asia --target dysp --set hidden=5", "a list of nodes, not 5"),
        ("compare asia --target dysp --set known=true", "a list of known nodes"),
        ("compare asia --target dysp --runs 100000000000000", "the limit is"),
        ("compare asia --target dysp --interventions arms.json --nodes tub", "its own nodes"),
        ("compare Alarm-v0 --target CO=HIGH", "fixes its own target"),
        ("report nowhere", "not a results folder"),
        ("paper --graphs tre", "Did you mean 'tree'"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_files(command, message, capsys):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "warning", "cells"),
    [
        (
            "--agents ucb --agents uniform --horizons 9",
            "--agents is given more than once",
            [("uniform", "9")],
        ),
        ("--agents ucb --horizons 8 --horizons 9", "one list with commas", [("ucb", "9")]),
        ("--agents ucb --horizons 9 --set n=2 --set n=3", "3 replaces 2", [("ucb", "9")]),
        (
            "--agents ucb --horizons 1,500",
            "thousands separator, such as 1500",
            [("ucb", "1"), ("ucb", "500")],
        ),
    ],
)
def test_flags_that_may_be_misread_get_a_warning(flags, warning, cells, capsys):
    assert main(f"compare Parallel-v0 --runs 1 --out out {flags}".split()) == 0
    printed = capsys.readouterr().err
    assert (warning in printed, printed.count("warning")) == (True, 1)
    assert [(row["agent"], row["horizon"]) for row in summary()] == cells


@pytest.mark.parametrize("flags", ["--horizons 1,000", "--horizons 300,1.000", "--runs 1,000"])
def test_a_thousands_separator_is_named(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(f"compare Parallel-v0 {flags}".split())
    assert "thousands separator, such as 1000" in capsys.readouterr().err


def test_a_file_given_as_an_agent_is_answered_with_its_class(capsys):
    Path("mine.py").write_text("class Clever:\n    pass\n")
    assert main(["compare", "Parallel-v0", "--agents", "mine.py"]) == 2
    assert "module:Class, such as mine:Clever." in capsys.readouterr().err


def test_a_table_that_is_open_in_excel_does_not_lose_the_run(capsys, monkeypatch):
    def replace(source, target, replace=os.replace):
        if Path(target).name == "summary.csv":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert main(["compare", "asia", "--target", "dysp", *QUICK]) == 0
    printed = capsys.readouterr()
    assert ("simple regret" in printed.out, "summary.csv" in printed.out) == (True, False)
    assert "run: causal-gym report out" in printed.err
    assert Path("out/regret.png").exists()
    assert (main(["report", "out"]), len(summary())) == (0, 6)


def test_a_mistaken_flag_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit):
        main(["compare", "alarm", "--runz", "3"])
    assert "Did you mean --runs?" in capsys.readouterr().err


def test_compare_takes_several_problems():
    flags = "--agents uniform --horizons 10 --runs 2 --out out"
    assert main(["compare", "Alarm-v0", "Water-v0", *flags.split()]) == 0
    assert pd.read_csv("out/overall.csv")["problems"].tolist() == [2]


def test_the_version_is_the_projects(capsys):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.split()[1] == importlib.import_module("causal_gym").__version__ == declared


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("value_of_information.py real", "needs --trials"),
        ("stopping.py published --networks absent", "does not exist"),
        ("leaderboard.py", "results/standard"),
    ],
)
def test_a_benchmark_script_names_the_file_that_it_needs(command, message):
    script, *flags = command.split()
    done = subprocess.run(
        [sys.executable, ROOT / "benchmarks" / script, *flags], capture_output=True, text=True
    )
    assert (message in done.stderr, "Traceback" in done.stderr) == (True, False)
