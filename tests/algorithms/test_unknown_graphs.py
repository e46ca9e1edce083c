from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

import agents
from agents import advise, fit_network
from agents.separating_sets import _chances_if_independent, _update_variances
from causal_gym import (
    CausalBanditEnv,
    CausalGymError,
    Problem,
    Soft,
    UnsupportedProblemError,
    interventions_up_to,
    run_episode,
)
from causal_gym.benchmark import ProblemSpec, compare
from causal_gym.cli import main

from graph_baselines import hac_instance, regret, separating_instance, small_graphs, subset_instance
from support.contexts import SHOP
from support.loop import play, standard_error
from support.numeric import clinic
from support.toy import binary_toy

AVERAGING = [agents.PlugInAgent, agents.CausalThompsonAgent, agents.ValueOfInformationAgent]
NEEDING = [
    agents.PropagatingInferenceAgent,
    agents.CausalUCBAgent,
    agents.ImportanceSamplingAgent,
    agents.HACUCBAgent,
    agents.ParallelBanditAgent,
]
CHAIN = binary_toy(
    Ad=((), 0.5),
    Age=((), 0.4),
    Trust=(["Ad"], [0.2, 0.8]),
    Buy=(["Trust", "Age"], [[0.1, 0.4], [0.6, 0.9]]),
    Noise=((), 0.5),
)


def chain_sheet(size):
    env = CausalBanditEnv(CHAIN.model(), "Buy", 1, [{"Ad": 0}, {"Ad": 1}])
    env.reset(seed=0)
    rows = np.random.default_rng(0).permutation(np.vstack([env.sample(arm, size // 2) for arm in (0, 1)]))
    return pd.DataFrame(rows, columns=env.problem.nodes).assign(Customer=range(size), Shop="north")


@pytest.mark.parametrize(
    ("instance", "agent", "published", "runs"),
    [
        (partial(hac_instance, is_benign=True), agents.HACUCBAgent, 23.7, 8),
        (partial(hac_instance, is_benign=False), agents.HACUCBAgent, 360, 8),
        (subset_instance, partial(agents.RandomSubsetAgent, n_parents=1), 48, 30),
        (separating_instance, agents.SeparatingSetsAgent, 50, 6),
    ],
)
def test_the_baselines_have_their_published_regrets(instance, agent, published, runs):
    regrets = [regret(instance, agent, seed) for seed in range(runs)]
    assert abs(np.mean(regrets) - published) < 3 * standard_error(regrets)


def test_the_baselines_parts_are_as_worked_on_paper():
    from scipy.stats import chi2_contingency

    assert len(small_graphs()) == 343
    assert (
        len(agents.RandomSubsetAgent(subset_instance(0).problem, n_parents=1)._kept) == 31
    )  # 3 * 8/3 * ln(2000)/2
    counts = np.array([[[30.0], [50], [20]], [[10], [30], [5]]])
    expected = chi2_contingency([[10, 30, 5], [20, 20, 15]], lambda_="log-likelihood").pvalue
    assert _chances_if_independent(counts, np.arange(3), np.array([0, 1])) == pytest.approx([expected])
    variances, rng, first = np.empty((1, 1)), np.random.default_rng(0), np.zeros(1, np.int64)
    _update_variances(
        np.array([[3.0, 1]]), np.array([[[9.0, 4]], [[8, 1]]]), np.array([0, 2]), first, first, variances
    )
    draws = (rng.dirichlet([4, 2], 100_000) * rng.beta([9, 2], [2, 4], (100_000, 2))).sum(axis=1)
    assert abs(variances.item() - draws.var()) < 4 * standard_error((draws - draws.mean()) ** 2)


@pytest.mark.parametrize(
    ("kind", "option"), [(agents.RandomSubsetAgent, "n_parents"), (agents.SeparatingSetsAgent, "largest_set")]
)
def test_a_baselines_size_is_any_whole_number(kind, option):
    env = CausalBanditEnv("asia", "dysp", "no", horizon=40)
    first, second = (
        run_episode(env, kind(env.problem, seed=0, **{option: own}), 0) for own in (1, np.int64(1))
    )
    assert first.cumulative_regret == second.cumulative_regret
    for wrong in (-1, 1.5, True, "1"):
        with pytest.raises(CausalGymError, match=f"{option} must be a whole number"):
            kind(env.problem, **{option: wrong})


@pytest.mark.parametrize("kind", NEEDING)
def test_agents_that_need_a_graph_refuse_an_unknown_one(kind):
    with pytest.raises(UnsupportedProblemError, match=f"{kind.__name__} needs a graph"):
        kind(CausalBanditEnv("asia", "dysp", "no", graph="unknown").problem)


def test_learning_the_graph_halves_the_regret_of_ignoring_it():
    problem = ProblemSpec("RandomGraph-v0", {"nodes": 8, "interventions": "up-to:2", "graph": "unknown"})
    names = ["value-of-information", "plug-in", "causal-thompson"]
    runs = compare(problem, [*names, "sequential-halving"], [100], runs=16)
    table = runs.pivot(index="run", columns="agent", values="simple_regret")
    for name in names:
        excess = table[name] - table["sequential-halving"] / 2
        assert excess.mean() < 2 * standard_error(excess)


def test_half_of_the_pulls_are_random_until_the_first_success():
    """Here a fault in any part is fatal, so arms that force unseen states teach nothing."""
    states = {f"Part{n}": ["sound", "worn", "cracked", "loose"] for n in range(12)} | {"Works": [0, 1]}
    arms = interventions_up_to(states, list(states)[:-1], 2)
    problem = Problem("unknown", states, target="Works", target_state=1, interventions=arms, horizon=100)
    is_harmless = [set(arm.values()) <= {"sound"} for arm in arms]
    shares, n_runs = [], 12
    for seed in range(n_runs):
        agent, pulls = agents.ValueOfInformationAgent(problem, seed=seed), []
        for _ in range(problem.horizon):
            pulls.append(agent.act())
            seen = [states[node].index(arms[pulls[-1]].get(node, states[node][0])) for node in problem.nodes]
            agent.observe(pulls[-1], np.array(seen), 0.0)
        shares.append(np.mean(np.take(is_harmless, pulls)))
    least = np.mean(is_harmless) / 2  # if none of the other pulls is harmless
    assert np.mean(shares) > least - 3 * (least / (n_runs * problem.horizon)) ** 0.5


@pytest.mark.parametrize("kind", AVERAGING)
def test_averaging_takes_numbers_contexts_costs_and_soft_arms(kind):
    numeric = CausalBanditEnv(clinic(), "Y", None, [{}, {"Dose": 0}, {"Dose": 5}], 60, graph="unknown")
    arms = [{"Ad": 1}, {"Trust": 1}, {"Trust": Soft([0.1, 0.9])}, {"Noise": 0}]
    priced = CausalBanditEnv(
        CHAIN.model(), "Buy", None, arms, 150, payoff={1: 10}, costs={"Trust": 4}, graph="unknown"
    )
    for env in (numeric, priced):
        assert run_episode(env, kind(env.problem, seed=0), 0).simple_regret == 0
    shop = gymnasium.make(SHOP, horizon=300, graph="unknown").unwrapped
    regret_of_one_arm = shop.best_reward - shop.expected_rewards.max()
    assert run_episode(shop, kind(shop.problem, seed=0), 0).simple_regret < regret_of_one_arm / 2


@pytest.mark.parametrize("kind", AVERAGING)
def test_asking_changes_nothing_and_a_declared_graph_is_only_a_prior(kind):
    env = CausalBanditEnv(CHAIN.model(), "Buy", 1, horizon=300, graph="Noise -> Buy")
    asked, plain = (kind(env.problem, seed=1, average_graphs=True) for _ in range(2))
    first = play(env, asked, steps=30)
    asked.recommend()
    assert [*first, asked.act()] == play(env, plain, steps=31)
    best = run_episode(env, kind(env.problem, seed=1, average_graphs=True), 1).recommendation
    assert "Noise" not in env.problem.interventions[best]
    assert env.expected_reward(best) > env.expected_rewards[0] + 0.1  # which is that of observation


def test_own_trials_win_over_every_graph_if_a_cause_is_hidden():
    env = gymnasium.make("causal_gym/InstrumentalVariable-v0", horizon=1000, graph="unknown").unwrapped
    assert run_episode(env, agents.ValueOfInformationAgent(env.problem, seed=0), 0).simple_regret == 0


def test_an_experiment_without_a_graph_reports_stops_and_saves():
    problem = Problem("unknown", CHAIN.states, target="Buy")
    agent = agents.ValueOfInformationAgent(problem, seed=0)
    assert len(agent.suggest_batch(5)) == 5
    agent.record_frame(chain_sheet(3000), forced=["Ad"])
    report, truth = agent.report(0.999), [CHAIN.reward(arm, "Buy", 1) for arm in problem.interventions]
    assert ((report["low"] < truth) & (truth < report["high"])).all()
    assert agent.check_graph().empty
    agent.save("evidence.json")
    pd.testing.assert_frame_equal(type(agent).load("evidence.json", problem, seed=0).edges(), agent.edges())
    with pytest.raises(UnsupportedProblemError, match="keeps to the declared graph"):
        agents.ValueOfInformationAgent(CausalBanditEnv("asia", "dysp").problem).edges()


def test_advise_and_fit_find_the_edges_among_the_other_columns(capsys):
    sheet, true = chain_sheet(3000), {("Ad", "Trust"), ("Trust", "Buy"), ("Age", "Buy")}
    advice = advise(sheet, "Buy", forced=["Ad"], graph="unknown", batch="none")
    likely = advice.edges.query("chance > 0.9").set_index(["cause", "effect"])
    assert likely["tested"].to_dict() == {edge: "Ad" in edge for edge in true}
    assert (advice.stop, advice.choice) == (True, {"Ad": 1})
    assert "leaves out 'Customer', since every row has its own value" in str(advice)
    assert "leaves out 'Shop', since the cells do not vary" in str(advice)
    assert len(advice.next_rows(4)) == 4
    model = fit_network(sheet, "unknown", forced=["Ad"])
    assert {(cause, effect) for cause, effect, chance in model.edges(data="chance") if chance > 0.9} == true
    sheet.to_csv("sheet.csv", index=False)
    assert (
        main(
            ["advise", "sheet.csv", "--forced", "Ad", "--target", "Buy", "--graph", "unknown", "--out", "out"]
        )
        == 0
    )
    assert (
        main(
            [
                "fit",
                "sheet.csv",
                "--forced",
                "Ad",
                "--graph",
                "unknown",
                "--hidden",
                "Noise",
                "--out",
                "fit.bif",
            ]
        )
        == 0
    )
    printed = capsys.readouterr().out
    assert (printed.count("Ad -> Trust"), printed.count("Age -- Buy")) == (2, 2)
    assert "Noise" not in Path("fit.bif").read_text()
    assert len(pd.read_csv("out/edges.csv")) >= 3


def test_the_model_without_a_graph_allows_for_batches_and_blanks():
    rng = np.random.default_rng(0)
    week = np.repeat([0, 1], 3000)
    is_new = rng.random(6000) < 0.1 + 0.8 * week
    sheet = pd.DataFrame(
        {"Week": week, "Ad": is_new * 1, "Buy": (rng.random(6000) < 0.2 + 0.5 * week - 0.1 * is_new) * 1}
    )
    sheet["Mood"] = rng.choice(["good", "bad", None], 6000)
    for hidden in ([], ["Mood"]):
        advice = advise(sheet, "Buy", forced=["Ad"], graph="unknown", batch="Week", hidden=hidden)
        gap = advice.report["mean"][0] - advice.report["mean"][1]
        assert abs(gap - 0.1) < 4 * (0.2 / 6000 / 0.09) ** 0.5
        assert ("a blank as one more state" in str(advice)) == (not hidden)


def test_what_cannot_be_averaged_is_refused_by_name():
    names = [f"X{n}" for n in range(250)]
    with pytest.raises(UnsupportedProblemError, match="PlugInAgent cannot average over graphs of 250 nodes"):
        agents.PlugInAgent(Problem("unknown", dict.fromkeys(names, (0, 1)), target="X0"))
    with pytest.raises(UnsupportedProblemError, match="hidden causes"):
        agents.PlugInAgent(CausalBanditEnv("asia", "dysp", hidden=["smoke"]).problem, average_graphs=True)
    with pytest.raises(CausalGymError, match="need a graph"):
        Problem("unknown", CHAIN.states, target="Buy", known={"Ad": [0.5, 0.5]})
