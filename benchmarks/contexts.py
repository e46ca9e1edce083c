"""The measurements of docs/contexts.md.

    python benchmarks/contexts.py SECTION... [--runs N] [--jobs N]

`regret` needs the packages vowpalwabbit and bayesianbandits, which the extra `benchmarks` installs.
"""

from sections import run_sections  # isort: skip

import itertools
import multiprocessing
import warnings
from functools import cache, partial

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd

import agents
from causal_gym import CausalBanditEnv, interventions_up_to, load_network, run_episode

from tables import print_table

NETWORKS = ("sachs", "child", "insurance", "alarm", "hailfinder", "hepar2", "win95pts")
HORIZON, TUNING_RUNS = 1000, 6


class Peer:
    """A learner on features: each setting of the arm, each state of the context, and their products."""

    def __init__(self, problem):
        self.problem, self.places = problem, [problem.nodes.index(node) for node in problem.context]
        self.settings = list(dict.fromkeys(pair for arm in problem.interventions for pair in arm.items()))


class SquareCB(Peer):
    def __init__(self, problem, *, seed, gamma, rate):
        from vowpalwabbit import Workspace

        super().__init__(problem)
        self.rng, self.chances = np.random.default_rng(seed), None
        self.learner = Workspace(
            f"--cb_explore_adf --squarecb --gamma_scale {gamma} --gamma_exponent 0.5 -l {rate} -q CA --quiet"
        )
        self.arms = [
            " ".join(["|A", *(f"s{self.settings.index(pair)}" for pair in arm.items())])
            for arm in problem.interventions
        ]

    def lines(self, context):
        return [" ".join(["shared |C", *(f"c{n}_{state}" for n, state in enumerate(context))]), *self.arms]

    def act(self, context):
        self.chances = np.array(self.learner.predict(self.lines(context)))
        return int(self.rng.choice(len(self.arms), p=self.chances / self.chances.sum()))

    def observe(self, action, observation, reward):
        lines = self.lines(observation["outcome"][self.places])
        lines[1 + action] = f"0:{-reward}:{self.chances[action]} {lines[1 + action]}"
        self.learner.learn(lines)

    def recommend(self, context):
        return int(np.argmax(self.learner.predict(self.lines(context))))


class LogisticThompson(Peer):
    def __init__(self, problem, *, seed, alpha):
        from bayesianbandits import BayesianGLM

        super().__init__(problem)
        self.learner = BayesianGLM(alpha, link="logit", random_state=seed)
        self.arms = np.array(
            [[1, *(own in arm.items() for own in self.settings)] for arm in problem.interventions]
        )
        self.states = [np.eye(len(problem.states[node])) for node in problem.context]

    def features(self, context):
        shared = np.concatenate([[1], *(own[state] for own, state in zip(self.states, context, strict=True))])
        return (self.arms[:, :, None] * shared).reshape(len(self.arms), -1)

    def act(self, context):
        return int(self.learner.sample(self.features(context))[0].argmax())

    def observe(self, action, observation, reward):
        self.learner.partial_fit(self.features(observation["outcome"][self.places])[[action]], [reward])

    def recommend(self, context):
        return int(self.learner.predict(self.features(context)).argmax())


OURS = {
    "causal Thompson": agents.CausalThompsonAgent,
    "the same, learned prior": partial(agents.CausalThompsonAgent, prior="learned"),
    "Thompson apart": agents.ThompsonAgent,
    "value of information": agents.ValueOfInformationAgent,
    "plug-in": agents.PlugInAgent,
    "uniform apart": agents.UniformAgent,
}
PEERS = {
    "SquareCB": [
        partial(SquareCB, gamma=gamma, rate=rate)
        for gamma, rate in itertools.product((3, 10, 30, 100, 1000), (0.05, 0.2, 0.8, 3))
    ],
    "logistic Thompson": [partial(LogisticThompson, alpha=alpha) for alpha in (0.03, 0.1, 0.3, 1, 3, 10, 30)],
}


@cache
def problem_on(name):
    """The first random question about a network in which the best rule beats the best arm by 0.02.

    The context is two causes of the target, and an arm sets up to two of four other causes.
    """
    if name == "shop":
        return gymnasium.make("causal_gym/ContextualShop-v0", horizon=HORIZON).unwrapped
    model, rng = load_network(name), np.random.default_rng(0)
    for _ in range(3000):
        target = str(rng.choice(sorted(model.nodes)))
        causes = rng.permutation(sorted(nx.ancestors(model, target))).tolist()
        context = causes[:2]
        earlier = set(context).union(*(nx.ancestors(model, own) for own in context))
        levers = [own for own in causes if own not in earlier][:4]
        if len(levers) < 2 or np.prod([len(model.states[own]) for own in context]) > 16:
            continue
        state, arms = str(rng.choice(model.states[target])), interventions_up_to(model, levers, 2)
        env = CausalBanditEnv(name, target, state, arms, HORIZON, context=context)
        if len(arms) <= 100 and env.best_reward > env.expected_rewards.max() + 0.02:
            return env
    return None


def regrets(env, is_random, make, seeds):
    """The cumulative and the simple regret of each run."""
    envs = (env.copy_with(instance_seed=seed if is_random else None) for seed in seeds)
    results = (
        run_episode(own, make(own.problem, seed=seed), seed) for own, seed in zip(envs, seeds, strict=True)
    )
    return np.array([(own.cumulative_regret, own.simple_regret) for own in results])


def measured(name, is_random, runs):
    """Each peer gets its best setting for this very problem, from other seeds. Ours keep their defaults."""
    warnings.simplefilter("ignore")
    env, tuning = problem_on(name), range(10**6, 10**6 + TUNING_RUNS)
    tuned = {
        peer: min(grid, key=lambda make: regrets(env, is_random, make, tuning)[:, 0].mean())
        for peer, grid in PEERS.items()
    }
    print(name, is_random, env.problem, [own.keywords for own in tuned.values()], flush=True)
    return {label: regrets(env, is_random, make, range(runs)) for label, make in (OURS | tuned).items()}


def regret(options):
    names = [name for name in ("shop", *NETWORKS) if problem_on(name)]
    cases = list(itertools.product(names, (False, True)))
    with multiprocessing.Pool(options.jobs) as pool:
        results = pool.starmap(partial(measured, runs=options.runs or 30), cases, chunksize=1)
    for column, title, digits in ((0, "Cumulative regret", 1), (1, "Simple regret", 4)):
        runs = np.array([[own[:, column] for own in result.values()] for result in results])
        labels = [f"{name}, {'random' if is_random else 'own'} tables" for name, is_random in cases]
        rows = [
            [
                label,
                *(f"{own.mean():.{digits}f} ± {own.std(ddof=1) / len(own) ** 0.5:.{digits}f}" for own in row),
            ]
            for label, row in zip(
                [*labels, "mean, own", "mean, random"],
                [*runs, runs[::2].mean(axis=0), runs[1::2].mean(axis=0)],
                strict=True,
            )
        ]
        print_table(f"{title} at T = {HORIZON}, with one standard error", ["problem", *results[0]], rows)


def claims(options):
    """How often `advise` says that groups differ, at any of five looks, for two arms in four groups."""
    truths = {
        "no effect anywhere": [0, 0, 0, 0],
        "an effect in one group, none in the others": [0.2, 0, 0, 0],
        "effects of one sign": [0.2, 0.1, 0.05, 0.02],
        "opposite effects of 0.1": [0.1, 0.1, -0.1, -0.1],
    }
    rows, runs = [], options.runs or 200
    for label, effects in truths.items():
        n_claims = 0
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            groups, arms = rng.integers(4, size=4000), rng.integers(2, size=4000)
            wins = rng.random(4000) < 0.3 + arms * np.take(effects, groups)
            sheet = pd.DataFrame({"Group": groups, "Ad": arms, "Buy": wins})
            n_claims += any(
                agents.advise(sheet[:size], "Buy", forced=["Ad"], context=["Group"]).groups_differ
                for size in (250, 500, 1000, 2000, 4000)
            )
        rows.append([label, f"{100 * n_claims / runs:.1f} %"])
    print_table(f"Runs of {runs} in which the groups were said to differ", ["truth", "share"], rows)


if __name__ == "__main__":
    run_sections(
        __doc__, [regret, claims], more=lambda parser: parser.add_argument("--jobs", type=int, default=2)
    )
