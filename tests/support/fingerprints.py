"""What a release promises to keep: signatures, flags, seeded draws and seeded runs.

Run with a release first on PYTHONPATH, this prints the file that tests/data keeps for it.
"""

import contextlib
import hashlib
import inspect
import io
import json
import re
import warnings

import gymnasium
import numpy as np

import agents
import agents.toolkit
import causal_gym
import causal_gym.benchmark
from causal_gym import (
    CausalBanditEnv,
    PerNodeActions,
    Soft,
    UnsupportedProblemError,
    interventions_up_to,
    load_network,
    policy_interventions,
    run_episode,
)
from causal_gym.cli.parser import build_parser

PACKAGES = {
    "causal_gym": causal_gym,
    "causal_gym.benchmark": causal_gym.benchmark,
    "agents": agents,
    "agents.toolkit": agents.toolkit,
}
# The underscored methods that docs/writing-agents.md offers to subclasses.
FOR_SUBCLASSES = {
    "_beliefs", "_learn", "_plan", "_report_rng", "_rules_out", "_schedule", "_scores", "_suggest",
    "_threshold", "_untried", "_working_beliefs",
}  # fmt: skip
IDS = {
    "CausalBandit-v0": {
        "network": "asia",
        "target": "dysp",
        "hidden": ["tub"],
        "interventions": [{}, {"smoke": "no"}, {"bronc": Soft([0.3, 0.7]), "lung": "yes"}],
    },
    **{
        f"{name}-v0": {}
        for name in (
            "Alarm", "Water", "BinaryTree", "BinaryAlarm", "BinaryWater", "Parallel", "Email",
            "InstrumentalVariable",
        )
    },
}  # fmt: skip
BASELINES = {
    "uniform": ("UniformAgent", {}),
    "successive-rejects": ("SuccessiveRejectsAgent", {}),
    "sequential-halving": ("SequentialHalvingAgent", {}),
    "ucb": ("UCBAgent", {}),
    "thompson": ("ThompsonAgent", {}),
    "plug-in": ("PlugInAgent", {}),
    "parallel-bandit": ("ParallelBanditAgent", {}),
    "importance-sampling": ("ImportanceSamplingAgent", {}),
    "causal-ucb": ("CausalUCBAgent", {}),
    "causal-ucb, 4": ("CausalUCBAgent", {"exploration": 4}),
    "causal-thompson": ("CausalThompsonAgent", {}),
    "causal-thompson, learned": ("CausalThompsonAgent", {"prior": "learned"}),
    "propagating-inference": ("PropagatingInferenceAgent", {}),
    "propagating-inference, apart": ("PropagatingInferenceAgent", {"share_samples": False}),
    "propagating-inference, as written": (
        "PropagatingInferenceAgent",
        {"share_samples": False, "truncation": 1e-9, "allocation": "minimax"},
    ),
    "top-two": ("TopTwoAgent", {}),
    "top-two, aimed": ("TopTwoAgent", {"epsilon": 0.1, "delta": 0.01}),
    "track-and-stop": ("TrackAndStopAgent", {}),
    "ugape": ("UGapEAgent", {}),
    "ugape, proved": ("UGapEAgent", {"threshold": "proved"}),
}
# An agent that refuses a problem is left out, since it may learn to handle it.
PROBLEMS = {
    "alarm": lambda: CausalBanditEnv("alarm", "BP", "NORMAL", horizon=200),
    "alarm, two roots": lambda: make("Alarm-v0", horizon=150),
    "binary tree": lambda: make("BinaryTree-v0", budget=2, horizon=180),
    "binary water": lambda: make("BinaryWater-v0", budget=2, horizon=248),
    "parallel": lambda: make("Parallel-v0", n=6, known_causes=True, horizon=101),
    "email": lambda: make("Email-v0", horizon=200),
    "soft and hidden": lambda: make("CausalBandit-v0", known=[("lung", {"smoke": "yes"})], horizon=5000),
    "payoffs and costs": lambda: CausalBanditEnv(
        "asia", "dysp", payoff={"no": 10, "yes": -2}, costs={"smoke": 1, "bronc": {"no": 2.5}}, horizon=120
    ),
    "policies": lambda: CausalBanditEnv(
        "asia", "dysp", "no", policy_interventions("asia", {"bronc": ["smoke"]}), horizon=120
    ),
    "confounded": lambda: make("InstrumentalVariable-v0", horizon=120),
    "unlisted": lambda: CausalBanditEnv(
        "alarm", "BP", "NORMAL", interventions_up_to("alarm", set_in_alarm(), 6), horizon=60
    ),
}


def set_in_alarm():
    return sorted(node for node in load_network("alarm") if node != "BP")


def make(name, **options):
    return gymnasium.make(f"causal_gym/{name}", **IDS[name], **options).unwrapped


def digest(values):
    return hashlib.sha256(json.dumps(values, default=np.ndarray.tolist).encode()).hexdigest()[:16]


def parameters(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The parameters of each public function and method. Properties and the like have None."""
    found = {}
    for package_name, package in PACKAGES.items():
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package_name}.{name}"
            is_class = inspect.isclass(thing)
            plain = is_class and (issubclass(thing, Exception) or name == "Agent")
            is_code = is_class or inspect.isfunction(thing)
            found[path] = parameters(thing) if is_code and not plain else None
            for member, value in inspect.getmembers(thing) if is_class else ():
                function = value.fget if isinstance(value, property) else value
                is_offered = member[0] != "_" or (package is agents.toolkit and member in FOR_SUBCLASSES)
                if is_offered and getattr(function, "__module__", "").startswith(tuple(PACKAGES)):
                    found[f"{path}.{member}"] = parameters(value) if function is value else None
    return found


def flags():
    """Each command's flags, as its help lists them."""
    commands = re.findall(r"^    ([a-z]+)  ", build_parser().format_help(), re.MULTILINE)
    return {
        command: sorted(set(re.findall(r"(?<=[ \[])--[a-z-]+", usage_of(command)))) for command in commands
    }


def usage_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        build_parser().parse_args([command, "--help"])
    return printed.getvalue().partition("\n\n")[0]


def steps(name):
    """A seeded episode of one of the problems, by whole arms and then with an action for each node."""
    env = PROBLEMS[name]()
    seen, n_arms = [env.reset(seed=4)[0]], int(env.action_space.n)
    seen += [env.step(7919 * step % n_arms)[:4] for step in range(50)]
    seen += [env.best_action, round(env.best_reward + np.pi * 1e-9, 7)]
    if name in ("binary tree", "payoffs and costs"):
        by_node = PerNodeActions(env)
        by_node.reset(seed=5)
        sizes = by_node.action_space.nvec
        seen += [sizes, *(by_node.step((np.arange(len(sizes)) * step) % sizes)[:4] for step in range(30))]
    return digest(seen)


def stops(label):
    """When an agent of fixed confidence stops, and on which arm."""
    env, (class_name, options) = CausalBanditEnv("asia", "dysp", "no", horizon=20_000), BASELINES[label]
    results = [
        run_episode(
            env, getattr(agents, class_name)(env.problem, seed=seed, **options), seed, epsilon=0.1, delta=0.1
        )
        for seed in range(3)
    ]
    return [[result.steps, result.recommendation] for result in results]


def draws(name):
    """Seeded and unseeded episodes, samples, fresh tables and the vector environment."""
    found = {}
    variants = {"plain": {}} | ({} if name == "Parallel-v0" else {"resampled": {"resample_tables": True}})
    for variant, options in variants.items():
        env, seen = make(name, horizon=40, **options), []
        n_arms = int(env.action_space.n)
        for seed in (0, None, 2**40 + 1, None):
            seen.append(env.reset(seed=seed)[0])
            seen += [env.step(7 * step % n_arms)[:4] for step in range(40)]
            seen += [env.sample(1, 150), np.round(env.expected_rewards + np.pi * 1e-9, 7)]
        twin = env.copy_with(horizon=9, instance_seed=None if name == "Parallel-v0" else 5)
        twin.reset(seed=1)
        seen += [twin.step(0)[:4] for _ in range(9)]
        envs = gymnasium.make_vec(f"causal_gym/{name}", 3, **IDS[name], horizon=5, **options)
        envs.reset(seed=3)
        seen += [envs.step((np.arange(3) + step) % n_arms)[:4] for step in range(20)]
        found[variant] = digest([seen, repr(env.problem.nodes), repr(env.problem.interventions[:200])])
    return found


def runs(name, labels=BASELINES):
    """Every action and the recommendation of each baseline that applies, for two seeds."""
    env, found = PROBLEMS[name](), {}
    for label in labels:
        (class_name, options), seen = BASELINES[label], []
        for seed in (0, 1):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    agent = getattr(agents, class_name)(env.problem, seed=seed, **options)
                except UnsupportedProblemError:
                    break
                env.reset(seed=seed)
                for _ in range(env.problem.horizon):
                    seen.append(action := agent.act())
                    agent.observe(action, *env.step(action)[:2])
                seen.append(agent.recommend())
        if seen:
            found[label] = digest(seen)
    return found


if __name__ == "__main__":
    parts = {
        "signatures": signatures(),
        "flags": flags(),
        "steps": {name: steps(name) for name in PROBLEMS},
        "stops": {label: stops(label) for label in BASELINES if label.startswith(("top", "track", "ugape"))},
        "draws": {name: draws(name) for name in IDS},
        "runs": {name: runs(name) for name in PROBLEMS},
    }
    blocks = [
        f' "{part}": {{\n' + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items())
        for part, entries in parts.items()
    ]
    print("{\n" + "\n },\n".join(blocks) + "\n }\n}")
