"""Runs of several sweeps, joined and shuffled."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from causal_gym import CausalGymError
from causal_gym.benchmark import (
    ProblemSpec,
    compare,
    paired_differences,
    plot_regret,
    summarise,
    summarise_overall,
)

PROBLEMS = [
    ProblemSpec("asia", {"target": target, "target_state": "no"}, target) for target in ("xray", "dysp")
]


def sweep(seed, runs=8, problems=PROBLEMS):
    return compare(problems, ["uniform", "thompson"], [30, 10], runs=runs, seed=seed)


def lines(runs):
    return pd.DataFrame([own.get_ydata() for axes in plot_regret(runs).axes for own in axes.lines])


@pytest.fixture(scope="module")
def merged():
    return pd.concat([sweep(seed) for seed in range(3)])


@pytest.mark.parametrize("function", [summarise, summarise_overall, paired_differences, lines])
def test_neither_the_order_nor_repeats_matter(merged, function):
    runs = merged[1:]
    for other in (
        runs.sort_values("simple_regret"),
        runs[::-1].reset_index(drop=True),
        pd.concat([runs, runs[::3]]).sample(frac=1, random_state=0),
    ):
        pd.testing.assert_frame_equal(function(other), function(runs))


def test_runs_are_paired_by_their_seeds(merged):
    runs = merged.query("problem == 'dysp' and horizon == 30")[1:]
    table = runs.pivot(index="seed", columns="agent", values="simple_regret").dropna()
    expected = stats.ttest_rel(table["uniform"], table["thompson"]).confidence_interval()
    found = paired_differences(runs.sort_values("simple_regret")).iloc[0]
    assert (found["agent"], found["pairs"]) == ("uniform", 23)
    assert (found["difference_low"], found["difference_high"]) == pytest.approx(tuple(expected))


def test_a_pilot_and_its_extension_count_each_run_once():
    pilot, whole = sweep(0, 4), sweep(0)
    failed = pilot.assign(status="failed", simple_regret=np.nan, run=pilot["run"] + 8)
    found, expected = (
        summarise(runs).filter(regex="^(?!seconds)") for runs in (pd.concat([failed, pilot, whole]), whole)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_two_results_for_one_run_are_refused(merged):
    with pytest.raises(CausalGymError, match="there twice with the same seed"):
        summarise(merged.assign(agent="one name"))


def test_a_sweeps_seed_in_place_of_the_runs_is_no_repeat():
    runs = pd.concat([sweep(seed).assign(seed=seed) for seed in range(2)])
    assert set(summarise(runs)["runs"]) == {16}


def test_problems_that_ran_with_other_seeds_have_an_overall_mean():
    runs = pd.concat([sweep(seed, problems=problem) for seed, problem in enumerate(PROBLEMS)])
    expected = runs.groupby(["horizon", "agent"])["simple_regret"].mean()
    assert summarise_overall(runs).set_index(["horizon", "agent"])["mean"].to_dict() == pytest.approx(
        expected.to_dict()
    )
