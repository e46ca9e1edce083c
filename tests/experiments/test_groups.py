from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from agents import advise
from causal_gym import CausalGymError
from causal_gym.cli import main

from support.real import TRIALS, real


def sheet(effects, size=4000, seed=0, shares=0.5):
    """Two adverts, of which B adds these effects to a chance of 0.3 in the groups g0, g1 and so on."""
    rng = np.random.default_rng(seed)
    groups = rng.integers(len(effects), size=size)
    is_b = rng.random(size) < np.broadcast_to(shares, len(effects))[groups]
    wins = rng.random(size) < 0.3 + is_b * np.take(effects, groups)
    return pd.DataFrame(
        {"Group": [f"g{own}" for own in groups], "Ad": np.where(is_b, "B", "A"), "Buy": wins * 1}
    )


def advice_on(trials, **options):
    return advise(trials, "Buy", **{"forced": ["Ad"], "context": ["Group"], **options})


def test_opposite_effects_are_found_and_each_lift_is_that_of_least_squares():
    trials = sheet([0.2, -0.15])
    advice = advice_on(trials, control="A")
    assert advice.rule == {("g0",): {"Ad": "B"}, ("g1",): {"Ad": "A"}}
    assert advice.groups_differ
    assert "The trials support treating the groups differently" in advice.verdict
    for row in advice.groups.itertuples():
        if row.intervention == {"Ad": "B"}:
            fit = smf.ols("Buy ~ Ad", trials[trials["Group"] == row.context["Group"]]).fit(cov_type="HC2")
            expected = [fit.params.iloc[1], *fit.conf_int(0.1).iloc[1]]
            assert [row.lift, row.lift_low, row.lift_high] == pytest.approx(expected, abs=1e-6)


def test_effects_that_differ_only_in_size_are_no_reason_to_treat_groups_differently():
    advice = advice_on(sheet([0.4, 0.15]))
    assert not advice.groups_differ
    assert "favours Ad=B in every group" in advice.verdict
    assert "little to gain" in advice.verdict
    assert "have not ruled out that Ad=B is best in every group" in advice_on(sheet([0.3, 0], 600)).verdict


def test_a_wrong_claim_is_as_rare_as_it_says_even_at_a_final_look():
    runs, delta = 60, 0.2
    claims = [
        advice_on(sheet([0.3, 0, 0], 600, seed), final=True, delta=delta).groups_differ
        for seed in range(runs)
    ]
    assert np.mean(claims) <= delta + 2 * (delta * (1 - delta) / runs) ** 0.5


def test_costs_and_a_target_to_minimise_decide_the_groups_arms():
    trials = sheet([0.4, 0.05])
    assert advice_on(trials, costs={"Ad": {"B": 0.2}}).groups_differ
    trials["Buy"] = trials["Buy"] * np.where(trials["Group"] == "g0", 9, 0) + np.random.default_rng(0).normal(
        20, 1, 4000
    )
    trials["Buy"] -= 2.0 * ((trials["Group"] == "g1") & (trials["Ad"] == "B"))
    advice = advice_on(trials, minimise=True)
    assert advice.rule == {("g0",): {"Ad": "A"}, ("g1",): {"Ad": "B"}}
    means = trials.groupby(["Group", "Ad"])["Buy"].mean().groupby("Group").min()
    assert sorted(advice.groups["observed"][::2]) == pytest.approx(sorted(means))


def test_a_context_that_differs_between_the_arms_is_doubted_until_that_is_explained():
    trials = sheet([0.2, -0.15], shares=[0.8, 0.3])
    assert not advice_on(trials).groups_differ
    assert advice_on(trials).verdict.startswith("The groups cannot be trusted")
    assert advice_on(trials, batch="Group").groups_differ
    assert advice_on(trials, graph="Group -> Ad -> Buy; Group -> Buy").groups_differ


def test_blanks_numbers_and_a_graph_without_the_context():
    trials = sheet([0.2, -0.15])
    trials["Group"] = np.where(trials["Group"] == "g0", 20, 60) + np.random.default_rng(0).random(4000) * 30
    trials.loc[:6, "Group"] = np.nan
    advice = advice_on(trials, graph="Ad -> Buy")
    assert advice.groups_differ
    assert advice.groups["trials"].sum() == 3993
    for words in ("takes Group in ranges", "7 trials have a blank in the context", "The graph lacks Group"):
        assert words in str(advice)
    assert "none to compare" in advice_on(sheet([0.1], 50)).verdict
    assert (
        "no trial has finished" in advice_on(sheet([0.1, 0.1], 50).assign(Buy=np.nan), target_state=1).verdict
    )


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"context": ["Grup"]}, "no column 'Grup'. Did you mean 'Group'"),
        ({"context": ["Ad"]}, "intervention 0 sets it"),
        ({"context": ["Buy"]}, "it is the target"),
        ({"graph": "Ad -> Group -> Buy"}, "one of its causes"),
        ({"graph": "Ad -> Buy; Group -> Buy", "hidden": ["Group"]}, "it is hidden"),
    ],
)
def test_what_cannot_be_a_context_is_refused(options, reason):
    with pytest.raises(CausalGymError, match=reason):
        advice_on(sheet([0, 0], 50), **options)


def test_the_command_prints_and_writes_the_groups(capsys):
    sheet([0.2, -0.15]).to_csv("trials.csv", index=False)
    assert (
        main(
            [
                "advise",
                "trials.csv",
                "--target",
                "Buy",
                "--forced",
                "Ad",
                "--context",
                "Group",
                "--out",
                "out",
            ]
        )
        == 0
    )
    assert "In each group" in capsys.readouterr().out
    assert "In each group" in Path("out/report.html").read_text()
    assert sorted(pd.read_csv("out/groups.csv")["context"]) == ["Group=g0"] * 2 + ["Group=g1"] * 2


@real
def test_hillstroms_groups_have_their_plain_means_and_share_a_best_email():
    path = TRIALS / "hillstrom.csv.gz"
    advice = advise(path, "visit", forced=["treatment"], context=["womens"])
    plain = pd.read_csv(path).groupby(["womens", "treatment"])["visit"].mean()
    assert sorted(advice.groups["observed"]) == pytest.approx(sorted(plain))
    assert not advice.groups_differ
