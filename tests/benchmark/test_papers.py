"""What a paper needs of a sweep: stopping, curves, grids, figures, tables, and runs that go wrong."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from agents import TopTwoAgent, UCBAgent
from causal_gym import CausalBanditEnv, CausalGymError, CausalGymWarning, run_episode
from causal_gym.benchmark import (
    AgentSpec,
    ProblemSpec,
    compare,
    load_results,
    plot_curves,
    plot_regret,
    run_sweep,
    runner,
    summarise,
    summarise_overall,
)
from causal_gym.benchmark.planning.problems import build_problem
from causal_gym.cli import main

from support import DATA
from support.sweeps import ASIA, COMPARE_ASIA, assert_same_runs, causal_gym, stored_lines, with_own_agents

V2 = (
    "compare Parallel-v0 --set n=3 --vary m=1,3 --agents top-two --horizons 200 --epsilon 0.1 --delta 0.1 "
    "--curves"
)


def test_a_sweep_at_fixed_confidence_reports_steps_errors_and_caps():
    runs = compare(ASIA, ["top-two"], [150], runs=30, epsilon=0.01, delta=0.6, out="out")
    env = CausalBanditEnv("asia", "dysp", "no", horizon=150)
    results = [
        run_episode(env, TopTwoAgent(env.problem, seed=s), s, epsilon=0.01, delta=0.6) for s in runs["seed"]
    ]
    expected = np.mean([(own.steps, own.simple_regret > 0.01, not own.confident) for own in results], axis=0)
    summary = pd.read_csv("out/summary.csv").iloc[0]
    np.testing.assert_allclose(summary[["steps", "p_wrong", "p_capped"]].astype(float), expected)
    assert (summary["metric"], 0 < expected[2] < 1) == ("steps", True)
    with pytest.raises(CausalGymError, match=r"its delta is 0\.6"):
        compare(ASIA, ["top-two"], [150], runs=30, epsilon=0.01, delta=0.1, out="out")


def test_curves_are_the_regrets_of_shorter_episodes_and_resume_with_workers():
    plain = compare(ASIA, ["ucb"], [80], runs=4, out="out")
    assert_same_runs(plain, compare(ASIA, ["ucb"], [80], runs=4, out="out", curves=True, jobs=2))
    runs = compare(ASIA, ["ucb"], [80], runs=6, out="out")
    curves = pd.read_csv("out/curves.csv").set_index("round")
    assert (stored_lines("out"), curves.index[-1], set(curves["runs"])) == (10, 80, {6})
    for steps in (20, 80):
        env = CausalBanditEnv("asia", "dysp", "no", horizon=steps)
        results = [run_episode(env, UCBAgent(env.problem, seed=seed), seed) for seed in runs["seed"]]
        for name in ("simple_regret", "cumulative_regret"):
            assert curves.loc[steps, name] == pytest.approx(np.mean([getattr(own, name) for own in results]))
    assert imread("out/curves.png").std() > 0
    assert Path("out/curves.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in Path("out/curves.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["curves.csv", "curves.png", "curves.svg", "curves.pdf"])
def test_a_sweep_does_not_overwrite_curves_that_it_did_not_make(name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    with pytest.raises(CausalGymError, match=f"holds a {name} but no plan.json"):
        compare(ASIA, ["ucb"], [20], runs=2, out="out", curves=True)
    compare(ASIA, ["ucb"], [20], runs=2, out="out")
    assert Path("out", name).read_text() == "mine"


def test_the_figure_of_curves_shows_the_means_of_the_horizon_asked_for():
    compare(ASIA, ["ucb"], [20, 40], runs=4, out="out", curves=True)
    curves = pd.read_csv("out/curves.csv")
    for asked, horizon in ((None, 40), (20, 20)):
        drawn = [line.get_ydata() for axes in plot_curves("out", horizon=asked).axes for line in axes.lines]
        for name in ("simple_regret", "cumulative_regret"):
            means = curves.loc[curves["horizon"] == horizon, name]
            assert any(len(own) == len(means) and np.allclose(own, means) for own in drawn)
    with pytest.raises(CausalGymError, match="no curves for the horizon 30"):
        plot_curves("out", horizon=30)
    compare(ASIA, ["ucb"], [20], runs=2, out="plain")
    with pytest.raises(CausalGymError, match="curves=True"):
        plot_curves("plain")


def test_a_grid_is_the_same_from_flags_toml_and_python():
    flags = (
        "--set n=4 --vary m=1,4 --vary ugape.threshold=proved,published --agents uniform,ugape --horizons 30"
    )
    assert main(f"compare Parallel-v0 {flags} --runs 5 --out out".split()) == 0
    Path("sweep.toml").write_text(
        'horizons = [30]\nruns = 5\nagents = ["uniform", "ugape"]\n'
        'problems = [{source = "Parallel-v0", n = 4}]\n'
        '[vary]\nm = [1, 4]\nugape.threshold = ["proved", "published"]'
    )
    agents = ["uniform", AgentSpec("ugape", vary={"threshold": ["proved", "published"]})]
    runs = compare(ProblemSpec("Parallel-v0", {"n": 4}), agents, [30], runs=5, vary={"m": np.array([1, 4])})
    assert_same_runs(runs, load_results("out"))
    assert_same_runs(runs, run_sweep("sweep.toml"))
    alone = compare(
        ProblemSpec("Parallel-v0", {"n": 4, "m": 4}),
        [AgentSpec("ugape", {"threshold": "proved"})],
        [30],
        runs=5,
    )
    assert (
        runs.query("m == 4 and threshold == 'proved'")["cumulative_regret"].tolist()
        == alone["cumulative_regret"].tolist()
    )
    summary = pd.read_csv("out/summary.csv")
    (axes,) = plot_regret("out", "cumulative_regret").axes
    places = np.array([line.get_xdata() for line in axes.lines])  # Each agent is moved aside a little.
    assert (axes.get_xlabel(), places.round().tolist(), len(np.unique(places))) == ("m", [[1, 4]] * 3, 6)
    np.testing.assert_allclose(
        axes.lines[0].get_ydata(), summary.query("agent == 'uniform'")["cumulative_regret"]
    )
    assert [len(axes.lines) for axes in plot_regret(runs, against="threshold").axes] == [2, 2]


@pytest.mark.parametrize(
    ("vary", "message"), [({"mm": [1]}, "an option 'mm'"), ({"target": "dysp"}, "a list")]
)
def test_a_faulty_grid_is_refused(vary, message):
    with pytest.raises(CausalGymError, match=message):
        compare(ASIA, ["uniform"], [5], vary=vary)


def test_version_2_opens_redraws_and_resumes():
    shutil.copytree(DATA / "results_v2", "out")
    stored = load_results("out")
    assert main([*V2.split(), "--runs", "4", "--out", "out"]) == 0
    assert main([*V2.split(), "--runs", "4", "--out", "new"]) == 0
    assert_same_runs(stored, load_results("new").query("run < 2"))
    assert Path("out/curves.csv").read_bytes() == Path("new/curves.csv").read_bytes()


def test_many_problems_get_an_overall_answer_and_a_small_picture(capsys):
    problems = [
        ProblemSpec("BinaryTree-v0", {"budget": 2, "instance_seed": seed}, f"p{seed}") for seed in range(13)
    ]
    runs = compare(problems, ["uniform", "plug-in", "causal-ucb"], [200], runs=12, out="out")
    overall, cells = pd.read_csv("out/overall.csv").set_index("agent"), summarise(runs)
    pd.testing.assert_series_equal(
        overall["mean"], summarise_overall(runs).set_index("agent")["mean"], check_index_type=False
    )
    own = cells.query("agent == 'uniform'").set_index("problem")
    assert overall.loc["uniform", "mean"] == pytest.approx(own["simple_regret"].mean())
    assert overall.loc["uniform", "worst"].startswith(own["difference"].idxmax() + " (+")
    assert overall["behind"].to_dict() == {"uniform": True, "plug-in": False}
    assert len(imread("out/regret.png")) < 1000
    assert len(re.findall(rb"/Type /Page\b", Path("out/regret.pdf").read_bytes())) == 3


NAMES = ["[a]_b^c & 100% #1 $x$ {y} \\end{tabular} ~", "*é ß ε 模型 🙂 <|> -- !`", "line\nbreak\x00"]


def test_the_latex_table_is_plain_ascii_and_compiles_alone_or_as_input():
    compare(
        [ProblemSpec("asia", ASIA.options, name) for name in NAMES],
        [AgentSpec("uniform", name=name) for name in NAMES],
        [5],
        runs=2,
        out=".",
    )
    text = Path("summary.tex").read_text(encoding="ascii")
    assert [len(re.findall(r"(?<!\\)&", row)) for row in text.splitlines() if row.endswith(r"\\")] == [4] * 9
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{summary}\typeout{AFTER}\end{document}"
    )
    for name in ("summary", "paper") if shutil.which("pdflatex") else ():
        log = subprocess.run(["pdflatex", "-halt-on-error", name], capture_output=True, check=True, input=b"")
        assert (b"AFTER" in log.stdout) == (name == "paper")


def test_a_run_that_hangs_fails_alone_and_is_named(monkeypatch, capsys):
    with_own_agents()
    monkeypatch.setattr(runner, "_PATIENCE_SECONDS", 0.3)
    with pytest.warns(
        CausalGymWarning, match=r"run 1 on asia dysp=no at T = 5: The run passed the timeout of 1 s"
    ):
        runs = compare(
            ASIA, [AgentSpec("own_agents:Unruly", {"how": "hang"}), "uniform"], [5], runs=3, timeout=1
        )
    assert runs["status"].tolist() == ["ok", "failed", "ok", "ok", "ok", "ok"]
    assert re.search(r"The oldest is run 1 .*of Unruly", capsys.readouterr().err)


def test_a_run_that_kills_its_process_fails_alone_with_one_job():
    with_own_agents()
    arguments = [*COMPARE_ASIA, "--agents", "own_agents:Unruly(how=exit)", "--runs", "3", "--out", "out"]
    assert causal_gym(*arguments).returncode == 1
    assert load_results("out")["status"].tolist() == ["ok", "failed", "ok"]


def test_in_python_it_ends_one_sweep_but_not_the_next():
    with_own_agents()

    def sweep():
        return compare(ASIA, [AgentSpec("own_agents:Unruly", {"how": "exit"})], [5], runs=3, out="out")

    assert causal_gym(prepare=sweep).returncode == 3
    with pytest.warns(CausalGymWarning, match="died in this run, with status 3"):
        assert sweep()["status"].tolist() == ["ok", "failed", "ok"]
    assert json.loads(Path("out/plan.json").read_text())["version"] == 1


class Rash(UCBAgent):
    def is_confident(self, epsilon, delta):
        return True


def test_an_agent_that_stops_wrongly_cannot_win():
    runs = compare(ASIA, [Rash, "top-two"], [2000], runs=12, epsilon=0.05, delta=0.1, out="out")
    summary = summarise(runs, "steps")
    assert summary["winner"].tolist() == [False, True]
    assert "cannot win" in summary["message"][0]
    assert f"& {summary['p_wrong'][0]:.2f} & 0.00" in Path("out/summary.tex").read_text()


def test_a_price_can_be_varied_and_units_do_not_weigh_the_overall_mean():
    spec = ProblemSpec("asia", {"target": "dysp", "payoff": {"no": 1, "yes": 0}})
    runs = compare(spec, ["uniform"], [12], runs=5, vary={"payoff.no": [1, 100]}, out="out")
    small, large = summarise(runs)["simple_regret"]
    assert large == pytest.approx(100 * small) != 0
    assert summarise_overall(runs)[["mean", "scaled"]].iloc[0].tolist() == [pytest.approx(small), True]
    spec = ProblemSpec(
        "asia", {"target": "dysp", "costs": {"bronc": {"yes": 2}}}, vary={"costs.bronc.no": [3]}
    )
    assert sorted(set(build_problem(spec).env.problem.costs)) == [0, 2, 3]


def test_many_problems_with_a_varied_option_get_their_mean():
    runs = compare(ASIA, ["uniform"], [5], runs=2, vary={"instance_seed": [1, 2]}, out="out")
    many = pd.concat(runs.assign(problem=f"{copy} " + runs["problem"]) for copy in range(13))
    assert plot_regret(many).axes[0].get_title().startswith("Mean of 13 problems")


def test_an_agent_that_refused_is_asked_again_once_its_code_has_changed():
    first = compare(ASIA, ["plug-in"], [10], runs=2, out="out")
    records = [
        json.loads(line) | {"status": "not applicable"}
        for line in Path("out/runs.jsonl").read_text().splitlines()
    ]
    Path("out/runs.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    assert set(compare(ASIA, ["plug-in"], [10], runs=2, out="out")["status"]) == {"not applicable"}
    plan = json.loads(Path("out/plan.json").read_text())
    plan["setups"][0]["agent_code"]["plug-in"] = "older"
    Path("out/plan.json").write_text(json.dumps(plan))
    assert_same_runs(first, compare(ASIA, ["plug-in"], [10], runs=2, out="out"))
