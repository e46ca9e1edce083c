import numpy as np
import pandas as pd
import pytest
from scipy import stats

from causal_gym.benchmark import ProblemSpec, compare, paired_differences, summarise
from causal_gym.benchmark.analysis import statistics
from causal_gym.benchmark.analysis.intervals import mean_interval, regret_interval


def runs_of(**regrets):
    """NaN stands for a failed run."""
    rows = [
        {
            "agent": agent,
            "run": run,
            "simple_regret": regret,
            "status": "failed" if np.isnan(regret) else "ok",
        }
        | {"seconds": 1.0 if run else 100.0, "warm_up": run == 0}
        for agent, values in regrets.items()
        for run, regret in enumerate(values)
    ]
    frame = pd.DataFrame(rows).assign(problem="p", horizon=10, message="")
    return frame.assign(cumulative_regret=10 - frame["simple_regret"])


def test_intervals_match_scipy():
    values = [0, 0, 0, 0.2, 0.3, 0.25, 0.4, 0.1, 0.5, 0.3]
    row = summarise(runs_of(a=values)).iloc[0]
    assert row["cumulative_regret_low"] == pytest.approx(
        10 - stats.ttest_1samp(values, 0).confidence_interval().high
    )
    # The lower end is that of the mean under Dirichlet weights, with one more run that has no regret.
    means = np.random.default_rng(0).dirichlet(np.ones(11), 100_000) @ [*values, 0]
    assert row["simple_regret_low"] == pytest.approx(np.quantile(means, 0.025), abs=0.01)
    assert (row["p_best_low"], row["p_best_high"]) == pytest.approx(
        stats.binomtest(3, 10).proportion_ci(method="wilson")
    )
    assert (row["p_best"], row["seconds"], row["winner"]) == (0.3, 1.0, False)


def test_pairing_finds_a_small_steady_gap():
    rng = np.random.default_rng(0)
    first = rng.random(20)
    second = first + rng.normal(0.01, 0.002, 20)
    runs = runs_of(a=first, b=second).sample(frac=1, random_state=0).sort_values("agent")
    pair = paired_differences(runs).iloc[0]
    assert (pair["difference_low"], pair["difference_high"]) == pytest.approx(
        stats.ttest_rel(first, second).confidence_interval()
    )
    assert summarise(runs)["winner"].tolist() == [True, False]
    assert summarise(runs, "cumulative_regret")["winner"].tolist() == [False, True]


@pytest.mark.parametrize(
    "regrets",
    [
        {"a": [0] * 5, "b": [0.5] * 5},
        {"a": [0] * 9, "b": [0] * 9},
        {"a": [0] * 9, "b": [0.5] * 9, "c": [0] * 8 + [0.1]},
        {"a": [0] * 8 + [np.nan], "b": [0.5] * 9},
    ],
    ids=["too few runs", "a tie", "one rival is close", "a run failed"],
)
def test_no_winner_without_support(regrets):
    assert not summarise(runs_of(**regrets))["winner"].any()


def test_equal_agents_seldom_get_a_winner():
    rng, trials = np.random.default_rng(0), 300
    frames = [runs_of(a=rng.random(12), b=rng.random(12)).assign(horizon=trial) for trial in range(trials)]
    share = summarise(pd.concat(frames))["winner"].sum() / trials
    assert abs(share - 0.05) < 3 * np.sqrt(0.05 * 0.95 / trials)


@pytest.mark.parametrize("n_agents", [6, 12])
def test_among_equal_agents_some_is_marked_behind_in_at_most_a_twentieth_of_cells(n_agents):
    rng, trials, marked = np.random.default_rng(0), 400, 0
    for _ in range(trials):
        regrets = rng.exponential(0.1, (n_agents, 50)) * (rng.random((n_agents, 50)) < 0.7)
        _, gaps = statistics._against_leader(dict(enumerate(map(pd.Series, regrets))))
        marked += any(gap["behind"] for gap in gaps.values())
    assert marked / trials < 0.05 + 2 * np.sqrt(0.05 * 0.95 / trials)


def test_the_interval_holds_up_where_a_few_runs_are_ruinous():
    regrets = compare("Water-v0", ["uniform"], [300], runs=1000)["simple_regret"].to_numpy()
    samples = np.random.default_rng(0).choice(regrets, (1000, 20))
    covered = {
        name: np.mean([low <= regrets.mean() <= high for _, low, high in map(interval, samples)])
        for name, interval in (("ours", lambda own: regret_interval(own, 0, 1)), ("Student's", mean_interval))
    }
    assert covered["Student's"] < 0.8
    assert covered["ours"] > 0.95 - 3 * np.sqrt(0.05 * 0.95 / len(samples))


def test_few_runs_or_few_errors_are_marked():
    summary = summarise(runs_of(a=[0] * 29 + [0.2], b=[0] * 30, c=[0.1, 0.2] * 15, d=[0.1, 0.2] * 5))
    assert summary["few_runs"].tolist() == [True, True, False, True]
    assert (summary["simple_regret_high"] > summary["simple_regret"]).all()


def test_runs_with_no_regret_do_not_prove_that_there_is_none():
    # With 20 clean runs, the exact upper bound on the share of bad ones is 1 - 0.025^(1/20), or 0.168.
    assert summarise(runs_of(a=[0.0] * 20))["simple_regret_high"][0] == pytest.approx(0.168, abs=0.005)


def test_the_overall_interval_keeps_the_doubt_of_its_problems():
    runs = pd.concat([runs_of(a=[0.1] * 10).assign(problem=name) for name in "pq"])
    cell, overall = summarise(runs).iloc[0], statistics.summarise_overall(runs).iloc[0]
    for end in ("low", "high"):
        assert overall[f"mean_{end}"] == pytest.approx((0.1 + cell[f"simple_regret_{end}"]) / 2)
        assert overall[f"mean_{end}"] != pytest.approx(0.1)
    assert overall["few_runs"]


def test_a_curve_ends_in_the_summarys_interval():
    problem = ProblemSpec("asia", {"target": "dysp", "target_state": "no"})
    runs = compare(problem, ["plug-in", "uniform"], [400], runs=4, curves=True, out="out")
    ends = pd.read_csv("out/curves.csv").query("round == 400")
    np.testing.assert_allclose(ends["simple_regret_high"], summarise(runs)["simple_regret_high"])
