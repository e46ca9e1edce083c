"""What pruning the arms saves Thompson sampling when a cause is hidden (Lee and Bareinboim 2018)."""

import gymnasium

from causal_gym.benchmark import compare, summarise

print("Cumulative regret of Thompson sampling over 1,000 steps, with its 95 % interval")
for name, interventions in {
    "all": "all",
    "minimal": "minimal",
    "possibly-optimal": "possibly-optimal",
    "only the parent": [{"X": 0}, {"X": 1}],
}.items():
    env = gymnasium.make("causal_gym/InstrumentalVariable-v0", interventions=interventions).unwrapped
    cell = summarise(compare(env, ["thompson"], [1000], runs=50)).iloc[0]
    # Regret is measured within each set, so add what a set loses by lacking the best arm, do(Z=0).
    lost = 1000 * (0.773 - env.expected_rewards.max())
    mean, low, high = (cell[f"cumulative_regret{end}"] + lost for end in ("", "_low", "_high"))
    print(f"{name:17} {env.action_space.n:2} arms  {mean:5.1f}  ({low:.1f} to {high:.1f})")
