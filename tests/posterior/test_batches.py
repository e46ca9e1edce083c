"""Arms whose shares change while the base rate moves."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from agents import ValueOfInformationAgent, advise
from agents.posterior.graphs.dependence import Strata
from causal_gym import CausalBanditEnv, CausalGymError, CausalGymWarning, Problem

from support.toy import binary_toy

LIFTS = np.array([0, 0.04, -0.02, -0.04])
# Week, page, visitors and sales. Over both weeks the old page would sell to 12.5 %, and the new one to 15 %.
RAMP = [(1, "old", 1800, 360), (1, "new", 200, 46), (2, "old", 1000, 50), (2, "new", 1000, 70)]


def ramp(times=1):
    rows = [(week, ad, "yes" if i < sold else "no") for week, ad, shown, sold in RAMP for i in range(shown)]
    return pd.DataFrame(rows * times, columns=["Week", "Ad", "Buy"])


def problem_for(graph, ads=("old", "new"), **options):
    states = {"Ad": list(ads), "Week": [1, 2], "Buy": ["no", "yes"]}
    states = {node: own for node, own in states.items() if node in graph}
    return Problem(graph, states, target="Buy", interventions=[{"Ad": ad} for ad in ads], **options)


def fitted(graph, frame, batch=None, **options):
    agent = ValueOfInformationAgent(problem_for(graph), seed=0, **options)
    agent.record_frame(frame, forced=["Ad"], batch=batch)
    return agent


@pytest.mark.parametrize("times", [1, 30])
@pytest.mark.parametrize(
    ("graph", "batch"),
    [
        ("Week -> Ad; Ad, Week -> Buy", None),
        ("Ad, Week -> Buy", "Week"),
        ("Ad -> Buy", "Week"),
        ("Week -> Ad -> Buy", None),
    ],
)
def test_a_ramp_is_allowed_for_once_its_cause_is_named(graph, batch, times):
    agent = fitted(graph, ramp(times), batch)
    np.testing.assert_allclose(agent.report()["mean"], [0.125, 0.15], atol=0.006 if times == 1 else 0.001)
    assert agent.check_graph().empty


@pytest.mark.parametrize("trust", ["graph", "trials"])
def test_rows_that_cannot_tell_get_both_readings_and_no_confidence(trust):
    agent = fitted("Ad, Week -> Buy", ramp(30), trust=trust)
    with pytest.warns(CausalGymWarning) as caught:
        report = agent.report()
    said = " ".join(str(own.message) for own in caught)
    assert "affects Week, the best is Ad=old, at 0.146" in said
    assert "changed with Week, it is Ad=new, at 0.15" in said
    assert (report["low"] < [0.125, 116 / 1200]).all()
    assert (report["high"] > [410 / 2800, 0.15]).all()
    assert not agent.is_confident(0.007, 0.3)


@pytest.mark.parametrize("trust", ["graph", "trials"])
@pytest.mark.parametrize(("batch", "best"), [("Week", 1), ("none", 0)])
def test_a_batch_says_which_reading_holds(trust, batch, best):
    agent = fitted("Ad, Week -> Buy", ramp(30), batch, trust=trust)
    assert (agent.recommend(), agent.is_confident(0.007, 0.01)) == (best, True)
    assert agent.check_graph().empty == (batch == "Week")


def test_advice_from_the_model_uses_the_batches():
    options = {"target": "Buy", "target_state": "yes", "forced": ["Ad"], "trust": "graph", "seed": 0}
    advice = advise(ramp(30), batch="Week", **options)
    assert (advice.stop, advice.choice) == (True, {"Ad": "new"})
    np.testing.assert_allclose(advice.report["mean"], [0.15, 0.125], atol=0.001)
    advice = advise(ramp(30), graph="Ad, Week -> Buy", **options)
    assert (advice.stop, any("two ways" in str(note) for note in advice.notes)) == (False, True)


def test_blank_cells_and_hidden_causes_keep_the_batches():
    frame = ramp(3).assign(Trust=lambda rows: rows["Buy"].where(np.arange(len(rows)) % 7 > 0))
    states = {"Ad": ["old", "new"], "Trust": ["no", "yes"], "Buy": ["no", "yes"]}
    for confounders in ({}, {"U": ["Trust", "Buy"]}):
        arms = [{"Ad": "old"}, {"Ad": "new"}]
        problem = Problem("Ad -> Trust -> Buy", states, interventions=arms, confounders=confounders)
        (agent := ValueOfInformationAgent(problem, seed=0)).record_frame(frame, forced=["Ad"], batch="Week")
        with pytest.warns(CausalGymWarning, match="cells are missing"):
            np.testing.assert_allclose(agent.report()["mean"], [0.125, 0.15], atol=0.005)


def test_a_flat_prior_says_that_it_pools():
    agent = fitted("Ad -> Buy", ramp(), "Week", prior="flat")
    with pytest.warns(CausalGymWarning, match="Buy changes between batches, but the model pools them"):
        np.testing.assert_allclose(agent.report()["mean"], [411 / 2802, 117 / 1202])


def outcomes(agent, size, week, rng):
    ads = np.array([arm["Ad"] for arm in agent.suggest_batch(size)])
    sold = rng.random(size) < 0.12 + 0.38 * (week - 1) + LIFTS[ads]
    return pd.DataFrame({"Ad": ads, "Week": week, "Buy": np.where(sold, "yes", "no")})


@pytest.mark.parametrize(("graph", "size"), [("Ad, Week -> Buy", 300), ("Ad -> Buy", 300), ("Ad -> Buy", 30)])
def test_intervals_hold_under_the_agents_own_suggestions(graph, size):
    held, alarms = [], 0
    for seed in range(15):
        rng, agent = (
            np.random.default_rng(seed),
            ValueOfInformationAgent(problem_for(graph, range(4)), seed=0),
        )
        for week in np.repeat([1, 2], 3 if size == 300 else 6):
            with warnings.catch_warnings(action="ignore"):
                agent.record_frame(outcomes(agent, size, week, rng), forced=["Ad"])
        with warnings.catch_warnings(action="ignore"):
            report = agent.report(draws=1000)
        held.append(np.mean((report["low"] <= 0.31 + LIFTS) & (report["high"] >= 0.31 + LIFTS)))
        alarms += not agent.check_graph().empty
    assert np.mean(held) >= 0.9 - 2 * np.std(held) / np.sqrt(len(held))
    assert alarms <= stats.binom.ppf(0.95, len(held), 0.05)


def batches_in(path):
    return [trial.get("batch") for trial in json.loads(path.read_text())["trials"]]


def test_a_round_is_known_again_after_saving_and_in_any_order(tmp_path):
    problem, rng = problem_for("Ad -> Buy", range(4)), np.random.default_rng(0)
    agent = ValueOfInformationAgent(problem, seed=0)
    first = outcomes(agent, 60, 1, rng)
    agent.record_frame(first[:20], forced=["Ad"])
    second = outcomes(agent, 200, 2, rng)
    agent.save(path := tmp_path / "evidence.json")
    agent = ValueOfInformationAgent.load(path, problem, seed=0)
    for frame in (second, first[20:], ramp()[:30].assign(Ad=0)):
        agent.record_frame(frame, forced=["Ad"])
    agent.save(path)
    rounds = ["suggestion round 1", "suggestion round 2"]
    assert batches_in(path) == [rounds[0]] * 20 + [rounds[1]] * 200 + [rounds[0]] * 40 + [None] * 30
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(
            ValueOfInformationAgent.load(path, problem, seed=0).report(), agent.report()
        )


@pytest.mark.parametrize("id_column", [None, "id"])
def test_a_pending_row_keeps_its_round(id_column, tmp_path):
    agent, rng = ValueOfInformationAgent(problem_for("Ad -> Buy", range(4)), seed=0), np.random.default_rng(0)
    frame = outcomes(agent, 60, 1, rng).assign(id=range(60))
    agent.record_frame(frame.assign(Buy=None), forced=["Ad"], id_column=id_column)
    agent.record_frame(frame, forced=["Ad"], id_column=id_column)
    agent.save(tmp_path / "evidence.json")
    assert batches_in(tmp_path / "evidence.json") == ["suggestion round 1"] * 60


def test_single_suggestions_are_joined_into_batches(tmp_path):
    agent = ValueOfInformationAgent(problem_for("Ad -> Buy"), seed=0)
    for number in range(60):
        agent.record(agent.suggest(), {"Buy": "yes" if number % 3 else "no"})
    agent.save(tmp_path / "evidence.json")
    assert batches_in(tmp_path / "evidence.json") == ["suggestion round 1"] * 50 + ["suggestion round 2"] * 10


def test_an_episodes_own_pulls_leave_no_doubt_about_the_allocation(tmp_path):
    toy = binary_toy(A=([], 0.5), M=(["A"], [0.1, 0.9]), Y=(["A", "M"], [[0.2, 0.8], [0.1, 0.7]]))
    env = CausalBanditEnv(toy.model(), "Y", 1, [{"A": 0}, {"A": 1}], 600)
    problem = Problem(
        "A, M -> Y", env.problem.states, interventions=list(env.problem.interventions), horizon=600
    )
    agent = ValueOfInformationAgent(problem, seed=0)
    env.reset(seed=0)
    for _ in range(600):
        agent.observe(action := agent.act(), *env.step(action)[:2])
    agent.save(tmp_path / "evidence.json")
    for own in (agent, ValueOfInformationAgent.load(tmp_path / "evidence.json", problem)):
        assert (own.recommend(), own.is_confident(0.01, 0.01)) == (1, True)


def test_the_test_for_drift_is_pearsons_in_one_stratum():
    counts = np.array([[30, 20], [25, 25], [35, 15], [22, 28]])
    cells = np.indices(counts.shape).reshape(2, -1).T
    strata = Strata(cells, np.array(counts.shape), counts.ravel() * 1.0, np.arange(8), 1, [])
    statistic = stats.chi2_contingency(counts).statistic * 199 / 200
    assert strata.chance_of_spread(0) == pytest.approx(stats.chi2.sf(statistic, 3))


@pytest.mark.parametrize(("batch", "message"), [("Weak", "no column 'Weak'"), ("Buy", "is the target")])
def test_a_faulty_batch_is_refused(batch, message):
    with pytest.raises(CausalGymError, match=message):
        fitted("Ad -> Buy", ramp(), batch)
