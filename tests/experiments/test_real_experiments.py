import json
import os
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from agents import ValueOfInformationAgent
from causal_gym import CausalBanditEnv, CausalGymError, Problem, Soft

from support import DATA
from support.loop import play, standard_error

STATES = {"Ad": ["off", "on"], "Trust": ["low", "élevé"], "Buy": ["no", "yes"]}
GRAPH = nx.DiGraph([("Ad", "Trust"), ("Trust", "Buy")])
PROBLEM = Problem(GRAPH, STATES)
TRIALS = [
    ({}, {"Ad": "on", "Trust": "élevé", "Buy": "yes"}),
    ({"Ad": "off"}, {"Trust": "low", "Buy": "no"}),
    ({"Ad": "on", "Trust": "low"}, {"Ad": "on", "Trust": "low", "Buy": "yes"}),  # not an arm
    ({"Trust": Soft([0.5, 0.5])}, {"Ad": "off", "Trust": "élevé", "Buy": "yes"}),
]
COUNTS = [1, 1, 1, 0, 0, 1, 1, 1, 0, 2]


pytestmark = pytest.mark.filterwarnings("ignore:The prior, more than the trials")


def counts_of(agent):
    return agent._beliefs().declared.model.counts


def agent_with(trials=TRIALS, problem=PROBLEM, **options):
    agent = ValueOfInformationAgent(problem, seed=0, **options)
    for trial in trials:
        agent.record(*trial)
    return agent


def test_only_free_nodes_are_counted_and_order_does_not_matter():
    assert counts_of(agent_with()).tolist() == COUNTS
    pd.testing.assert_frame_equal(agent_with().report(), agent_with(TRIALS[::-1]).report())


def test_the_report_matches_beta_distributions():
    problem = Problem(GRAPH, STATES, interventions=[{"Trust": "low"}, {"Trust": "élevé"}])
    outcomes = [(0, "yes")] * 3 + [(0, "no")] * 5 + [(1, "yes")] * 4 + [(1, "no")] * 2
    agent = agent_with([(arm, {"Ad": "on", "Buy": buy}) for arm, buy in outcomes], problem, prior="flat")
    low, high, draws = stats.beta(4, 6), stats.beta(5, 3), 40_000
    report, tolerance = agent.report(draws=draws), 4 * 0.5 / np.sqrt(draws)
    np.testing.assert_allclose(report["mean"], [0.4, 0.625])
    np.testing.assert_allclose(
        report[["low", "high"]], [low.interval(0.9), high.interval(0.9)], atol=tolerance
    )
    assert report["p_best"][1] == pytest.approx(high.expect(low.cdf), abs=tolerance)
    loss = low.expect(lambda x: x * high.cdf(x) - 0.625 * stats.beta(6, 3).cdf(x))
    assert agent.expected_regret(draws=draws) == pytest.approx(loss, abs=tolerance / 5)
    assert report["expected_regret"][1] == pytest.approx(agent.expected_regret(draws=draws))


@pytest.mark.parametrize("prior", ["flat", "learned"])
def test_intervals_cover_tables_drawn_from_the_prior(prior):
    base, covered = CausalBanditEnv("asia", "dysp", horizon=40), []
    for seed in range(250):
        env = base.copy_with(instance_seed=seed)
        agent = ValueOfInformationAgent(env.problem, seed=seed, prior=prior)
        play(env, agent, seed)
        report = agent.report(draws=500)
        covered.append(
            np.mean((report["low"] <= env.expected_rewards) & (env.expected_rewards <= report["high"]))
        )
    assert abs(np.mean(covered) - 0.9) <= 3 * standard_error(covered)


def test_suggestions_go_where_the_doubt_is():
    """Arm 0 is known to pay a half and arm 2 nothing, so only arm 1 is worth a trial."""
    graph, states = nx.DiGraph([("X", "Y")]), {"X": ["a", "b", "c"], "Y": [0, 1]}
    known = {"Y": [[0.5, 0.5], [np.nan, np.nan], [1, 0]]}
    problem = Problem(graph, states, interventions=[{"X": state} for state in "abc"], known=known)
    agent = ValueOfInformationAgent(problem, seed=0)
    assert [agent.suggest(), *agent.suggest_batch(5)] == [{"X": "b"}] * 6


def test_a_batch_is_spread_over_the_contenders():
    agent = agent_with([], Problem(GRAPH, STATES, interventions=[{"Trust": "low"}, {"Trust": "élevé"}]))
    assert 8 <= sum(arm["Trust"] == "low" for arm in agent.suggest_batch(20)) <= 12


@pytest.mark.parametrize(
    ("intervention", "outcome", "message"),
    [
        (
            {"Ad": "on"},
            {"Ad": "off", "Trust": "low", "Buy": "no"},
            "sets 'Ad' to 'on', but the outcome has 'off'",
        ),
        ({}, {"Ad": "on", "Trust": "low", "Buy": "yess"}, "Did you mean 'yes'"),
        ({"Ad": "1"}, {"Trust": "low", "Buy": "no"}, "no state '1'"),
        ({}, {"Ad": "on", "Buy": "no"}, "no state for 'Trust'"),
        ({}, {"Ad": "on", "Trust": "low", "Buy": "no", "Age": 3}, "no node 'Age'"),
        ({}, {"Ad": "on", "Trust": ["low"], "Buy": "no"}, r"no state \['low'\]"),
        ({"Ad": Soft([1, 0])}, {"Ad": "on", "Trust": "low", "Buy": "no"}, "rules out 'on'"),
        (-1, {"Ad": "on", "Trust": "low", "Buy": "no"}, "no arm -1"),
        ({}, [0, 0, 0], "map nodes to states"),
    ],
)
def test_a_faulty_record_changes_nothing(intervention, outcome, message):
    agent = agent_with()
    before = pickle.dumps(agent)
    with pytest.raises(CausalGymError, match=message):
        agent.record(intervention, outcome)
    assert pickle.dumps(agent) == before


def frame():
    outcomes = [intervention | outcome for intervention, outcome in TRIALS]
    return pd.DataFrame(outcomes, index=list("abcd")).assign(
        intervention=["{}", 1, "Ad; Trust", TRIALS[3][0]], note="x"
    )


def test_a_data_frame_equals_its_records():
    agent = agent_with([])
    agent.record_frame(frame())
    assert (agent.n_trials, counts_of(agent).tolist()) == (4, COUNTS)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda trials: trials.assign(Buy=["no", "no", "no", "maybe"]), "Row 'd'.*no state 'maybe'"),
        (lambda trials: trials.assign(intervention=["", "", np.nan, ""]), "Row 'c'.*for pure observation"),
        (lambda trials: trials.rename(columns={"Buy": "buys"}), "no column 'Buy'. Did you mean 'buys'"),
        (lambda trials: trials.drop(columns="intervention"), "no column 'intervention'"),
    ],
)
def test_a_faulty_frame_is_refused_whole(spoil, message):
    agent = agent_with([])
    with pytest.raises(CausalGymError, match=message):
        agent.record_frame(spoil(frame()))
    assert (agent.n_trials, counts_of(agent).sum()) == (0, 0)


def test_evidence_saves_and_loads_with_steps_from_an_environment():
    env = CausalBanditEnv(
        "asia", "dysp", interventions=[{}, {"tub": "no"}, {"bronc": Soft([0.3, 0.7])}], horizon=50
    )
    agent = ValueOfInformationAgent(env.problem, seed=0)
    play(env, agent)
    agent.save("evidence.json")
    loaded = ValueOfInformationAgent.load("evidence.json", env.problem, seed=0)
    pd.testing.assert_frame_equal(loaded.report(), agent.report())
    assert loaded.n_trials == 50


def test_names_need_not_be_text():
    states = {("a", 1): [0.5, None], 2: [False, True]}
    problem = Problem(nx.DiGraph([(("a", 1), 2)]), states)
    agent = agent_with([({("a", 1): 0.5}, {2: np.True_}), ({}, {("a", 1): None, 2: False})], problem)
    agent.save("evidence.json")
    assert counts_of(ValueOfInformationAgent.load("evidence.json", problem)).tolist() == [0, 1, 0, 1, 1, 0]


def test_cells_survive_a_csv_file():
    frame().head(3).assign(intervention=[{}, 1, {"Ad": "on", "Trust": "low"}]).to_csv("trials.csv")
    agent, plain = agent_with([]), agent_with([])
    agent.record_frame(pd.read_csv("trials.csv"))
    assert counts_of(agent).tolist() == counts_of(agent_with(TRIALS[:3])).tolist()
    plain.record_frame(frame(), column=None)
    assert counts_of(plain).sum() == 12


def test_saving_does_not_drop_a_files_trials():
    agent_with().save("evidence.json")
    with pytest.raises(CausalGymError, match="holds 3 trials that this agent lacks"):
        agent_with(TRIALS[:1]).save("evidence.json")
    assert ValueOfInformationAgent.load("evidence.json", PROBLEM).n_trials == 4
    agent_with(TRIALS[:1]).save("evidence.json", overwrite=True)
    assert ValueOfInformationAgent.load("evidence.json", PROBLEM).n_trials == 1


def test_a_number_that_is_both_an_arm_and_a_node_is_refused():
    agent = agent_with([], Problem(nx.DiGraph([(0, 1)]), {0: [0, 1], 1: [0, 1]}))
    with pytest.raises(CausalGymError, match="an arm or a node"):
        agent.record_frame(pd.DataFrame({0: [1], 1: [1], "intervention": [0]}))


def test_version_1_loads():
    assert counts_of(ValueOfInformationAgent.load(DATA / "evidence_v1.json", PROBLEM)).tolist() == COUNTS


def test_evidence_is_matched_by_name():
    agent_with(TRIALS[:3]).save("evidence.json")
    reordered = Problem(GRAPH, STATES | {"Buy": ["yes", "no"]}, interventions=[{}])
    assert counts_of(ValueOfInformationAgent.load("evidence.json", reordered))[-4:].tolist() == [
        1,
        1,
        1,
        0,
    ]
    with pytest.raises(CausalGymError, match=r"Trial 4: A table for 'Trust' may depend on \[\]"):
        ValueOfInformationAgent.load(
            DATA / "evidence_v1.json", Problem(nx.DiGraph([("Ad", "Buy"), ("Trust", "Buy")]), STATES)
        )


def test_a_failed_save_keeps_the_earlier_file(monkeypatch):
    agent_with(TRIALS[:1]).save("evidence.json")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        agent_with().save("evidence.json")
    assert os.listdir() == ["evidence.json"]
    assert len(json.loads(Path("evidence.json").read_bytes())["trials"]) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 5', "format version 5"),
        ('"trials"', '"trails"', "damaged"),
        ("\n}", "", "damaged"),
        ('"low", "no"]', '"low", "never"]', "Trial 2: .*no state 'never'"),
        ('"name": "Ad"', '"name": "Advert"', "no node 'Advert'"),
    ],
)
def test_a_faulty_file_is_refused(old, new, message):
    text = (DATA / "evidence_v1.json").read_text(encoding="utf-8")
    Path("evidence.json").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(CausalGymError, match=f"evidence.json.*{message}"):
        ValueOfInformationAgent.load("evidence.json", PROBLEM)


@pytest.mark.parametrize(
    ("graph", "states", "options", "message"),
    [
        (nx.Graph(GRAPH), STATES, {}, "DiGraph"),
        (GRAPH, {"Ad": [0, 1]}, {}, "No states are given for 'Trust', 'Buy'"),
        (GRAPH, STATES | {"Age": [1]}, {}, "'Age', which the graph lacks"),
        (GRAPH, STATES | {"Ad": "on"}, {}, "list of one or more states"),
        (GRAPH, STATES | {"Ad": 2}, {}, "list of one or more states"),
        (GRAPH, STATES, {"known": {"Ad": {"on": 1}}}, "array of numbers"),
        (GRAPH, STATES, {"confounders": [("Ad", "Buy")]}, "must map each hidden cause"),
        (GRAPH, STATES, {"known": {"Ad": [0.5, np.nan]}}, "NaN"),
        (GRAPH, STATES, {"known": {"Buy": [0.5, 0.5]}}, r"shape \(2, 2\)"),
    ],
)
def test_a_faulty_problem_is_refused(graph, states, options, message):
    with pytest.raises(CausalGymError, match=message):
        Problem(graph, states, **options)


@pytest.mark.parametrize("prior", ["flat", "learned"])
def test_a_report_on_large_tables_is_the_same_on_any_number_of_threads(prior, monkeypatch):
    states, arms = {"A": list(range(100)), "B": list(range(100)), "Y": [0, 1]}, [{"A": 0, "B": 0}, {"A": 1}]
    problem = Problem(nx.DiGraph([("A", "Y"), ("B", "Y")]), states, interventions=arms)
    agent, reports = agent_with([(arms[0], {"Y": y}) for y in (1, 1, 1, 0)], problem, prior=prior), []
    for n_threads in (1, 3):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", n_threads)
        reports.append(agent.report(draws=1000))
    pd.testing.assert_frame_equal(*reports, check_exact=True)
    if prior == "flat":
        draws = np.concatenate(list(agent._beliefs().reward_draws(1000, np.random.default_rng(0))))[:, 0]
        assert len(set(draws)) == 1000
        assert stats.kstest(draws, stats.beta(4, 2).cdf).pvalue > 1e-4
