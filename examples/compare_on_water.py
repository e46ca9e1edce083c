"""Compare three agents on the real Water network from Python."""

from causal_gym.benchmark import compare, summarise

runs = compare(
    "causal_gym/Water-v0", ["uniform", "successive-rejects", "propagating-inference"], [500], runs=20
)
print(summarise(runs)[["agent", "horizon", "simple_regret", "simple_regret_high", "p_best", "winner"]])
