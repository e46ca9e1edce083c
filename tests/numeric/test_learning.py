"""Agents and advice where some nodes are numeric."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

import agents
from agents import LinSEMThompsonAgent, ValueOfInformationAgent, advise, fit_network
from agents.models.regression import Regression, Sample, units_of
from agents.track_and_stop import normal_weights
from causal_gym import (
    CausalBanditEnv,
    CausalGymError,
    CausalGymWarning,
    Problem,
    Soft,
    UnsupportedProblemError,
    run_episode,
)
from causal_gym.benchmark.planning.registry import installed_agents, load_installed
from causal_gym.cli import main

from support import ROOT
from support.numeric import CLINIC_ARMS, CLINIC_REWARDS, clinic_env, linear_env
from support.real import TRIALS, real
from support.sheet_writers import saved, text

REFUSING = {
    "propagating-inference",
    "causal-ucb",
    "importance-sampling",
    "parallel-bandit",
    "hac-ucb",
    "random-subset",
    "separating-sets",
}


@pytest.mark.parametrize("name", installed_agents())
def test_every_agent_finds_the_best_arm_or_refuses(name):
    kind, env = (
        load_installed(installed_agents()[name]),
        linear_env(horizon=1500, minimise=True, costs={"X2": 9}),
    )
    if name in REFUSING:
        with pytest.raises(UnsupportedProblemError, match="is numeric"):
            kind(env.problem)
    else:  # The second best arm is 0.56 behind, which is over three standard errors even with even pulls.
        assert run_episode(env, kind(env.problem, seed=0), seed=0).simple_regret < 0.5


@pytest.mark.filterwarnings("ignore:.*random subset")
@pytest.mark.parametrize("name", sorted(installed_agents().keys() - REFUSING))
@pytest.mark.parametrize("steps", [0, 1, 2, 21])
def test_neither_a_question_nor_a_pickle_changes_an_agent(name, steps):
    runs = []
    for is_disturbed in (False, True):
        env, actions = linear_env(horizon=30), []
        agent = load_installed(installed_agents()[name])(env.problem, seed=0)
        env.reset(seed=0)
        for step in range(30):
            if is_disturbed and step == steps:
                assert 0 <= agent.recommend() < 16
                agent = pickle.loads(pickle.dumps(agent))
            actions.append(agent.act())
            agent.observe(actions[-1], *env.step(actions[-1])[:2])
        runs.append([*actions, agent.recommend()])
    assert runs[0] == runs[1]
    with pytest.raises(CausalGymError, match="finite"):
        agent.observe(0, np.full(5, np.nan), np.nan)


def test_linsem_thompson_has_its_authors_regret():
    """Their code gives 35.1 ± 2.3."""
    env = linear_env(horizon=1000)
    regrets = [
        run_episode(env, LinSEMThompsonAgent(env.problem, seed=s), seed=s).cumulative_regret
        for s in range(40)
    ]
    assert abs(np.mean(regrets) - 35.1) < 2.6 * np.hypot(stats.sem(regrets), 2.3)


@pytest.mark.parametrize("kind", [agents.TopTwoAgent, agents.TrackAndStopAgent, agents.UGapEAgent])
def test_a_stop_on_normal_rewards_is_seldom_wrong(kind):
    env = CausalBanditEnv(
        linear_env()._unnamed_network, "Y", None, [{"X3": own} for own in (0, 0.6, 1.2)], 10**5
    )
    results = [run_episode(env, kind(env.problem, seed=s), seed=s, epsilon=0.1, delta=0.1) for s in range(30)]
    assert all(own.confident for own in results)
    assert np.mean([own.simple_regret > 0.1 for own in results]) <= 0.1


def test_normal_weights_solve_their_programme():
    means, variances = np.array([1, 0.7, 0.2, 0.6]), np.array([1, 2, 0.5, 1])

    def evidence(weights):
        return ((means[0] - means + 0.1) ** 2 / (variances[0] / weights[0] + variances / weights))[1:].min()

    best = optimize.minimize(
        lambda own: -evidence(np.exp(own) / np.exp(own).sum()), np.zeros(4), method="Nelder-Mead", tol=1e-12
    )
    assert (
        evidence(normal_weights(means, variances, 0.1))
        >= -best.fun
        > 0.99 * evidence(normal_weights(means, variances, 0.1))
    )


@pytest.mark.parametrize("sizes", [(), (3,), (2, 3)])
def test_with_many_trials_a_regression_is_least_squares(sizes):
    rng, n_rows = np.random.default_rng(0), int(np.prod(sizes))
    rows, causes = rng.integers(n_rows, size=6000), rng.normal([50, 0], [10, 0.01], (6000, 2))
    terms = np.column_stack([np.ones(6000), causes])
    values = (terms * rng.normal(0, [100, 1, 1000], (n_rows, 3))[rows]).sum(axis=1) + rng.normal(
        0, 20 + 5 * rows
    )
    fit = Regression(
        sizes, Sample(rows, causes, values, np.ones(6000)), [(50, 10), (0, 0.01), units_of(values)]
    )
    draws = fit.draw(4000, rng)
    for row in range(n_rows):
        plain = smf.ols(
            "y ~ a + b", {"y": values[rows == row], "a": causes[rows == row, 0], "b": causes[rows == row, 1]}
        ).fit()
        assert (np.abs(fit.mean[row, :3] - plain.params) < plain.bse / 2).all()
        assert draws[:, row, :3].std(axis=0) == pytest.approx(plain.bse.to_numpy(), rel=0.12)
        assert fit.mean[row, 3] == pytest.approx(plain.scale**0.5, rel=0.02)


def test_intervals_cover_a_conditional_network():
    env, held = clinic_env(horizon=120), []
    for seed in range(40):
        run_episode(env, agent := ValueOfInformationAgent(env.problem, seed=seed), seed=seed)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(agent, "_warn", lambda _: None)
            report = agent.report(draws=500)
        held.append(np.mean((report["low"] <= CLINIC_REWARDS) & (report["high"] >= CLINIC_REWARDS)))
    assert np.mean(held) >= 0.9 - 2.5 * stats.sem(held)


@pytest.mark.parametrize(
    ("size", "draw", "mean"),
    [
        (20, lambda rng, n: rng.normal(5, 1, n), 5),
        (50, lambda rng, n: rng.lognormal(0, 1.5, n), np.exp(1.125)),
        (400, lambda rng, n: (rng.random(n) < 0.02) * rng.lognormal(0, 1, n), 0.02 * np.exp(0.5)),
        (100, lambda rng, n: rng.pareto(2.5, n), 1 / 1.5),
    ],
)
def test_heavy_tails_and_a_mass_at_zero_do_not_narrow_the_intervals(size, draw, mean):
    rng, arms, held = np.random.default_rng(0), np.repeat(range(3), size), []
    truth = mean * np.array([1, 1.2, 1.5])
    for _ in range(80):
        report = advise(
            pd.DataFrame({"A": arms, "Y": draw(rng, len(arms)) * truth[arms] / mean}), "Y", forced=["A"]
        ).report.sort_index()
        held.append(np.mean((report["low"] <= truth) & (truth <= report["high"])))
    assert np.mean(held) >= 0.9 - 2.5 * stats.sem(held)


def shop(size, seed=0, direct=0.0):
    """The ad adds 2 to Trust, and so 6 to Spend."""
    rng = np.random.default_rng(seed)
    new, age = rng.random(size) < 0.5, rng.uniform(18, 80, size)
    trust = 2 * new + rng.normal(0, 1, size)
    spend = 20 + 3 * trust + 0.5 * age + direct * new + rng.normal(0, 4, size)
    return pd.DataFrame({"Ad": np.where(new, "new", "old"), "Age": age, "Trust": trust, "Spend": spend})


GRAPH = "Ad -> Trust -> Spend; Age -> Spend"
STATES = {"Ad": ["old", "new"], "Age": float, "Trust": float, "Spend": float}


@pytest.mark.parametrize("minimise", [False, True])
def test_lifts_are_those_of_least_squares_and_the_verdict_says_what_it_assumes(minimise):
    advice = advise(
        trials := shop(500), "Spend", forced=["Ad"], graph=GRAPH, control={"Ad": "old"}, minimise=minimise
    )
    plain = smf.ols("Spend ~ I(1 * (Ad == 'new'))", trials).fit(cov_type="HC2")
    new = advice.report.iloc[int(minimise)]
    assert new[["lift_low", "lift_high"]].tolist() == pytest.approx(
        plain.conf_int(0.1).iloc[1].tolist(), abs=0.01
    )
    assert new["low"] < trials.query("Ad == 'new'")["Spend"].mean() == pytest.approx(new["observed"])
    assert (advice.stop, advice.choice) == (True, {"Ad": "old" if minimise else "new"})
    assert "assumes that no arm has rare values" in advice.verdict


def test_a_hopeless_arm_does_not_widen_the_others_intervals():
    values = np.repeat([100, 101, 0], 50) + np.random.default_rng(0).normal(size=150)
    trials = pd.DataFrame({"A": np.repeat(list("abc"), 50), "Y": values})
    best = advise(trials, "Y", forced=["A"], control={"A": "a"}).report.iloc[0]
    plain = smf.ols("Y ~ A", trials[:100]).fit(cov_type="HC2").conf_int(0.1).iloc[1]
    assert best[["lift_low", "lift_high"]].tolist() == pytest.approx(plain.tolist(), abs=0.01)


def test_counts_go_with_frequencies_and_not_with_averages():
    table = pd.DataFrame({"A": list("aabb"), "Y": [0, 5, 0, 7], "n": [400, 600, 450, 550]})
    assert advise(table, "Y", forced=["A"], count="n").report["observed"].tolist() == pytest.approx([3.85, 3])
    with pytest.raises(CausalGymError, match="seems to hold averages"):
        advise(table.assign(Y=[10.51, 10.2, 10.53, 9.9]), "Y", forced=["A"], count="n")


def test_an_arm_that_the_trials_cannot_show_gets_no_confident_estimate():
    seen = shop(400).eval("Spend = Spend + 1000").assign(intervention="{}")
    trials = pd.concat([seen, pd.DataFrame({"intervention": ["Trust=1", "Trust=40"]})])
    assert any("40, far outside" in note for note in advise(trials, "Spend", graph=GRAPH).notes)
    near = advise(trials, "Spend", graph="Trust -> Spend; Trust <-> Spend").report.loc[0]
    assert near["low"] < seen["Spend"].min() < seen["Spend"].max() < near["high"]


def test_a_graph_may_declare_a_number():
    trials = pd.DataFrame({"X": [0, 1, 2, 3] * 50, "Y": [1, 3, 5, 7, 1, 3, 6, 7] * 25})
    assert fit_network(trials, "X -> Y; X, Y: number", column=None).get_cpds("Y").beta[1] == pytest.approx(
        2.05, abs=0.01
    )


def test_repeated_looks_at_equal_arms_seldom_stop():
    rng, stops = np.random.default_rng(0), []
    problem = Problem("A -> Y", {"A": [0, 1], "Y": float}, interventions=[{"A": 0}, {"A": 1}])
    for _ in range(60):
        agent, looks = ValueOfInformationAgent(problem, seed=0, trust="trials"), []
        for size in (10, 10, 20, 40, 80, 160):
            agent.record_frame(
                pd.DataFrame({"A": [0, 1] * size, "Y": rng.lognormal(0, 1, 2 * size)}), forced=["A"]
            )
            looks.append(agent.is_confident(0, 0.05) and agent.recommend() == 0)
        stops.append(any(looks))
    assert np.mean(stops) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / len(stops))


def test_a_missing_edge_is_found_and_the_own_trials_take_over():
    advice = advise(shop(2000, direct=-12), "Spend", forced=["Ad"], graph=GRAPH, trust="graph")
    assert advice.choice == {"Ad": "old"}
    assert any("Spend also depends on Ad" in note for note in advice.notes)
    assert not any(
        "contradict" in note
        for seed in range(10)
        for note in advise(shop(300, seed), "Spend", forced=["Ad"], graph=GRAPH).notes
    )


def test_the_model_allows_for_batches():
    trials = shop(3000).assign(
        Week=lambda own: (np.arange(3000) % 10 < np.where(own["Ad"] == "new", 1, 9)) * 1
    )
    report = advise(trials.eval("Spend = Spend + 30 * Week"), "Spend", forced=["Ad"], batch="Week").report
    assert report["mean"].iloc[0] - report["mean"].iloc[1] == pytest.approx(6, abs=2)  # three standard errors


@pytest.mark.parametrize(
    "cells",
    [
        ["1,250.50", "980", "", "2,000", "n/a", "-3"],
        ["1.250,50", "980", "pending", "2.000", "#DIV/0!", "-3"],
        ["$1,250.50", "$980", "-", "$2,000", "NaN", "($3)"],
    ],
)
def test_numbers_are_read_as_people_write_them(cells):
    advice = advise(saved(text([["Ad", "Y"], *(["a", own] for own in cells), ["b", 7]])), "Y", forced=["Ad"])
    assert advice.report.sort_index()["observed"].tolist() == pytest.approx([4227.5 / 4, 7])


@pytest.mark.parametrize(
    ("last", "message"),
    [("<0.5", "holds numbers, but this is '<0.5'"), ("€5", "several units"), ("inf", "holds numbers")],
)
def test_a_cell_that_is_no_number_is_refused(last, message):
    with pytest.raises(CausalGymError, match=message):
        advise(
            pd.DataFrame({"Ad": ["a", "b"] * 5, "Y": [*(f"${own}" for own in range(9)), last]}),
            "Y",
            forced=["Ad"],
        )


def test_a_code_for_a_gap_is_pointed_out_and_can_be_named():
    trials = shop(60).assign(Spend=lambda own: own["Spend"].where(own.index > 2, -99))
    assert any("--missing=-99" in note for note in advise(trials, "Spend", forced=["Ad"]).notes)
    assert advise(trials, "Spend", forced=["Ad"], missing=["-99"]).rows == {"used": 57, "pending": 3}


def test_a_numeric_cause_of_a_yes_or_no_is_taken_as_it_is():
    trials = shop(3000).assign(Spend=lambda own: own["Spend"] > 50)
    problem = Problem(
        "Ad, Age -> Spend",
        {"Ad": ["old", "new"], "Age": float, "Spend": [False, True]},
        interventions=[{"Ad": "new"}, {"Ad": "old"}],
    )
    (agent := ValueOfInformationAgent(problem, seed=0)).record_frame(trials, forced=["Ad"])
    own = trials.groupby("Ad")["Spend"].mean()
    for report in (agent.report(), advise(trials, "Spend", forced=["Ad"], graph=GRAPH).report):
        assert report["mean"].tolist() == pytest.approx(own.tolist(), abs=0.04)  # three standard errors


def test_a_sheet_may_force_a_numeric_node_in_some_rows():
    env = linear_env()
    env = CausalBanditEnv(env._unnamed_network, "Y", None, [{}, {"X3": 2}, {"X4": 1}])
    env.reset(seed=0)
    frames = [
        pd.DataFrame(env.sample(arm, 500), columns=env.problem.nodes).assign(intervention=name)
        for arm, name in enumerate(["", "X3", "X4=1"])
    ]
    report = advise(pd.concat(frames), "Y", graph=env.problem.graph).report.sort_index()
    assert (report["intervention"].tolist(), report["trials"].tolist()) == (
        [{"X3": 2}, {"X4": 1}],
        [500, 500],
    )
    assert report["mean"].tolist() == pytest.approx(
        env.expected_rewards[1:], abs=0.15
    )  # three standard errors


def agent_with_records(states=STATES, graph=GRAPH):
    arms = [{"Ad": "old"}, {"Ad": "new"}, {"Trust": 0.1}, {"Trust": Soft({"intercept": 1, "sd": 2})}]
    return ValueOfInformationAgent(Problem(graph, states, target="Spend", interventions=arms), seed=0)


@pytest.mark.filterwarnings("ignore:.*missing")
def test_evidence_with_numbers_is_saved_and_loaded():
    agent = agent_with_records()
    agent.record_frame(shop(12).round(2), forced=["Ad"])
    agent.record({"Trust": 0.1}, {"Ad": "old", "Age": 30, "Spend": 41.5})
    agent.record({"Trust": 7}, {"Ad": "new", "Age": np.nan, "Spend": 60})
    agent.record(3, {"Ad": "new", "Age": 20, "Trust": -1, "Spend": 25})
    agent.record({"Trust": 7}, None)
    agent.save("evidence.json")
    assert agent.report()["trials"].tolist()[2:] == [1, 1]
    reordered = agent_with_records(STATES | {"Ad": ["new", "old"]}, "Age -> Spend <- Trust <- Ad").problem
    for path in ("evidence.json", ROOT / "tests/data/evidence_v4.json"):
        pd.testing.assert_frame_equal(
            ValueOfInformationAgent.load(path, agent.problem, seed=0).report(), agent.report()
        )
        assert ValueOfInformationAgent.load(path, reordered).report()["mean"].tolist() == pytest.approx(
            agent.report()["mean"].tolist()
        )
    assert json.loads(Path("evidence.json").read_text())["version"] == 4


def test_repeats_and_faulty_records_are_noticed():
    agent, trials = agent_with_records(), shop(40).assign(id=range(40))
    agent.record_frame(trials, forced=["Ad"])
    agent.record_frame(shop(40, seed=1).assign(Ad=trials["Ad"]), forced=["Ad"])
    with pytest.warns(CausalGymWarning, match="repeat"):
        agent.record_frame(trials, forced=["Ad"])
    (agent := agent_with_records()).record_frame(trials, forced=["Ad"], id_column="id")
    with pytest.raises(CausalGymError, match="recorded with other values"):
        agent.record_frame(trials.assign(Spend=1.5), forced=["Ad"], id_column="id")
    for outcome, message in (({"Spend": "high"}, "finite number"), ({"Trust": 3}, "sets 'Trust' to 0.1")):
        with pytest.raises(CausalGymError, match=message):
            agent.record(2, {"Ad": "old", "Age": 30, "Spend": 1} | outcome)
    assert agent.n_trials == 40


def test_a_fitted_network_is_the_one_that_made_the_trials(capsys):
    env = clinic_env()
    env.reset(seed=0)
    trials = pd.DataFrame(env.sample(0, 40_000), columns=env.problem.nodes)
    trials = trials.assign(
        **{node: np.take(env.problem.states[node], trials[node].astype(int)) for node in ("Site", "Kind")}
    )
    network = fit_network(trials, env.problem.graph, column=None, out="fit.json")
    for source in (network, "fit.json"):
        assert CausalBanditEnv(source, "Y", None, CLINIC_ARMS).expected_rewards == pytest.approx(
            CLINIC_REWARDS, abs=0.2
        )
    model = fit_network(trials := shop(3000), "Trust, Age -> Spend", column=None)
    assert model.get_cpds("Spend").beta == pytest.approx(
        smf.ols("Spend ~ Trust + Age", trials).fit().params.to_numpy(), rel=0.01
    )
    trials.to_csv("shop.csv")
    assert main(["fit", "shop.csv", "--graph", GRAPH, "--forced", "Ad", "--out", "fit.bif"]) != 0
    assert "Write fit.json" in capsys.readouterr().err
    assert (
        main(
            [
                "advise",
                "shop.csv",
                "--graph",
                GRAPH,
                "--forced",
                "Ad",
                "--target",
                "Spend",
                "--next",
                "9",
                "--out",
                "out",
            ]
        )
        == 0
    )
    assert "a number" in Path("out/report.html").read_text(encoding="utf-8")


@real
@pytest.mark.parametrize(
    ("name", "target", "control", "options", "expected"),
    [
        ("nsw_mixtape.dta", "re78", {"treat": 0}, {}, [691, 1794, 2898]),
        (
            "bruhn2016.csv.gz",
            "outcome.test.score",
            {"treatment": 0},
            {"cluster": "school"},
            [3.38, 4.33, 5.28],
        ),
        ("hillstrom.csv.gz", "spend", {"treatment": "No E-Mail"}, {}, [0.531, 0.770, 1.009]),
    ],
)
def test_real_lifts_are_those_of_least_squares(name, target, control, options, expected):
    best = advise(TRIALS / name, target, forced=list(control), control=control, **options).report.iloc[0]
    assert best[["lift_low", "lift", "lift_high"]].tolist() == pytest.approx(
        expected, abs=np.ptp(expected) / 100
    )
    assert best["high"] - best["low"] >= 0.9 * (best["observed_high"] - best["observed_low"])
