"""The measurements at fixed confidence in docs/stopping.md.

python benchmarks/stopping.py SECTION... [--networks FOLDER] [--runs N]
"""

from sections import run_sections  # isort: skip

from functools import partial

import numpy as np

from agents import TopTwoAgent, TrackAndStopAgent, UGapEAgent, ValueOfInformationAgent
from causal_gym import CausalBanditEnv, run_episode
from causal_gym.benchmark.planning.plan import run_seed
from causal_gym.networks.network import Network

import hard_problems
from tables import print_table
from value_of_information import HELD_OUT, instance, run_all

EPSILON, DELTA = 0.05, 0.1
# The means, epsilon, and each agent's reference figure at delta = 0.1.
CLASSIC = [
    ((0.5, 0.45, 0.43, 0.4), 0, {TrackAndStopAgent: 4052}),
    ((0.3, 0.21, 0.2, 0.19, 0.18), 0, {TrackAndStopAgent: 1406}),
    ((0.2, 0.4, 0.5, 0.55, 0.7), 0.1, {UGapEAgent: 325, TopTwoAgent: 153}),
    ((0.4, 0.5, 0.6, 0.7, 0.75, 0.8), 0.15, {UGapEAgent: 349, TopTwoAgent: 133}),
    ((0.2, 0.3, 0.45, 0.55, 0.6, 0.6), 0.1, {UGapEAgent: 1195, TopTwoAgent: 424}),
]
# Each agent, and the most experiments that it gets.
STOPPERS = {
    "trust the graph": (ValueOfInformationAgent, 20_000),
    "trust the trials": (partial(ValueOfInformationAgent, trust="trials"), 1_000_000),
    "top two": (TopTwoAgent, 1_000_000),
    "top two, proved": (partial(TopTwoAgent, threshold="proved"), 1_000_000),
}


def plain_bandit(means):
    arms = range(len(means))
    families = {
        "X": (arms, (), np.full(len(means), 1 / len(means))),
        "Y": ((0, 1), ("X",), [[1 - m, m] for m in means]),
    }
    return CausalBanditEnv(
        Network.from_families(families), interventions=[{"X": arm} for arm in arms], horizon=10**6
    )


def run_classic(_, case, agent_class, number, __):
    (means, epsilon, _), seed = CLASSIC[case], run_seed(0, number)
    env = plain_bandit(means)
    result = run_episode(env, agent_class(env.problem, seed=seed), seed, epsilon=epsilon, delta=DELTA)
    return [{"steps": result.steps, "wrong": result.simple_regret > epsilon + 1e-9}]


def classic(options):
    rows = []
    for case, (means, epsilon, figures) in enumerate(CLASSIC):
        for agent_class, figure in figures.items():
            runs = run_all(None, [(case, agent_class)], options.runs or 1000, work=run_classic)
            steps = f"{runs['steps'].mean():,.0f} ± {runs['steps'].sem():.0f}"
            labels = [" ".join(map(str, means)), epsilon, agent_class.__name__]
            rows.append([*labels, steps, f"{figure:,}", f"{runs['wrong'].mean():.1%}"])
    print_table("Without a graph", ["Means", "ε", "Agent", "Experiments", "Reference", "Wrong"], rows)


def run(source, name, stopper, number, _):
    """As `run_episode`, where the agent's problem may have a wrong graph."""
    agent_class, cap = STOPPERS[stopper]
    env, problem = instance(source, name, cap, seed := run_seed(0, number))
    agent, order = agent_class(problem, seed=seed), [env.problem.nodes.index(node) for node in problem.nodes]
    env.reset(seed=seed)
    confident, due = False, 1
    while not confident and agent.n_trials < problem.horizon:
        observation, reward, *_ = env.step(action := agent.act())
        agent.observe(action, observation[order], reward)
        if agent.n_trials >= due:
            due = agent.n_trials * (1 + getattr(agent, "confidence_spacing", 0))
            confident = agent.is_confident(EPSILON, DELTA)
    wrong = env.best_reward - env.expected_reward(agent.recommend()) > EPSILON
    return [{"problem": name, "steps": agent.n_trials, "wrong": wrong, "capped": not confident}]


def measured(source, names, runs):
    """Each agent's means for each problem, from its number of runs. All agents meet the same instances."""
    return {
        stopper: run_all(source, [(name, stopper) for name in names], count, work=run)
        .groupby("problem", sort=False)
        .mean()
        for stopper, count in runs.items()
    }


def published(options):
    runs = options.runs or 4
    runs = {"trust the graph": runs, "top two": max(runs // 4, 1)}
    means = measured(options.networks, list(HELD_OUT), runs)
    rows = [
        [name, f"{own['steps'].median():,.0f}", *(f"{own[key].mean():.1%}" for key in ("wrong", "capped"))]
        for name, own in means.items()
    ]
    print_table("Published networks", ["Agent", "Experiments, median problem", "Wrong", "At the cap"], rows)
    print(means["trust the graph"].nlargest(6, "wrong"))


def hard(options):
    names = [family.__name__ for family in hard_problems.FAMILIES]
    means = measured("hard", names, dict.fromkeys(STOPPERS, options.runs or 60))
    rows = [
        [
            name.replace("_", " "),
            *(f"{own['steps'][name]:,.0f}, {own['wrong'][name]:.0%}" for own in means.values()),
        ]
        for name in names
    ]
    print_table("Hard problems: experiments, wrong", ["Family", *means], rows)


if __name__ == "__main__":
    run_sections(__doc__, (classic, published, hard), {published: "networks"})
