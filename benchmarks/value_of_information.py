"""The measurements of the value-of-information agent in docs/agents.md. Name sections to run only those.

The agent was tuned on instance seeds from 1,000,000 to 1,000,699. Sweeps draw 48-bit seeds.
"""

import sys
import time

import numpy as np

from agents import PropagatingInferenceAgent, ValueOfInformationAgent
from causal_gym import run_episode
from causal_gym.benchmark import ProblemSpec, compare, summarise
from causal_gym.benchmark.paper import PAPER_GRAPHS, paper_problem
from causal_gym.benchmark.plan import run_seed
from causal_gym.benchmark.sweep_file import read_sweep

from tables import print_table, with_margin

OURS, THEIRS = "value-of-information", "propagating-inference"
SUITE = read_sweep("standard").problems


def regret():
    runs = compare(
        [paper_problem(graph, 4, (1, 3, 9)) for graph in PAPER_GRAPHS], [OURS, THEIRS], runs=2000, jobs=2
    )
    regrets = runs.pivot(index="run", columns=["agent", "problem", "horizon"], values="simple_regret")
    ours, theirs = regrets[OURS], regrets[THEIRS]
    ratios = ours.mean() / theirs.mean()
    rows = [
        [name, *(f"{ours[name][T].mean():.4f} ({ratios[name][T]:.2f})" for T in ours[name])]
        for name in runs["problem"].unique()
    ]
    print_table(
        "Simple regret (its ratio to propagating inference's)", ["Instance", "T = C", "3C", "9C"], rows
    )
    resamples = np.random.default_rng(0).integers(len(ours), size=(1000, len(ours)))
    means = [
        np.exp(np.log(ours.iloc[picks].mean() / theirs.iloc[picks].mean()).mean()) for picks in resamples
    ]
    print(
        f"\nGeometric mean {np.exp(np.log(ratios).mean()):.3f}, "
        f"bootstrap 95 % interval {np.quantile(means, [0.025, 0.975]).round(3)}"
    )


def cost():
    """Agents take turns in one process, and the first episode of each is left out."""
    rows = []
    for entry in read_sweep("standard").description["problems"]:
        problem, ratios = SUITE[entry["name"]], []
        if problem.fresh_tables and "budget 4" not in problem.name:
            continue
        for horizon in entry["horizons"]:
            times = np.zeros((8 if problem.name.startswith("water") else 30, 2))
            for (seed, column), _ in np.ndenumerate(times):
                env = problem.env.copy_with(
                    horizon=horizon, instance_seed=seed if problem.fresh_tables else None
                )
                start = time.perf_counter()
                run_episode(
                    env,
                    (ValueOfInformationAgent, PropagatingInferenceAgent)[column](env.problem, seed=seed),
                    seed,
                )
                times[seed, column] = time.perf_counter() - start
            ours, theirs = np.median(times[1:], axis=0)
            ratios.append(f"{ours / theirs:.1f}")
        rows.append([problem.name, *ratios])
    print_table(
        "An episode's time over propagating inference's", ["Problem", "Shortest T", "Middle", "Longest"], rows
    )


def coverage():
    rows = []
    for name, problem in SUITE.items():
        if "two roots" in name or (problem.fresh_tables and "budget 2" not in name):
            continue
        rows.append([name])
        for horizon in (100, 1000):
            shares = []
            for run in range(300 if problem.fresh_tables else 15 if name == "water" else 60):
                seed = run_seed(0, run)
                env = problem.env.copy_with(
                    horizon=horizon, instance_seed=seed if problem.fresh_tables else None
                )
                run_episode(env, agent := ValueOfInformationAgent(env.problem, seed=seed), seed)
                report, truth = agent.report(draws=400), env.expected_rewards
                shares.append(np.mean((report["low"] - 1e-12 <= truth) & (truth <= report["high"] + 1e-12)))
            rows[-1].append(
                f"{100 * np.mean(shares):.0f} ± {196 * np.std(shares, ddof=1) / np.sqrt(len(shares)):.0f}"
            )
    print_table("Per cent of arms inside their 90 % intervals", ["Problem", "T = 100", "1,000"], rows)


def held_out():
    """Networks and targets that took no part in tuning."""
    goals = [
        ("asia", "dysp", "no"),
        ("alarm", "EXPCO2", "NORMAL"),
        ("insurance", "MedCost", "Thousand"),
        ("sachs", "Mek", "AVG"),
        ("hepar2", "fatigue", "absent"),
        ("andes", "SNode_151", "true"),
        ("pigs", "p392203792", "2"),
        ("munin1", "R_APB_FORCE", "5"),
        ("pathfinder", "F70", "Scanty"),
    ]
    problems = [ProblemSpec(name, {"target": node, "target_state": state}) for name, node, state in goals]
    agents = [OURS, THEIRS, "plug-in", "successive-rejects", "sequential-halving", "thompson"]
    cells = summarise(compare(problems, agents, [100, 300, 1000], runs=50, jobs=2))
    ours = cells[cells["agent"] == OURS]
    print(f"\nHeld out: best or not significantly behind in {(~ours['behind']).sum()} of {len(ours)} cells")
    for cell in ours[ours["behind"]].to_dict("records"):
        print(
            f"  {cell['problem']}, T = {cell['horizon']}: "
            f"{with_margin(cell, 'difference')} behind {cell['leader']}"
        )


SECTIONS = {section.__name__: section for section in (regret, cost, coverage, held_out)}
for name in sys.argv[1:] or SECTIONS:
    SECTIONS[name]()
