"""What a release promises to keep: signatures, seeded draws and seeded runs.

Run with a release first on PYTHONPATH, this prints the file that tests/data keeps for it.
"""

import hashlib
import inspect
import json
import warnings

import gymnasium
import numpy as np

import agents
import causal_gym
import causal_gym.benchmark
from causal_gym import CausalBanditEnv, Soft, UnsupportedProblemError

PACKAGES = {package.__name__: package for package in (causal_gym, causal_gym.benchmark, agents)}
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
}
# No hidden confounder: an agent that refuses one may learn to handle it.
PROBLEMS = {
    "alarm": lambda: CausalBanditEnv("alarm", "BP", "NORMAL", horizon=200),
    "alarm, two roots": lambda: make("Alarm-v0", horizon=150),
    "binary tree": lambda: make("BinaryTree-v0", budget=2, horizon=180),
    "binary water": lambda: make("BinaryWater-v0", budget=2, horizon=248),
    "parallel": lambda: make("Parallel-v0", n=6, known_causes=True, horizon=101),
    "email": lambda: make("Email-v0", horizon=200),
    "soft and hidden": lambda: make("CausalBandit-v0", known=[("lung", {"smoke": "yes"})], horizon=5000),
}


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
            found[path] = None if plain else parameters(thing)
            for member, value in inspect.getmembers(thing) if is_class else ():
                function = value.fget if isinstance(value, property) else value
                if member[0] != "_" and getattr(function, "__module__", "").startswith(tuple(PACKAGES)):
                    found[f"{path}.{member}"] = parameters(value) if function is value else None
    return found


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


def runs(name):
    """Every action and the recommendation of each baseline that applies, for two seeds."""
    env, found = PROBLEMS[name](), {}
    for label, (class_name, options) in BASELINES.items():
        seen = []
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
        "draws": {name: draws(name) for name in IDS},
        "runs": {name: runs(name) for name in PROBLEMS},
    }
    blocks = [
        f' "{part}": {{\n' + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items())
        for part, entries in parts.items()
    ]
    print("{\n" + "\n },\n".join(blocks) + "\n }\n}")
