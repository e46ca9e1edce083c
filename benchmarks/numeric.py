"""The measurements of docs/numeric-nodes.md.

    python benchmarks/numeric.py SECTION... [--networks FOLDER] [--runs N]

With the folder of bnRep's R files, `regret` also runs four of its networks.
"""

from sections import run_sections  # isort: skip

import itertools
import multiprocessing
import timeit
import warnings
from functools import cache
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
from pgmpy.factors.continuous import LinearGaussianCPD
from pgmpy.models import LinearGaussianBayesianNetwork

import agents
from causal_gym import CausalBanditEnv, CausalGymWarning, Problem, Soft, run_episode
from causal_gym.formats import read_network
from causal_gym.formats.repository import GAUSSIAN_NETWORKS

from tables import print_table
from timing import duration

AGENTS = {
    "value of information": agents.ValueOfInformationAgent,
    "plug-in": agents.PlugInAgent,
    "causal Thompson": agents.CausalThompsonAgent,
    "sequential halving": agents.SequentialHalvingAgent,
}
OUTCOMES = {  # each with its mean
    "normal": (lambda rng, size: rng.normal(5, 1, size), 5),
    "lognormal, sigma 1.5": (lambda rng, size: rng.lognormal(0, 1.5, size), np.exp(1.125)),
    "Pareto, index 2.5": (lambda rng, size: rng.pareto(2.5, size), 1 / 1.5),
    "98 % zeros": (
        lambda rng, size: (rng.random(size) < 0.02) * rng.lognormal(0, 1, size),
        0.02 * np.exp(0.5),
    ),
}
warnings.simplefilter("ignore", CausalGymWarning)


def speed(_):
    """The NumPy peer multiplies noise from its fastest generator by a covariance factor, in 32 bits."""
    env, pole, size = (
        CausalBanditEnv("ecoli70", "lacY", horizon=10**9),
        gymnasium.make("CartPole-v1").unwrapped,
        100_000,
    )
    env.reset(seed=0)
    draws, rng = env.sample(0, size).astype(float), np.random.Generator(np.random.SFC64(0))
    mean, factor = draws.mean(axis=0).astype("f4"), np.linalg.cholesky(np.cov(draws.T)).T.astype("f4")

    def in_numpy():
        out = np.empty((size, len(mean)), "f4")
        for block in np.split(out, 100):  # Blocks stay in the cache.
            np.matmul(rng.standard_normal(block.shape, "f4"), factor, out=block)
            block += mean

    def balance():
        pole.steps_beyond_terminated = None
        pole.step(0)

    rows = []
    for label, ours, peer, theirs, number, each in (
        ("a step", lambda: env.step(1), "CartPole-v1's step", balance, 200, 1),
        ("a draw in bulk", lambda: env.sample(0, size), "NumPy", in_numpy, 1, size),
    ):
        times = [[timeit.timeit(own, pole.reset, number=number) for own in (ours, theirs)] for _ in range(30)]
        first, second = np.min(times, axis=0) / number / each
        rows.append([label, duration(first), peer, duration(second), f"{second / first:.1f}"])
    print_table("ecoli70", ["Work", "Ours", "Peer", "Its time", "Times as fast"], rows)


@cache
def problems_of(source):
    """The three numeric targets with most ancestors, with their default arms."""
    network = read_network(source)
    targets = sorted(network.graph.numeric, key=lambda node: (-len(network.graph.ancestry([node])), node))[:3]
    return [CausalBanditEnv(network, network.graph.nodes[node], horizon=100) for node in targets]


def regrets_of(source, seed):
    rows = []
    for env, (name, kind) in itertools.product(problems_of(source), AGENTS.items()):
        regret = run_episode(env, agent := kind(env.problem, seed=seed), seed=seed).simple_regret
        rows.append(
            {
                "network": Path(source).stem,
                "agent": name,
                "regret": regret / np.ptp(env.expected_rewards),
                "seed": seed,
            }
        )
        if hasattr(agent, "report"):
            report = agent.report(draws=400)
            rows[-1]["coverage"] = np.mean(
                (report["low"] <= env.expected_rewards) & (env.expected_rewards <= report["high"])
            )
    return rows


def regret(options):
    published = ("healthinsurance", "lexical", "parkinson", "stocks") if options.networks else ()
    sources = [*GAUSSIAN_NETWORKS, *(str(options.networks / f"{name}.rda") for name in published)]
    with multiprocessing.Pool(2) as pool:
        runs = pd.DataFrame(
            itertools.chain(*pool.starmap(regrets_of, itertools.product(sources, range(options.runs or 60))))
        )
    rows = []
    for name, own in (*runs.groupby("network", sort=False), ("all", runs)):
        by_seed = own.pivot_table(index="seed", columns="agent", values="regret")[list(AGENTS)]
        rows.append(
            [
                name,
                *(f"{by_seed[agent].mean():.4f} ± {by_seed[agent].sem():.4f}" for agent in AGENTS),
                f"{own['coverage'].mean():.0%}",
            ]
        )
    print_table(
        "Simple regret at T = 100, as a share of the range of the arms' rewards",
        ["Network", *AGENTS, "Coverage"],
        rows,
    )


def linsem(options):
    """Five nodes in the setting of Varici et al., where intervening negates a node's weights."""
    parents = {"X1": [], "X2": [], "X3": ["X1", "X2"], "X4": ["X1", "X2"], "Y": ["X3", "X4"]}
    weights = [0.5], [-0.75], [0.25, 0.75, -0.5], [-0.5, -0.25, 1], [1, 0.5, 0.75]
    model = LinearGaussianBayesianNetwork([(own, node) for node in parents for own in parents[node]])
    model.add_cpds(
        *(LinearGaussianCPD(node, own, 1, parents[node]) for node, own in zip(parents, weights, strict=True))
    )
    negated = [(node, Soft([*np.negative(own), 1])) for node, own in zip(parents, weights[:4], strict=False)]
    env = CausalBanditEnv(
        model, "Y", None, [dict(own) for size in range(5) for own in itertools.combinations(negated, size)]
    )
    regrets = pd.Series(
        run_episode(env, agents.LinSEMThompsonAgent(env.problem, seed=seed), seed=seed).cumulative_regret
        for seed in range(options.runs or 300)
    )
    print(f"LinSEM-TS: a cumulative regret of {regrets.mean():.1f} ± {regrets.sem():.1f}")


def one_test(name, seed):
    """The model's coverage at two sizes, and whether ten looks at two equal arms stop on the first."""
    (draw, mean), rng, row = OUTCOMES[name], np.random.default_rng(seed), {"outcome": name}
    factors = np.array([1, 1.2, 1.5])
    for size in (50, 500):
        arms = np.repeat(range(3), size)
        if len(set(values := draw(rng, len(arms)) * factors[arms])) > 1:
            report = agents.advise(
                pd.DataFrame({"A": arms, "Y": values}), "Y", forced=["A"]
            ).report.sort_index()
            row[size] = np.mean((report["low"] <= mean * factors) & (mean * factors <= report["high"]))
    problem = Problem("A -> Y", {"A": [0, 1], "Y": float}, interventions=[{"A": 0}, {"A": 1}])
    agent, row["wrong"] = agents.ValueOfInformationAgent(problem, seed=0, trust="trials"), False
    for size in (10, 10, 20, 40, 80, 160, 320, 640, 1280, 2560):
        agent.record_frame(pd.DataFrame({"A": [0, 1] * size, "Y": draw(rng, 2 * size)}), forced=["A"])
        row["wrong"] |= agent.is_confident(0, 0.05) and agent.recommend() == 0
    return row


def tails(options):
    with multiprocessing.Pool(2) as pool:
        runs = pd.DataFrame(pool.starmap(one_test, itertools.product(OUTCOMES, range(options.runs or 400))))
    rows = [
        [name, *(f"{own[key].mean():.1%}" for key in (50, 500, "wrong"))]
        for name, own in runs.groupby("outcome", sort=False)
    ]
    print_table("Heavy tails", ["Outcome", "Coverage, 50 trials an arm", "500 trials", "Wrong stops"], rows)


if __name__ == "__main__":
    run_sections(
        __doc__,
        (speed, regret, linsem, tails),
        more=lambda parser: parser.add_argument("--networks", type=Path),
    )
