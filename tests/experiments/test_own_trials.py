"""The statistics of the arms' own trials, against statsmodels, published figures and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import betaln
from statsmodels.stats.proportion import proportion_confint

from agents.advice.balance import chance_of_association
from agents.experiments.own_trials import Outcomes, OwnTrials
from agents.experiments.race import Race
from agents.experiments.stopping_rule import StoppingRule, StoppingSettings, _exact_log_e_values
from causal_gym import CausalGymError


def of_rows(rows, clustered=False):
    arms, batches, clusters = (rows[name].to_numpy() for name in ("arm", "batch", "cluster"))
    outcomes = Outcomes(
        arms, rows["y"].to_numpy(float), np.ones(len(rows)), batches, clusters if clustered else None
    )
    return OwnTrials(arms.max() + 1, outcomes)


def of_totals(wins, counts):
    arms, sizes = np.tile(np.arange(len(wins)), 2), np.append(wins, np.subtract(counts, wins)).astype(float)
    return OwnTrials(len(wins), Outcomes(arms, np.repeat([1.0, 0.0], len(wins)), sizes, 0 * arms))


def passes(own, epsilon=0.0, **options):
    return (
        StoppingRule(epsilon, 0.05, **options).rules_out(own.against(0), np.zeros(len(own.counts)))[1:].all()
    )


def drifting(n_batches, n_clusters=60, within=False):
    rng = np.random.default_rng(0)
    cluster = rng.integers(n_clusters, size=3000)
    batch = rng.integers(n_batches, size=3000) if within else cluster % n_batches
    tickets = rng.random(3000) if within else rng.random(n_clusters)[cluster]
    arm = (tickets < 0.3 + 0.4 * batch / n_batches) * 1
    y = rng.random(3000) < 0.2 + 0.05 * batch + (0.05 + 0.2 * rng.random(n_clusters)[cluster]) * (1 + arm)
    return pd.DataFrame({"arm": arm, "batch": batch, "cluster": cluster, "y": y * 1.0})


@pytest.mark.parametrize("n_batches", [1, 5])
def test_a_difference_is_that_of_least_squares(n_batches):
    rows = drifting(n_batches, within=True)
    fit, pairs = smf.ols("y ~ arm + C(batch)", rows).fit(cov_type="HC2"), of_rows(rows).against(0)
    assert (pairs.difference[1], pairs.error[1]) == pytest.approx((fit.params["arm"], fit.bse["arm"]))
    assert np.array(pairs.interval(0.9))[:, 1] == pytest.approx(fit.conf_int(0.1).loc["arm"].to_numpy())


@pytest.mark.parametrize("within", [False, True])
@pytest.mark.parametrize("n_batches", [1, 3])
def test_clustered_errors_are_those_of_bell_and_mccaffrey(n_batches, within):
    """Their estimator, from its definition. Ours corrects each cluster by one number, and not by a matrix."""
    rows = drifting(n_batches, within=within)
    fit = smf.ols("y ~ arm + C(batch)", rows).fit()
    design, variance = fit.model.exog, 0
    bread = np.linalg.inv(design.T @ design)
    for own in rows.groupby("cluster").indices.values():
        values, vectors = np.linalg.eigh(np.eye(len(own)) - design[own] @ bread @ design[own].T)
        errors = vectors / np.sqrt(values) @ vectors.T @ fit.resid.to_numpy()[own]
        variance += (bread @ design[own].T @ errors)[fit.model.exog_names.index("arm")] ** 2
    assert of_rows(rows, clustered=True).against(0).error[1] == pytest.approx(np.sqrt(variance), rel=0.01)


def test_equal_clusters_give_the_t_test_of_their_means():
    wins = np.array([[40, 55, 62, 48, 70], [52, 75, 66, 81, 59]])
    rows = [
        (arm, 0, 5 * arm + school, float(pupil < count))
        for (arm, school), count in np.ndenumerate(wins)
        for pupil in range(100)
    ]
    pairs = of_rows(pd.DataFrame(rows, columns=["arm", "batch", "cluster", "y"]), clustered=True).against(0)
    expected = stats.ttest_ind(wins[1] / 100, wins[0] / 100).confidence_interval(0.9)
    assert np.array(pairs.interval(0.9))[:, 1] == pytest.approx(tuple(expected))


def test_one_cluster_an_arm_settles_nothing():
    rows = pd.DataFrame({"arm": [0, 1] * 5000, "batch": 0, "y": [1, 0, 1, 0, 0, 1] * 1666 + [1, 0] * 2})
    own = of_rows(rows.assign(cluster=rows["arm"]), clustered=True)
    assert not passes(own)
    assert pytest.approx(np.array([[0, 1], [0, 1]]), abs=1e-6) == np.array(own.interval(0.9)).T
    assert np.ptp(np.array(own.against(0).interval(0.9))[:, 1]) > 1


def test_a_means_interval_is_wilsons():
    wins, counts = [0, 1, 7, 50, 999], [12, 1, 20, 5000, 1000]
    expected = proportion_confint(wins, counts, 0.1, "wilson")
    np.testing.assert_allclose(of_totals(wins, counts).interval(0.9), expected, atol=1e-9)


def test_equal_payoffs_in_the_middle_are_not_certain():
    own = OwnTrials(
        1, Outcomes(np.zeros(1, int), np.array([10.0]), np.array([5.0]), np.zeros(1, int)), (0, 50)
    )
    share = proportion_confint(0, 5, 0.1, "wilson")[1]  # of the trials that might pay otherwise
    assert np.ravel(own.interval(0.9)) == pytest.approx([10 - 10 * share, 10 + 40 * share])


@pytest.mark.parametrize(
    ("wins", "counts", "expected"), [([0, 0], [20, 10], (-0.1611, 0.2775)), ([0, 10], [20, 10], (0.6791, 1))]
)
def test_few_successes_give_newcombes_published_intervals(wins, counts, expected):
    assert np.array(of_totals(wins, counts).against(0).interval(0.95))[:, 1] == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize(
    ("wins", "count", "kept"),
    [(50, 100, 0.6617), (500, 1000, 0.5576), (10, 100, 0.2275), (100, 1000, 0.1382)],
)
def test_the_exact_test_has_the_beta_binomial_bounds(wins, count, kept):
    """Beside a leader whose mean is as good as known, only the rival's martingale is in doubt."""
    pairs = of_totals([kept * 1e10, wins], [1e10, count]).against(0)
    leader = (
        betaln(kept * 1e10 + 0.5, (1 - kept) * 1e10 + 0.5)
        - np.log(np.pi)
        + 1e10 * stats.bernoulli.entropy(kept)
    )
    assert _exact_log_e_values(pairs, np.zeros(2))[1] - leader == pytest.approx(np.log(20), abs=0.02)


@pytest.mark.parametrize("margin", [-0.2, 0, 0.1])
def test_the_exact_test_takes_the_least_favourable_means(margin):
    wins, counts = np.array([45, 1]), np.array([50, 9])
    means = np.linspace(max(-margin, 0), min(1 - margin, 1), 100_001)[1:-1, None] + [0, margin]
    logs = (
        betaln(wins + 0.5, counts - wins + 0.5)
        - np.log(np.pi)
        - wins * np.log(means)
        - (counts - wins) * np.log1p(-means)
    )
    ours = _exact_log_e_values(of_totals(wins, counts).against(0), np.full(2, margin))[1]
    assert ours == pytest.approx(logs.sum(axis=1).min(), abs=1e-6)


@pytest.mark.parametrize(("z", "final", "power"), [(3, False, 0.45), (4, False, 0.81), (3, True, 0.91)])
def test_power(z, final, power):
    gap, runs = z * np.sqrt(0.5 / 5000), 1000
    wins = np.random.default_rng(0).binomial(5000, [0.5 + gap / 2, 0.5 - gap / 2], (runs, 2))
    share = np.mean([passes(of_totals(own, [5000, 5000]), final=final) for own in wins])
    assert share == pytest.approx(power, abs=4 * np.sqrt(power * (1 - power) / runs))


@pytest.mark.parametrize(("chance", "epsilon", "ratio"), [(0.5, 0, 1), (0, 0.01, 1), (0.001, 0.004, 20)])
def test_looking_again_and_again_keeps_the_level(chance, epsilon, ratio):
    rng, runs, sizes = (
        np.random.default_rng(0),
        100,
        np.outer(np.geomspace(5, 20_000, 30).round(), [ratio, 1]).astype(int),
    )
    paths = rng.binomial(np.diff(sizes, axis=0, prepend=0), [chance, chance + epsilon], (runs, 30, 2)).cumsum(
        axis=1
    )

    def wrong(**options):
        return np.mean(
            [
                any(passes(of_totals(*own), epsilon, **options) for own in zip(path, sizes, strict=True))
                for path in paths
            ]
        )

    limit = 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
    assert wrong() < limit
    # The control: without the mixture, or without the contrary trials, the same paths are often wrong.
    assert (
        wrong(**({"settings": StoppingSettings(contrary_trials=1e-9)} if epsilon else {"final": True}))
        > limit
    )


def test_the_risk_is_shared_among_the_rivals():
    """A lead of 2.1 standard errors passes at 5 %, and not at 5 % / 4."""
    assert passes(of_totals([5105, 5000 - 44], [10_000] * 2), final=True)
    assert not passes(of_totals([5105, 5000 - 44, 0, 0, 0], [10_000] * 5), final=True)


@pytest.mark.parametrize("wins", [[120, 100], [130, 100, 90, 112]])
def test_the_trials_that_are_said_to_be_needed_are_just_enough(wins):
    own, rule, costs = of_totals(wins, [1000] * len(wins)), StoppingRule(0.002, 0.05), np.zeros(len(wins))
    race = Race(own, own.means, costs, 0, rule)
    needed = race.trials_for(race.lacking())
    for share, settles in ((0.8, False), (1.15, True)):
        counts = own.counts + share * needed
        assert passes(of_totals(own.means * counts, counts), 0.002) == settles


def test_association_is_the_g_test_within_batches():
    tables = np.array([[[30, 10], [18, 22]], [[5, 9], [12, 4]]])
    batches, first, second = np.indices(tables.shape).reshape(3, -1)
    outcomes = Outcomes(first, 0.0 * first, tables.ravel() * 1.0, batches)
    statistic = sum(stats.chi2_contingency(own, lambda_="log-likelihood")[0] for own in tables)
    assert chance_of_association(first, second, outcomes) == pytest.approx(stats.chi2.sf(statistic, 2))


def test_too_many_batches_are_refused_before_the_memory_is_taken():
    numbers = np.arange(20_000)
    with pytest.raises(CausalGymError, match="20,000 arms in 20,000 batches"):
        OwnTrials(20_000, Outcomes(numbers, 0.0 * numbers, 1.0 + 0 * numbers, numbers))
