"""A program for release 0.1, with every public name, parameter and flag. Never edit it to make it pass."""

import io
import json
from pathlib import Path

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from agents.base import BaseAgent, PlanningAgent
from agents.counts import TableCounts
from agents.means import ArmMeans
from pgmpy.factors.discrete import TabularCPD

import agents
from causal_gym import (
    Agent,
    Allocation,
    CausalBanditEnv,
    CausalBanditVectorEnv,
    CausalGymError,
    CausalGymWarning,
    EpisodeResult,
    Inference,
    InferenceTooLargeError,
    NetworkError,
    Problem,
    Soft,
    UnsupportedProblemError,
    all_interventions,
    binary_instance,
    budgeted_interventions,
    gamma_star,
    interventions_up_to,
    load_network,
    minimal_interventions,
    possibly_optimal_interventions,
    run_episode,
    single_node_interventions,
)
from causal_gym.benchmark import (
    AgentSpec,
    ProblemSpec,
    compare,
    load_results,
    paired_differences,
    run_sweep,
    summarise,
)
from causal_gym.cli import main

BIF = """network x {}
variable X { type discrete [2] {no, yes}; }
variable Y { type discrete [2] {no, yes}; }
probability (X) { table 0.5, 0.5; }
probability (Y | X) { (no) 0.9, 0.1; (yes) 0.2, 0.8; }
"""
GRAPH, STATES = nx.DiGraph([("X", "Y")]), {"X": ["no", "yes"], "Y": ["no", "yes"]}
ARMS = [{"X": "no"}, {"X": "yes"}]
RUN_COLUMNS = {
    "problem", "agent", "horizon", "run", "seed", "status", "recommendation", "simple_regret",
    "cumulative_regret", "seconds", "warm_up", "message",
}  # fmt: skip
SUMMARY_COLUMNS = {
    "problem", "agent", "horizon", "runs", "failed", "status", "metric", "leader", "behind", "winner",
    "message",
    *(
        name + end
        for name in ("simple_regret", "p_best", "cumulative_regret", "seconds", "difference")
        for end in ("", "_low", "_high")
    ),
}  # fmt: skip


def small(**options):
    return CausalBanditEnv(io.StringIO(BIF), **options)


def test_the_environment():
    env = CausalBanditEnv(
        network=load_network(source="asia"), target="dysp", target_state=["no"],
        interventions=[{}, {"bronc": "no"}], horizon=2, known=["either", ("xray", {"either": "yes"})],
        hidden=["asia"], instance_seed=None, resample_tables=False, render_mode="ansi", memory_limit=2**20,
    )  # fmt: skip
    assert env.expected_rewards.round(3).tolist() == [0.564, 0.861]
    observation, info = env.reset(seed=0, options=None)
    assert (observation.tolist(), info) == ([0] * 7, {})
    assert [env.step(action=1)[2:] for _ in range(2)] == [(False, False, {}), (False, True, {})]
    assert "do bronc" in env.render()
    assert env.sample(action=0, n=3).shape == (3, 7)
    assert env.copy_with(horizon=5, instance_seed=1).problem.horizon == 5
    assert env.problem.known["xray"][0].tolist() == [0.98, 0.02]
    assert small(render_mode="rgb_array").render().shape[2] == 3


def test_the_vector_environment():
    envs = CausalBanditVectorEnv(
        env=small(horizon=1, render_mode="ansi"), num_envs=2, autoreset_mode="SameStep"
    )
    envs.reset(seed=[0, 1], options={"reset_mask": np.array([True, True])})
    assert "final_obs" in envs.step(actions=np.array([0, 1]))[4]
    assert (envs.problem.target, envs.expected_rewards.shape, len(envs.render())) == ("Y", (2, 3), 2)


@pytest.mark.parametrize(
    ("name", "options", "n_arms"),
    [
        (
            "CausalBandit",
            {"network": "asia", "target": "dysp", "target_state": "no", "interventions": [{}]},
            1,
        ),
        ("Alarm", {"known": ["CO"], "hidden": ["HREKG"], "memory_limit": 2**30}, 336),
        ("Water", {"instance_seed": 1}, 397),
        ("BinaryTree", {"budget": 2, "instance_seed": 1, "resample_tables": True}, 120),
        ("BinaryAlarm", {"budget": 2, "target": "PRESS"}, 78),
        ("BinaryWater", {"budget": 2, "target": "CBODD_12_45"}, 36),
        ("Parallel", {"n": 4, "m": 1, "epsilon": 0.1, "known_causes": True}, 9),
        ("Email", {"known": ()}, 80),
        ("InstrumentalVariable", {"interventions": "possibly-optimal"}, 4),
    ],
)
def test_the_ids(name, options, n_arms):
    env_id, options = f"causal_gym/{name}-v0", options | {"horizon": 3, "render_mode": "ansi"}
    assert gymnasium.make(env_id, **options).action_space.n == n_arms
    assert gymnasium.make_vec(env_id, 2, autoreset_mode="Disabled", **options).single_action_space.n == n_arms


def test_a_problem_and_its_inference():
    problem = Problem(
        graph=GRAPH, states=STATES, target="Y", target_state="yes", interventions=ARMS, horizon=7,
        known={"Y": [[0.9, 0.1], [np.nan, np.nan]]}, confounders={"U": ["X", "Y"]}, memory_limit=2**20,
    )  # fmt: skip
    assert (problem.nodes, problem.target, problem.target_states) == (("X", "Y"), "Y", ("yes",))
    assert (problem.states["X"], problem.parents["Y"], problem.horizon) == (("no", "yes"), ("X",), 7)
    assert (list(problem.graph.edges), list(problem.interventions)) == ([("X", "Y")], ARMS)
    assert (list(problem.known), dict(problem.confounders)) == (["Y"], {"U": ("X", "Y")})
    inference, flat = Inference(problem=problem), np.array([0.5, 0.5, 0.9, 0.1, 0.2, 0.8])
    for tables in (flat, {"X": flat[:2], "Y": flat[2:].reshape(2, 2)}):
        assert inference.rewards(tables=tables).tolist() == [0.1, 0.8]
        assert inference.parent_probabilities(tables=tables, node="Y").tolist() == [[1, 0], [0, 1]]
    assert inference.rewards(np.array([flat, flat])).shape == (2, 2)


@pytest.mark.parametrize(
    "table",
    [
        {"no": 0.25, "yes": 0.75},
        [0.25, 0.75],
        TabularCPD("X", 2, [[0.75], [0.25]], state_names={"X": ["yes", "no"]}),
    ],
)
def test_soft_interventions(table):
    assert small(interventions=[{"X": Soft(table=table)}]).expected_rewards[0] == pytest.approx(0.625)


def test_the_builders():
    nodes = ["smoke", "asia"]
    built = [
        single_node_interventions(network="asia", nodes=nodes, include_observation=False),
        interventions_up_to(network="asia", nodes=nodes, k=2, include_observation=True),
        all_interventions(network="asia", nodes=nodes, partial=False),
        budgeted_interventions(network="asia", nodes=nodes, budget=1, exact=True),
        minimal_interventions(network="asia", target="lung", hidden=["asia"]),
        possibly_optimal_interventions(network="asia", target="dysp", hidden=[]),
    ]
    assert [len(arms) for arms in built] == [4, 9, 4, 2, 3, 4]
    assert built[3] + [{}] == [{"smoke": "yes", "asia": "no"}, {"smoke": "no", "asia": "yes"}, {}]


def test_the_papers_instances():
    env = binary_instance(graph=GRAPH, target="Y", budget=1, exact=True, instance_seed=2, horizon=5)
    solution = gamma_star(env=env, tolerance=0.01)
    assert isinstance(solution, Allocation)
    assert (solution.value, solution.lower_bound, solution.gap) == pytest.approx((1, 1, 0))
    assert Allocation(weights=solution.weights, value=2.0, lower_bound=1.0).gap == 0.5


def test_the_errors():
    for error in (NetworkError, InferenceTooLargeError, UnsupportedProblemError):
        assert issubclass(error, CausalGymError)
    assert issubclass(CausalGymError, ValueError)
    with pytest.raises(NetworkError):
        load_network(io.StringIO(BIF[:60]))
    with pytest.raises(FileNotFoundError):
        load_network("nowhere.bif")
    with pytest.raises(InferenceTooLargeError):
        _ = small(memory_limit=1).expected_rewards
    with pytest.raises(UnsupportedProblemError):
        agents.CausalUCBAgent(small().problem)
    with pytest.warns(CausalGymWarning):
        agents.SuccessiveRejectsAgent(small(horizon=2).problem)


class Greedy(BaseAgent):
    """Written as the architecture page of that release says."""

    def __init__(self, problem, *, seed=None):
        super().__init__(problem, seed=seed)
        self.tally = ArmMeans(self._n_arms)

    def act(self):
        return int(self._rng.integers(self._n_arms))

    def _learn(self, action, observation, reward):
        self.tally.add(action, reward)

    def _scores(self):
        return self.tally.means()


class Fitted(PlanningAgent):
    assumes = TableCounts.assumes

    def __init__(self, problem, *, seed=None):
        super().__init__(problem, seed=seed)
        self.model = TableCounts(self, problem)

    def _plan(self):
        return range(self._n_arms)

    def _learn(self, action, observation, reward):
        self.model.add(action, observation)

    def _scores(self):
        return self.model.inference.rewards(self.model.estimate(self.model.counts + 1))


@pytest.mark.parametrize(
    ("agent_class", "options"),
    [
        (agents.UniformAgent, {}),
        (agents.SuccessiveRejectsAgent, {}),
        (agents.SequentialHalvingAgent, {}),
        (agents.ThompsonAgent, {}),
        (agents.UCBAgent, {}),
        (agents.PlugInAgent, {}),
        (agents.ParallelBanditAgent, {}),
        (agents.ImportanceSamplingAgent, {}),
        (agents.CausalUCBAgent, {"exploration": 4}),
        (agents.CausalThompsonAgent, {"prior": "learned"}),
        (
            agents.PropagatingInferenceAgent,
            {"share_samples": False, "truncation": 0.0, "allocation": "minimax"},
        ),
        (agents.ValueOfInformationAgent, {"prior": "flat"}),
        (agents.ValueOfInformationAgent, {"prior": "learned"}),
        (Greedy, {}),
        (Fitted, {}),
    ],
)
def test_the_agents(agent_class, options):
    env = small(horizon=300, known=["X"])
    agent = agent_class(problem=env.problem, seed=0, **options)
    result = run_episode(env=env, agent=agent, seed=0)
    assert result == EpisodeResult(
        recommendation=2, simple_regret=0.0, cumulative_regret=result.cumulative_regret, steps=300
    )
    agent.observe(action=1, observation=np.array([0, 0]), reward=0.0)
    assert isinstance(agent, Agent)
    assert (agent.n_trials, agent.problem, type(agent.assumes)) == (301, env.problem, str)


def test_a_real_experiment():
    problem = Problem(GRAPH, STATES, interventions=ARMS)
    agent = agents.ValueOfInformationAgent(problem, seed=0, prior="flat")
    assert all(arm in ARMS for arm in [agent.suggest(), *agent.suggest_batch(size=3)])
    agent.record(intervention={"X": "yes"}, outcome={"Y": "yes"})
    agent.record(0, {"Y": "no"})
    rows = pd.DataFrame({"X": ["yes"] * 5, "Y": ["yes"] * 5, "set": ["", "X", ["X"], {"X": "yes"}, 1]})
    agent.record_frame(trials=rows, column="set")
    agent.record_frame(pd.DataFrame({"X": ["no"], "Y": ["no"]}), None)
    report = agent.report(level=0.8, draws=500)
    assert {"intervention", "mean", "low", "high", "p_best", "expected_regret"} <= set(report)
    assert (report.index.name, report["mean"].tolist()) == ("action", pytest.approx([1 / 4, 7 / 8]))
    assert 0 <= agent.expected_regret(draws=500) < 0.05
    agent.save(path="evidence.json", overwrite=False)
    loaded = agents.ValueOfInformationAgent.load(path="evidence.json", problem=problem, seed=1, prior="flat")
    assert (loaded.n_trials, loaded.recommend()) == (8, 1)


def test_sweeps_from_python():
    options = {"target": "dysp", "target_state": "no", "interventions": "up-to:1", "nodes": "roots"}
    problem = ProblemSpec(source="asia", options=options, name="asia", horizons=[10])
    agent = AgentSpec(source="propagating-inference", options={"share_samples": False}, name="apart")
    runs = compare(
        problems=[problem, small()], agents=["uniform", Greedy, agent], horizons=[20], runs=2, seed=1,
        out="out", jobs=1, scheduler=None, progress=False,
    )  # fmt: skip
    assert (len(runs), set(runs) >= RUN_COLUMNS) == (12, True)
    pd.testing.assert_frame_equal(load_results(folder="out"), runs)
    assert set(summarise(runs=runs, metric="cumulative_regret")) >= SUMMARY_COLUMNS
    assert {"agent", "other", "metric", "pairs", "difference", "significant"} <= set(
        paired_differences(runs=runs)
    )
    Path("sweep.toml").write_text(
        'seed = 0\nruns = 9\nhorizons = [9]\nagents = ["ucb", {source = "causal-thompson", prior = "flat"}]\n'
        '[[problems]]\nsource = "Parallel-v0"\nname = "few"\nn = 3\nhorizons = [8]\n'
    )
    runs = run_sweep(file="sweep.toml", runs=2, seed=3, out=None, jobs=1, scheduler=None, progress=False)
    assert runs["agent"].tolist() == ["ucb"] * 2 + ["causal-thompson(prior=flat)"] * 2


PROBLEM_FLAGS = (
    "asia --target dysp=no --interventions up-to:2 --nodes tub,lung --known tub --hidden xray "
    "--set memory_limit=1000000"
)
RUN_FLAGS = "--agents uniform,plug-in --runs 2 --seed 1 --jobs 1 --out out --metric cumulative_regret"


@pytest.mark.parametrize(
    "command",
    [
        f"compare {PROBLEM_FLAGS} --horizons 10,20 --random-tables {RUN_FLAGS}",
        f"sweep sweep.toml {RUN_FLAGS}",
        f"paper --graphs tree --budgets 2 --multiples 1,2 --single-draw {RUN_FLAGS}",
    ],
)
def test_the_commands_that_run(command, capsys):
    Path("sweep.toml").write_text('horizons = [10, 20]\nproblems = ["InstrumentalVariable-v0"]\n')
    assert main(command.split()) == main(["report", "out", "--metric", "simple_regret"]) == 0
    assert json.loads(Path("out/plan.json").read_text())["seed"] == 1
    assert len(load_results("out")) == 8
    assert set(pd.read_csv("out/summary.csv")) >= SUMMARY_COLUMNS
    assert {"differences.csv", "regret.png", "regret.svg"} <= {path.name for path in Path("out").iterdir()}
    assert main([*command.split(), "--jobs", "2", "--scheduler", "unused"]) == 2
    assert "jobs or a scheduler" in capsys.readouterr().err


def test_the_commands_that_list(capsys):
    assert main(f"inspect {PROBLEM_FLAGS} --top 2".split()) == main(["agents"]) == 0
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    printed = capsys.readouterr().out
    for name in (
        "Arms: 9", "uniform", "successive-rejects", "propagating-inference", "sequential-halving", "plug-in",
        "parallel-bandit", "importance-sampling", "value-of-information", "causal-thompson", "causal-ucb",
        "thompson", "ucb",
    ):  # fmt: skip
        assert name in printed
