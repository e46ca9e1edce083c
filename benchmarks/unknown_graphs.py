"""The measurements of docs/unknown-graphs.md and docs/replays.md.

    python benchmarks/unknown_graphs.py SECTION... [--networks FOLDER] [--sweep FILE] [--trials FOLDER]
    [--runs N]

`swept` takes the problems of a sweep file, and `held_out` those of published_problems.jsonl that no agent was
tuned on. Both keep the problems with up to 25 nodes.
"""

from sections import run_sections  # isort: skip

import multiprocessing
import time
import tomllib
import warnings
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import published_problems

import agents
from causal_gym import replay_env, run_episode
from causal_gym.benchmark import AgentSpec, ProblemSpec, compare
from causal_gym.benchmark.planning.own_code import installed_agents
from causal_gym.formats import read_network

import hard_problems
from tables import print_table

MOST_NODES = 25
OURS, HALVING = "value-of-information", "sequential-halving"
FACTORS = ["Base_SMILES", "Ligand_SMILES", "Solvent_SMILES", "Concentration", "Temp_C"]
warnings.simplefilter("ignore")


def with_error(values, digits=4):
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.{digits}f}"


def against_halving(problems, options):
    names = [OURS, "causal-thompson", "plug-in", HALVING]
    for horizon, n_runs in ((100, options.runs or 20), (1000, options.runs or 10)):
        runs = compare(problems, names, [horizon], runs=n_runs, jobs=2, seed=options.seed)
        assert (runs["status"] == "ok").all()
        table = runs.pivot(index=["problem", "run"], columns="agent", values="simple_regret")
        means, rows = table.groupby("run").mean(), []
        for name in names:
            gaps = (table[name] - table[HALVING]).groupby("problem")
            worst, ratio = gaps.mean().idxmax(), means[name].mean() / means[HALVING].mean()
            error = (means[name] - ratio * means[HALVING]).sem() / means[HALVING].mean()
            seconds = runs[runs["agent"] == name].groupby("problem")["seconds"].median()
            rows.append(
                [
                    name,
                    with_error(means[name]),
                    f"{ratio:.2f} ± {error:.2f}",
                    f"{gaps.mean()[worst]:.3f} ± {gaps.sem()[worst]:.3f} on {worst}",
                    list(gaps.mean().index[gaps.mean() > 2 * gaps.sem()]),
                    f"{seconds.median():.3f}, at most {seconds.max():.2f}",
                ]
            )
        titles = [
            "agent",
            "regret",
            "of halving's",
            "largest gap",
            "over two errors behind on",
            "median seconds",
        ]
        print_table(f"{len(problems)} problems at T = {horizon}, {n_runs} runs", titles, rows)


def swept(options):
    problems = []
    for entry in tomllib.loads(options.sweep.read_text(encoding="utf-8"))["problems"]:
        source, name = options.sweep.parent / entry.pop("source"), entry.pop("name")
        if len(read_network(source).graph.nodes) <= MOST_NODES:
            problems.append(ProblemSpec(source, entry | {"graph": "unknown"}, name))
    against_halving(problems, options)


def held_out(options):
    entries = published_problems.listed(held_out=True).items()
    envs = {
        name: published_problems.environment(entry, options.networks, graph="unknown")
        for name, entry in entries
        if name[-1] in "01"
    }
    against_halving(
        [ProblemSpec(env, name=name) for name, env in envs.items() if len(env.problem.nodes) <= MOST_NODES],
        options,
    )


def cost(options):
    rows = []
    for size in (5, 10, 20, 40, 80):
        rows.append([size])
        for graph, horizon in (("unknown", 100), ("unknown", 1000), ("true", 1000)):
            seconds = []
            for seed in range(4):  # The first one also compiles.
                env = gymnasium.make(
                    "causal_gym/RandomGraph-v0", nodes=size, graph_seed=seed, graph=graph, horizon=horizon
                )
                start = time.perf_counter()
                run_episode(env, agents.ValueOfInformationAgent(env.unwrapped.problem, seed=seed), seed)
                seconds.append(time.perf_counter() - start)
            rows[-1].append(f"{np.median(seconds[1:]):.2f}")
    print_table("Seconds an episode", ["nodes", "T = 100", "T = 1,000", "T = 1,000, told the graph"], rows)


def hard_run(family, horizon, seed):
    env, problem = family(np.random.default_rng(seed), horizon)
    scores = []
    for average_graphs in (False, True):
        agent = agents.ValueOfInformationAgent(problem, seed=seed, average_graphs=average_graphs)
        hard_problems.play(env, agent, seed)
        score = hard_problems.score(env, agent)
        scores.append([score["regret"], score["coverage"]])
    return scores


def as_a_prior(options):
    """Mending a declared graph, against averaging over graphs with it as a strong prior."""
    rows = []
    with multiprocessing.Pool(2) as pool:
        for family in hard_problems.FAMILIES:
            seeds = range(options.seed, options.seed + (options.runs or 100))
            mended, averaged = np.array(pool.map(partial(hard_run, family, 300), seeds)).transpose(1, 2, 0)
            regrets = (f"{own[0].mean():.4f}" for own in (mended, averaged))
            coverages = (f"{100 * own[1].mean():.0f} %" for own in (mended, averaged))
            rows.append(
                [family.__name__.replace("_", " "), *regrets, with_error(averaged[0] - mended[0]), *coverages]
            )
    print_table(
        "T = 300", ["family", "mended", "averaged", "difference", "coverage, mended", "averaged"], rows
    )


def random_graph(horizon, seed, graph="unknown"):
    tables = ("uniform", "sharp", "additive")[seed % 3]
    return gymnasium.make(
        "causal_gym/RandomGraph-v0", graph_seed=seed, tables=tables, horizon=horizon, graph=graph
    ).unwrapped


def with_and_without_odd_arms(seed):
    env = random_graph(100, seed)
    learners = [
        agents.ValueOfInformationAgent(env.problem, seed=seed, posterior=own)
        for own in ({}, {"odd_arms": 1e-12})
    ]
    return [run_episode(env, agent, seed).simple_regret for agent in learners]


def odd_arms(options):
    """What it costs to allow for odd arms where there are none."""
    with multiprocessing.Pool(2) as pool:
        seeds = range(options.seed, options.seed + (options.runs or 900))
        allowed, ignored = np.transpose(pool.map(with_and_without_odd_arms, seeds))
    row = [with_error(own) for own in (allowed, ignored, allowed - ignored)]
    print_table("Regret on random graphs at T = 100", ["allowed for", "not", "difference"], [row])


def honest_run(size, seed):
    env, truth = random_graph(size, seed), random_graph(size, seed, None).problem.graph
    agent = agents.ValueOfInformationAgent(env.problem, seed=seed)
    run_episode(env, agent, seed)
    edges = [
        (chance, truth.has_edge(cause, effect))
        for cause, effect, chance, *_ in agent.edges().itertuples(index=False)
    ]
    return hard_problems.score(env, agent), edges


def honesty(options):
    rows = []
    with multiprocessing.Pool(2) as pool:
        for size in (100, 1000, 10_000):
            seeds = range(options.seed, options.seed + (options.runs or 90))
            scores, edges = zip(*pool.map(partial(honest_run, size), seeds), strict=True)
            means, (chances, is_true) = pd.DataFrame(scores).mean(), np.concatenate(edges).T
            bands = [(low < chances) & (chances <= high) for low, high in ((0.1, 0.5), (0.5, 0.9), (0.9, 1))]
            shares = [
                f"{100 * is_true[own].mean():.0f} % (stated {100 * chances[own].mean():.0f})" for own in bands
            ]
            rows.append(
                [
                    f"{size:,}",
                    with_error([own["regret"] for own in scores]),
                    f"{means['stated']:.4f}",
                    f"{100 * means['coverage']:.0f} %",
                    *shares,
                ]
            )
    titles = ["T", "regret", "stated", "coverage", "true edges at 10 to 50 %", "50 to 90 %", "over 90 %"]
    print_table("Random graphs of ten nodes", titles, rows)


def in_batches(env, seed, size=5):
    agent, _ = agents.ValueOfInformationAgent(env.problem, seed=seed), env.reset(seed=seed)
    for _ in range(env.problem.horizon // size):
        for arm in agent.suggest_batch(size):
            agent.record(arm, {"yield": env.step(env.problem.interventions.index(arm))[1]})
    return env.best_reward - env.expected_reward(agent.recommend())


def reaction(options):
    env, n_runs = (
        replay_env(options.trials / "arylation.csv", "yield", forced=FACTORS, horizon=50),
        options.runs or 100,
    )
    runs = compare(
        env, [OURS, "causal-thompson", "plug-in", "uniform"], [50], runs=n_runs, jobs=2, seed=options.seed
    )
    rows = [[name, with_error(own, 1)] for name, own in runs.groupby("agent", sort=False)["simple_regret"]]
    with multiprocessing.Pool(2) as pool:
        regrets = pool.map(partial(in_batches, env), range(options.seed, options.seed + n_runs))
    print_table(
        "Points below the best yield",
        ["agent", "regret"],
        [*rows, [f"{OURS}, in batches of five", with_error(regrets, 1)]],
    )


def replays(options):
    sachs = partial(replay_env, options.trials / "sachs.tsv.gz", "Erk", "3", column="INT")
    hillstrom = partial(replay_env, options.trials / "hillstrom.csv.gz", "visit", forced=["treatment"])
    problems = {
        "Sachs, no graph": sachs(),
        "Sachs, the network's graph": sachs(graph="sachs"),
        "Hillstrom, no graph": hillstrom(),
        "Hillstrom, a direct graph": hillstrom(graph=None),
    }
    names = [name for name in installed_agents() if name != "separating-sets"]
    specs = [*names, AgentSpec("separating-sets", {"largest_set": 2}, "separating-sets")]
    cases = [(label, horizon) for label in problems for horizon in ((30, 100) if "Sachs" in label else [500])]
    for label, horizon in cases:
        env = problems[label]
        runs = compare(env, specs, [horizon], runs=options.runs or 200, jobs=2, seed=options.seed)
        assert "failed" not in set(runs["status"])
        rows = [
            [name, with_error(own["simple_regret"]), with_error(own["cumulative_regret"], 1)]
            for name, own in runs[runs["status"] == "ok"].groupby("agent", sort=False)
        ]
        print_table(
            f"{label}: T = {horizon}, rewards {env.expected_rewards.round(3)}",
            ["agent", "simple", "cumulative"],
            rows,
        )


def more_flags(parser):
    parser.add_argument("--sweep", type=Path, help="a sweep file whose problems list their nodes")
    parser.add_argument("--seed", type=int, default=77_000)


if __name__ == "__main__":
    needs = {held_out: "networks", reaction: "trials", replays: "trials"}
    run_sections(
        __doc__, [swept, held_out, cost, as_a_prior, honesty, odd_arms, reaction, replays], needs, more_flags
    )
