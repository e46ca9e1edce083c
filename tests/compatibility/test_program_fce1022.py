"""A program with the names, parameters and flags that fce1022 added. Never edit it to make it pass."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agents
from agents import toolkit
from causal_gym import (
    CausalBanditEnv,
    PerNodeActions,
    Policy,
    Problem,
    load_network,
    policy_interventions,
    run_episode,
)
from causal_gym.benchmark import (
    AgentSpec,
    ProblemSpec,
    compare,
    load_results,
    plot_regret,
    summarise_overall,
)
from causal_gym.cli import main

DATA = Path(__file__).parents[1] / "data"
GRAPH = "Ad -> Trust -> Buy"
STATES = {"Ad": ["new", "old"], "Trust": ["high", "low"], "Buy": ["no", "yes"]}
ARMS = [{"Ad": "new"}, {"Ad": "old"}]
REPORT_COLUMNS = ["intervention", "mean", "low", "high", "p_best", "expected_regret", "trials", "observed"]


def sheet():
    """The new ad sells 260 times in 400, and the old one 140 times."""
    cells = {
        ("new", "high"): (240, 60),
        ("new", "low"): (20, 80),
        ("old", "high"): (80, 20),
        ("old", "low"): (60, 240),
    }
    rows = [
        (ad, trust, buy)
        for (ad, trust), counts in cells.items()
        for buy, count in zip(("yes", "no"), counts, strict=True)
        for _ in range(count)
    ]
    return pd.DataFrame(rows, columns=list(STATES)).sample(frac=1, random_state=0).assign(Who=range(800))


def problem(**options):
    return Problem(GRAPH, STATES, target="Buy", interventions=ARMS, **options)


def test_payoffs_costs_and_policies():
    arms = policy_interventions(network="asia", rules={"bronc": ["smoke"]})
    assert {"bronc": Policy(rule={"smoke": {"yes": "no", "no": "yes"}})} in arms
    env = CausalBanditEnv(
        "asia", "dysp", interventions=arms, payoff={"no": 10}, costs={"bronc": 1}, horizon=9
    )
    assert env.expected_reward(action=env.best_action) == pytest.approx(env.best_reward)
    assert env.problem.reward_range == (-1, 9)
    assert env.problem.costs.tolist() == [1] * 4
    assert list(env.problem.payoffs) == ["dysp"]
    result = run_episode(env, agents.UniformAgent(env.problem, seed=0), 0, history=True)
    assert (result.steps, len(result.history)) == (9, 9)
    assert len(load_network("asia", fill_undefined=True)) == 8


def test_an_action_for_each_node():
    env = PerNodeActions(env=CausalBanditEnv("asia", "dysp", "no"))
    env.reset(seed=0)
    assert env.step(np.zeros_like(env.action_space.nvec))[4]["action"] == 0


@pytest.mark.parametrize("name", ["TopTwoAgent", "TrackAndStopAgent", "UGapEAgent"])
def test_stopping(name):
    env = CausalBanditEnv("asia", "dysp", "no", horizon=20_000)
    agent = getattr(agents, name)(env.problem, seed=0, epsilon=0.2, delta=0.1, threshold="proved")
    assert run_episode(env, agent, 0, epsilon=0.2, delta=0.1).confident
    assert agent.is_confident(epsilon=0.2, delta=0.1)


def test_a_real_experiment():
    agent = agents.ValueOfInformationAgent(problem(target_state="yes"), seed=0, prior="learned")
    sheet().to_csv("trials.csv", index=False)
    agent.record_frame(trials=sheet()[:500], forced=["Ad"], id_column="Who")
    agent.record_frame("trials.csv", forced=["Ad"], id_column="Who")
    assert (agent.n_trials, agent.recommend(), agent.is_confident(0.05, 0.05)) == (800, 0, True)
    assert agent.report()["observed"].tolist() == [0.65, 0.35]
    assert set(agent.report()) >= set(REPORT_COLUMNS)
    assert list(agent.check_graph()) == ["kind", "node", "other", "action", "evidence", "finding"]
    model = agents.fit_network(trials=sheet(), graph=GRAPH, column=None, forced=["Ad"], out="ads.bif")
    assert set(model) == set(load_network("ads.bif")) == set(STATES)


def test_the_commands_for_sheets():
    sheet().assign(how="Ad").to_csv("trials.csv", index=False)
    reading = ["trials.csv", "--graph", f"{GRAPH}; Mood -> Buy", "--hidden", "Mood", "--missing", "NA"]
    question = (
        "--column how --target Buy --payoff yes=10 --costs Ad:new=1 --interventions single --nodes Ad "
        "--epsilon 0.5 --delta 0.1 --next 5 --out out --top 3 --seed 1"
    )
    assert main(["advise", *reading, *question.split()]) == 0
    report = pd.read_csv("out/report.csv")
    assert list(report)[:9] == ["action", *REPORT_COLUMNS]
    assert report[["intervention", "trials", "observed"]].iloc[0].tolist() == [
        "Ad=new",
        400,
        pytest.approx(5.5),
    ]
    assert list(pd.read_csv("out/next.csv"))[:5] == [*STATES, "Who", "how"]
    assert len(pd.read_csv("out/next.csv")) == 5
    assert Path("out/report.html").read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    assert main(["fit", *reading, "--forced", "Ad", "--out", "ads.bif"]) == 0


def test_grids_curves_and_stopping_in_sweeps():
    runs = compare(
        ProblemSpec("Parallel-v0", {"n": 3}, vary={"m": [1, 3]}),
        [AgentSpec("top-two", vary={"threshold": ["published", "proved"]})],
        [50],
        runs=2,
        epsilon=0.3,
        delta=0.1,
        curves=True,
        timeout=600,
        out="out",
    )
    assert len(runs) == 8
    assert len(summarise_overall(runs=runs, metric="steps")) == 2
    assert plot_regret(runs=runs, metric="simple_regret", against="m").axes
    assert {"curves.csv", "overall.csv"} <= {path.name for path in Path("out").iterdir()}
    flags = "--payoff no=2 --costs smoke=1 --fill-undefined --horizons 9 --runs 2"
    assert main(f"compare asia --target dysp {flags}".split()) == 0


class Counting(toolkit.PlanningAgent):
    assumes = toolkit.TableCounts.assumes

    def __init__(self, problem, *, seed=None):
        super().__init__(problem, seed=seed)
        toolkit.require_no_confounding(self, problem)
        toolkit.require_plannable_horizon(self, problem)
        self.model, self.means = toolkit.TablePosterior(self, problem, "flat"), toolkit.ArmMeans(self._n_arms)

    def _plan(self):
        return self._rng.permutation(self._n_arms).tolist()

    def _learn(self, action, observation, reward):
        self.model.add(action, toolkit.checked_observation(observation, len(self.problem.nodes)))
        self.means.add(action, reward)

    def _scores(self):
        return self.model.mean_rewards()


class Halving(toolkit.EliminationAgent):
    def _schedule(self, n_arms, horizon):
        return [(n_arms, horizon // n_arms)]


class Greedy(toolkit.StoppingAgent):
    def act(self):
        assert self._epsilon < self._threshold()
        untried = self._untried()
        return int(self._order[self.n_trials % self._n_arms]) if untried is None else untried


class Drawing(toolkit.Experimenter):
    def _plan(self):
        (draws,) = self._working_beliefs().reward_draws(50, self._rng)
        return [toolkit.random_argmax(own, self._rng) for own in draws]

    def _suggest(self, size):
        beliefs = self._beliefs()
        assert isinstance(beliefs, toolkit.Beliefs)
        return [int(beliefs.mean.argmax())] * size


@pytest.mark.parametrize("agent_class", [Counting, Halving, Greedy, Drawing])
def test_an_agent_made_from_the_toolkit(agent_class):
    env = CausalBanditEnv("asia", "dysp", "no", [{"bronc": "yes"}, {"bronc": "no"}], horizon=200)
    assert run_episode(env, agent := agent_class(env.problem, seed=0), seed=0).recommendation == 1
    assert agent_class is not Drawing or agent.suggest_batch(2) == [{"bronc": "no"}] * 2


@pytest.mark.parametrize("folder", ["results_v1", "results_v1_options", "results_v2"])
def test_a_stored_results_folder_opens_whole(folder):
    shutil.copytree(DATA / folder, "out")
    stored = [json.loads(line) for line in Path("out/runs.jsonl").read_text().splitlines()]
    assert sorted(load_results("out")["simple_regret"].dropna()) == sorted(
        run["simple_regret"] for run in stored if run["status"] == "ok"
    )
    assert main(["report", "out"]) == 0


def test_stored_evidence_opens_whole():
    """The file has ids, missing cells and pending trials."""
    agent = agents.ValueOfInformationAgent.load(DATA / "evidence_fce1022.json", problem())
    agent.save("again.json")
    old, new = (json.loads(Path(name).read_text()) for name in (DATA / "evidence_fce1022.json", "again.json"))
    assert (agent.n_trials, len(old["pending"])) == (18, 2)
    assert [new[key] for key in ("trials", "pending")] == [old[key] for key in ("trials", "pending")]


def test_pickled_agents_and_environments_go_on():
    """Each pair was pickled after 20 steps. A baseline then makes the steps that it made in the release."""
    for name, (env, agent, actions) in pickle.loads((DATA / "pickles_fce1022.pickle").read_bytes()).items():
        for released in actions:
            action = agent.act()
            assert action == released or name == "value-of-information"
            agent.observe(action, *env.step(action)[:2])
        assert (agent.n_trials, agent.recommend()) == (80, 1)
