"""What the agent does when its graph is wrong, and that it leaves a right one alone."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import stats

from agents import ValueOfInformationAgent
from agents.posterior.graphs import dependence
from agents.posterior.graphs.faults import Fault, FaultKind
from agents.posterior.graphs.repair import Repairs
from causal_gym import CausalBanditEnv, CausalGymWarning, Inference, Problem, load_network
from causal_gym import single_node_interventions as single

from support.real import TRIALS, real
from support.toy import Toy, as_interventions, binary_toy, random_arms, random_toy, seeds


def log_e(*tables):
    """For strata given as 2 by 2 tables of counts."""
    cells = [
        (s, x, y) for s, table in enumerate(tables) for (x, y), n in np.ndenumerate(table) for _ in range(n)
    ]
    sizes, rows = np.array([len(tables), 2, 2]), np.arange(len(cells))
    strata = dependence.Strata(np.array(cells), sizes, np.ones(len(cells)), rows, 2, [0])
    return strata.log_e_values(np.array([1]), 0.0)[0]


def test_the_e_value_is_a_ratio_of_hypergeometric_likelihoods():
    tables = [[[9, 2], [3, 8]], [[5, 0], [1, 4]]]
    margins = [(t[0, 0], t.sum(), t[0].sum(), t[:, 0].sum()) for t in map(np.array, tables)]
    ratios = np.array(
        [
            stats.nchypergeom_fisher.pmf(*m, np.exp(dependence._TILTS)) / stats.hypergeom.pmf(*m)
            for m in margins
        ]
    )
    assert np.exp(log_e(*tables)) == pytest.approx(
        (ratios.prod(axis=0).mean() + ratios.mean(axis=1).prod()) / 2
    )


@pytest.mark.parametrize(("size", "first", "second"), [(12, 5, 6), (60, 3, 50), (400, 100, 150)])
def test_without_dependence_it_averages_at_most_one(size, first, second):
    counts = range(max(0, first + second - size), min(first, second) + 1)
    values = [np.exp(log_e([[n, first - n], [second - n, size - first - second + n]])) for n in counts]
    assert 0.05 < stats.hypergeom.pmf(counts, size, first, second) @ values <= 1


def agent_for(edges, rows, levers, *, known=None, **options):
    graph = nx.DiGraph(edges)
    states = {node: [0, 1] for node in graph}
    problem = Problem(graph, states, target="Y", interventions=single(states, levers), known=known)
    agent = ValueOfInformationAgent(problem, seed=0, **options)
    agent.record_frame(rows)
    return agent


def rows_from(toy, arms, count):
    env = CausalBanditEnv(toy.model(), "Y", 1, arms)
    env.reset(seed=0)
    frames = [pd.DataFrame(env.sample(index, count), columns=env.problem.nodes) for index in range(len(arms))]
    return pd.concat(
        frame.assign(intervention=[arm] * count) for frame, arm in zip(frames, arms, strict=True)
    )


def warned_report(agent, message):
    with pytest.warns(CausalGymWarning) as caught:
        report = agent.report(draws=1000)
    assert message in str(caught[0].message)
    return report


def test_an_effect_that_bypasses_the_mediator():
    rows = rows_from(
        binary_toy(A=([], 0.5), M=(["A"], [0.5, 0.5]), Y=(["A"], [0, 1])), [{"A": 0}, {"A": 1}], 500
    )
    agent = agent_for([("A", "M"), ("M", "Y")], rows, ["A"])
    report = warned_report(agent, "contradict the graph. Y also depends on A")
    assert (report["high"][1] < 0.02, report["low"][2] > 0.98) == (True, True)
    np.testing.assert_equal(report[["trials", "observed"]].to_numpy(), [[0, np.nan], [500, 0], [500, 1]])
    assert "The own mean of A=1 is 1.00 in 500 trials, but the graph implies 0.50." in set(
        agent.check_graph().finding
    )
    plain = warned_report(
        agent_for([("A", "M"), ("M", "Y")], rows, ["A"], prior="flat"), "does not allow for that"
    )
    np.testing.assert_allclose(plain["mean"], 0.5, atol=0.01)


def test_only_the_cause_is_listed_and_not_its_correlates():
    toy = binary_toy(
        S=([], 0.5), Echo=(["S"], [0.1, 0.9]), A=([], 0.5), Y=(["A", "S"], [[0.2, 0.7], [0.3, 0.8]])
    )
    found = agent_for([("A", "Y"), ("S", "Echo")], rows_from(toy, [{}], 2000), ["A"]).check_graph()
    assert found[["kind", "node", "other"]].to_numpy().tolist() == [["dependence", "Y", "S"]]
    assert found["evidence"][0] > 1e50


def test_a_reversed_edge_shows_when_its_cause_is_set():
    rows = rows_from(binary_toy(X=([], 0.5), Y=(["X"], [0.2, 0.7])), [{}, {"X": 0}, {"X": 1}], 300)
    report = warned_report(agent_for([("Y", "X")], rows, ["X"]), "X may be a cause of Y and not an effect")
    np.testing.assert_allclose(report["mean"], report["observed"], atol=0.02)


def test_an_unlisted_cause_leaves_untried_settings_in_doubt():
    toy = binary_toy(U=([], 0.5), X=(["U"], [0.05, 0.95]), Y=(["U"], [0.1, 0.9]))
    agent = agent_for([("X", "Y")], rows_from(toy, [{}, {"X": 1}], 2000), ["X"])
    report = warned_report(agent, "contradict the graph")
    assert ((report["low"] < 0.52) & (report["high"] > 0.48)).all()
    assert (report["high"] - report["low"] > 0.3).tolist() == [False, True, False]
    assert sum(arm == {"X": 0} for arm in agent.suggest_batch(100)) > 50


def test_a_wrong_known_table():
    rows = rows_from(binary_toy(X=([], 0.5), Y=(["X"], [0.6, 0.3])), [{"X": 0}, {"X": 1}], 300)
    agent = agent_for([("X", "Y")], rows, ["X"], known={"Y": [[1, 0], [0.2, 0.8]]})
    np.testing.assert_allclose(warned_report(agent, "contradict")["mean"][1:], [0.6, 0.3], atol=0.09)
    assert "known table" in set(agent.check_graph()["kind"])


def test_a_declared_hidden_cause_is_no_contradiction():
    toy = binary_toy(
        U=([], 0.5), A=(["U"], [0.1, 0.9]), X=([], 0.5), Y=(["X", "U"], [[0.1, 0.8], [0.3, 0.9]])
    )
    env = CausalBanditEnv(toy.model(), "Y", 1, [{}, {"A": 1}, {"X": 1}], hidden=["U"])
    agent = ValueOfInformationAgent(env.problem)
    agent.record_frame(rows_from(toy, [{}, {"A": 1}, {"X": 1}], 500))
    assert agent.check_graph().empty


def test_a_report_says_when_the_prior_decides():
    rows = rows_from(binary_toy(X=([], 0.0), Y=(["X"], [0.4, 0.5])), [{}], 400)
    agent = agent_for([("X", "Y")], rows, ["X"])
    warned_report(agent, "The prior, more than the trials, decides the estimates of 1 of 3 arms, such as X=1")
    agent.record_frame(rows_from(binary_toy(X=([], 0.0), Y=(["X"], [0.4, 0.5])), [{"X": 1}], 30))
    assert agent.report()["trials"].tolist() == [400, 0, 30]
    assert list(agent.check_graph()) == ["kind", "node", "other", "action", "evidence", "finding"]


def test_trials_that_all_agree_are_not_blamed_on_the_prior():
    agent = agent_for([("X", "Y")], rows_from(binary_toy(X=([], 0.5), Y=(["X"], [0, 1])), [{}], 100), ["X"])
    np.testing.assert_allclose(agent.report()["mean"][1:], [0, 1], atol=0.02)


def test_nodes_that_go_unchecked_are_owned_up_to(monkeypatch):
    monkeypatch.setattr("agents.posterior.graphs.faults._MOST_CELLS", 0)
    agent = agent_for([("X", "Y")], rows_from(binary_toy(X=([], 0.5), Y=(["X"], [0, 1])), [{}], 9), ["X"])
    with pytest.warns(CausalGymWarning, match="2 nodes were not"):
        agent.check_graph()


def test_a_right_graph_is_seldom_doubted_however_often_it_is_checked():
    alarms = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        env = CausalBanditEnv(random_toy(rng, n_nodes=5, least_states=2).model(), "N4", "s0")
        agent, alarmed = ValueOfInformationAgent(env.problem, seed=seed), False
        env.reset(seed=seed)
        for step in range(1, 301):
            agent.observe(action := int(rng.integers(env.action_space.n)), *env.step(action)[:2])
            alarmed |= step % 50 == 0 and not agent.check_graph().empty
        alarms.append(alarmed)
    assert np.mean(alarms) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / len(alarms))


@settings(max_examples=30)
@given(seed=seeds)
def test_a_mended_problem_gives_the_rewards_of_its_wider_tables(seed):
    """N3 gets the parents that it lacks, and another table for each treatment of N0."""
    rng = np.random.default_rng(seed)
    toy = random_toy(rng, n_nodes=4, least_states=2)
    arms = random_arms(rng, toy, "N3", soft=True)
    problem = CausalBanditEnv(toy.model(), "N3", "s0", as_interventions(arms)).problem
    lacking = [node for node in ("N0", "N1", "N2") if node not in toy.parents["N3"]]
    columns = [*map(problem.nodes.index, lacking), 4 + problem.nodes.index("N0")]
    kinds = FaultKind.DEPENDENCE, FaultKind.INTERVENTION
    mended = (
        Repairs(problem)
        .mend([Fault(3, kinds[column // 4], column % 4, 9.0) for column in columns], 10)
        .problem
    )
    *parents, treatment = mended.parents["N3"]
    wide = rng.dirichlet(
        np.ones(len(toy.states["N3"])), [len(mended.states[p]) for p in mended.parents["N3"]]
    )
    tables = toy.tables | {"N3": wide, treatment: np.eye(len(mended.states[treatment]))[0]}
    for arm, reward in zip(arms, Inference(mended).rewards(tables), strict=True):
        setting = arm.get("N0")
        code = (
            0 if setting is None else 1 + toy.states["N0"].index(setting) if isinstance(setting, str) else -1
        )
        twin = Toy(toy.states, toy.parents | {"N3": parents}, toy.tables | {"N3": wide[..., code, :]})
        assert reward == pytest.approx(twin.reward(arm, "N3", "s0"))


def quiet_report(agent):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CausalGymWarning)
        return agent.report(draws=400)


@real
def test_sachs():
    cells = pd.read_csv(TRIALS / "sachs.tsv.gz", sep=r"\s+").dropna().astype(int)
    states = {node: [1, 2, 3] for node in cells.columns[:-1]}
    cells["intervention"] = [[cells.columns[forced - 1]] if forced else [] for forced in cells["INT"]]
    for target, (action, rate) in {"Akt": (0, 0.77), "P38": (1, 0.02)}.items():
        graph, arms = nx.DiGraph(load_network("sachs").edges()), [{}, {"PKC": 1}]
        agent = ValueOfInformationAgent(
            Problem(graph, states, target=target, target_state=1, interventions=arms)
        )
        agent.record_frame(cells)
        assert warned_report(agent, "contradict the graph")["mean"][action] == pytest.approx(rate, abs=0.015)


@real
def test_hillstrom():
    customers = pd.read_csv(TRIALS / "hillstrom.csv.gz").assign(intervention="treatment")
    causes = ["treatment", "recency", "history_segment", "mens", "womens", "zip_code", "newbie", "channel"]
    graph = nx.DiGraph(itertools.product(causes, ["conversion"]))
    states = {node: sorted(customers[node].unique().tolist()) for node in graph}
    arms = single(states, ["treatment"], include_observation=False)
    agent = ValueOfInformationAgent(Problem(graph, states, interventions=arms), seed=0)
    agent.record_frame(customers)
    report = quiet_report(agent)
    assert (report["observed"].between(report["low"], report["high"]) & (report["high"] < 0.015)).all()
