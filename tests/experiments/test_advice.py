"""`agents.advise`, on experiments as they are really run."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agents import TopTwoAgent, ValueOfInformationAgent, advise, fit_network
from causal_gym import (
    CausalBanditEnv,
    CausalGymError,
    UnsupportedProblemError,
    interventions_up_to,
    run_episode,
)
from causal_gym.sheets.sheet import read_sheet

from support.real import TRIALS, parsed_once, real
from support.sheets import GRAPH, agent_for, campaign

# The new page goes from a tenth of the traffic to half, as sales fall. It wins in both weeks.
RAMP = [(1, "old", 1800, 360), (1, "new", 200, 46), (2, "old", 1000, 50), (2, "new", 1000, 70)]


def rows_of(cells, title="Week"):
    rows = [(kind, ad, "yes" if i < sold else "no") for kind, ad, shown, sold in cells for i in range(shown)]
    return pd.DataFrame(rows, columns=[title, "Ad", "Buy"])


def ab(old, new, shown=1000):
    return rows_of([(1, "old", shown, old), (1, "new", shown, new)]).drop(columns="Week")


def ask(trials, **options):
    return advise(trials, **{"target": "Buy", "forced": ["Ad"]} | options)


def arm(advice, **settings):
    (found,) = (own for own in advice.report.to_dict("records") if own["intervention"] == settings)
    return found


def noted(advice, pattern):
    return any(re.search(pattern, str(note)) for note in advice.notes)


def test_an_ab_test_needs_no_graph():
    advice = ask(ab(100, 160), control={"Ad": "old"})
    assert (advice.stop, advice.choice, advice.notes) == (True, {"Ad": "new"}, [])
    assert str(advice).startswith("Stop and choose Ad=new: the arms' own trials")
    new, margin = arm(advice, Ad="new"), 1.644854 * np.sqrt((0.1 * 0.9 + 0.16 * 0.84) / 999)
    assert [new[name] for name in ("lift_low", "lift", "lift_high")] == pytest.approx(
        [0.06 - margin, 0.06, 0.06 + margin]
    )
    assert new["observed_low"] < new["observed"] == 0.16 < new["observed_high"]
    assert arm(advice, Ad="old")["lift"] == 0


def test_the_nodes_of_an_intervention_column_need_no_graph_either():
    advice = advise(campaign(3000).drop(columns="Season"), "Buy", control={})
    assert (advice.stop, advice.choice, len(advice.report)) == (True, {"Trust": "high"}, 4)
    assert arm(advice, Trust="high")["lift"] == pytest.approx(0.25, abs=4 * np.sqrt(0.5 / 375))


def test_a_lift_is_before_costs_and_a_choice_after():
    advice = ask(ab(100, 160), payoff={"yes": 50}, costs={"Ad": {"new": 7}}, control="old")
    new = arm(advice, Ad="new")
    assert (advice.stop, advice.choice) == (True, {"Ad": "old"})
    assert (new["lift"], new["observed"]) == pytest.approx((3, 1))


def test_a_wrong_graph_cannot_stop_on_the_worse_arm():
    """The mediator shows nothing, and the new ad is ahead by 1.8 standard errors, which pays for its cost."""
    cells = [
        (trust, ad, 300, base + 15 * (ad == "new"))
        for trust, base in (("low", 90), ("high", 180))
        for ad in ("old", "new")
    ]
    options = {"graph": "Ad -> Trust -> Buy", "costs": {"Ad": {"new": 0.02}}, "epsilon": 0.01}
    modelled, tried = (ask(rows_of(cells, "Trust"), trust=trust, **options) for trust in ("graph", "trials"))
    assert (modelled.stop, modelled.choice) == (True, {"Ad": "old"})
    assert "assumes that the graph and the prior are right" in modelled.verdict
    assert (tried.stop, tried.choice) == (False, {"Ad": "new"})
    assert noted(tried, "disagree")
    assert arm(tried, Ad="old")["basis"].endswith("the two disagree")


def test_one_look_settles_what_repeated_looks_cannot():
    assert not ask(ab(100, 130), epsilon=0).stop
    assert ask(ab(100, 130), epsilon=0, final=True).stop
    assert ask(ab(100, 110), final=True).verdict.startswith("Undecided")


def test_no_sale_yet_settles_nothing():
    advice = ask(rows_of([(1, "old", 5000, 0), (1, "new", 12, 0)]), target_state="yes")
    assert not advice.stop
    assert arm(advice, Ad="new")["observed_high"] > 0.15


def test_go_on_names_the_trials_that_are_needed_and_next_rows_follow_it():
    advice = ask(rows_of([(1, "a", 1000, 130), (1, "b", 1000, 110), (1, "c", 1000, 20)]))
    assert re.search(r"about [\d,]+ more trials.*[\d,]+ of Ad=a and [\d,]+ of Ad=b\.$", advice.verdict)
    assert advice.next_rows(100)["Ad"].value_counts().to_dict() == {"a": 50, "b": 50}
    assert "set --epsilon" in ask(ab(100, 100), epsilon=0).verdict


def test_arms_are_compared_within_batches():
    advice = ask(rows_of(RAMP), batch="week", control="old")
    assert advice.choice == {"Ad": "new"}
    assert arm(advice, Ad="new")["lift"] == pytest.approx((180 * 0.03 + 500 * 0.02) / 680)
    declared = ask(rows_of(RAMP), graph="Week -> Ad; Ad, Week -> Buy", control="old")
    pd.testing.assert_series_equal(declared.report["lift"], advice.report["lift"])


@pytest.mark.parametrize(
    ("title", "kinds", "graph"),
    [
        ("Week", (1, 2), None),
        ("Week", (1, 2), "Ad -> Buy"),
        ("Week", (1, 2), "Ad, Week -> Buy"),
        ("Device", ("phone", "desk"), None),
        ("when", ("2026-03-02", "2026-03-09"), None),
    ],
)
def test_pooled_means_do_not_stop_if_a_column_explains_them(title, kinds, graph):
    trials = rows_of([(kinds[week - 1], *rest) for week, *rest in RAMP], title)
    advice = ask(trials, graph=graph)
    assert not advice.stop
    assert re.search(f"same {title}, Ad=new leads.*--batch {title}", advice.verdict)
    assert ask(trials, graph=graph, batch="none").stop


@pytest.mark.parametrize("title", ["Age", "timestamp", "serial", "Income", "seen", "index"])
def test_a_column_of_many_values_is_checked_in_ranges(title):
    rng = np.random.default_rng(0)
    level = rng.random(6000)
    times, ranks = pd.Timestamp("2026-01-01") + pd.to_timedelta(level * 30, "D"), level.argsort().argsort()
    values = {
        "Age": 20 + 50 * level,
        "serial": ranks,
        "Income": [f"${50 * own:,}" for own in ranks],
        "seen": times.strftime("%d %b %Y %H:%M"),
    }.get(title, times)
    ads, sold = np.where(rng.random(6000) < level, "new", "old"), rng.random(6000) < 0.1 + 0.5 * level
    trials = pd.DataFrame({title: values, "Ad": ads, "Buy": sold})
    advice = ask(trials.set_index(title).rename_axis(None) if title == "index" else trials)
    assert (advice.stop, "round it to a few" in advice.verdict) == (False, True)
    if title == "Age":
        with pytest.raises(CausalGymError, match="Almost every value of 'Age' has only one arm"):
            ask(trials, batch=title)


@pytest.mark.parametrize("batch", [None, "Week"])
def test_the_model_does_not_stop_against_the_batches(batch):
    advice = ask(rows_of(RAMP).set_index("Week"), trust="graph", batch=batch)
    assert not (advice.stop and advice.choice == {"Ad": "old"})


def test_a_few_cases_that_never_buy_do_not_excuse_a_column():
    cells = [
        ("desk", "a", 1000, 200),
        ("desk", "b", 9000, 1710),
        ("phone", "a", 9000, 450),
        ("phone", "b", 1000, 48),
    ]
    totals = pd.DataFrame(
        [*cells, ("bot", "a", 90, 0), ("bot", "b", 90, 0)], columns=["Device", "Ad", "N", "Buy"]
    )
    assert "--batch Device" in ask(totals, out_of="N").verdict


def test_the_date_of_a_sale_is_no_batch():
    trials = ab(100, 160)
    assert ask(trials.assign(sale_date=np.where(trials["Buy"] == "yes", "2026-03-02", ""))).stop


def test_totals_with_a_row_for_each_cluster():
    totals = pd.DataFrame(
        {"School": range(8), "Ad": list("ab") * 4, "N": 500, "Buy": [50, 250, 200, 60, 100, 220, 150, 140]}
    )
    assert "--cluster School" in ask(totals, out_of="N").verdict
    advice = ask(totals, out_of="N", cluster="School")
    assert "new clusters" in advice.verdict
    rows = advice.next_rows(10)
    assert (len(rows), rows["N"].count()) == (10, 0)
    assert ask(pd.concat([totals, rows]), out_of="N", cluster="School").report["trials"].sum() == 4000
    # Clusters that agree by chance are no surer than single trials.
    alike = totals.assign(Buy=[50, 60] * 4)
    rows, groups = (
        arm(ask(alike, out_of="N", control="a", cluster=name), Ad="b") for name in (None, "School")
    )
    assert groups["lift_low"] < rows["lift_low"]


@pytest.mark.parametrize("outcome", [0, "no", False, None])
def test_a_young_sheet_is_told_to_go_on(outcome):
    for ads in ("abab", "a"):
        assert ask(pd.DataFrame({"Ad": list(ads), "Buy": outcome})).verdict.startswith("Go on")


def test_what_cannot_be_settled_as_asked_is_pointed_out():
    sheet = ab(100, 110)
    assert noted(ask(sheet, interventions="single"), "cannot hold trials of 1 arm, such as pure observation")
    grown = pd.concat([sheet, ask(sheet).next_rows(50)])
    assert "50 pending trials will count" in ask(grown).verdict
    assert noted(ask(grown.fillna({"Buy": "no"}), final=True), "not the only look")
    series = rows_of([(1, f"v{number}", 5 + 95 * (number < 2), 1) for number in range(12)])
    assert not noted(ask(series), "slip")
    assert noted(ask(series.replace({"v1": "v0."})), "'v0.' and 'v0' are taken as two states")


def test_harmless_columns_are_passed_over():
    trials = (
        campaign(2000, forced=["Ad"])
        .sort_values("Ad")
        .assign(row=range(2000), label=lambda own: own["Ad"] + "!")
    )
    advice = ask(trials, graph=GRAPH)
    assert (advice.stop, advice.notes) == (True, [])
    # Without the graph, nothing says that trust follows the ad.
    assert "effect of the arm, say so in --graph" in ask(trials).verdict


def test_a_step_towards_the_outcome_is_noted_and_does_not_hold_up_a_stop():
    advice = ask(
        rows_of([(0, "old", 900, 0), (1, "old", 100, 50), (0, "new", 700, 0), (1, "new", 300, 150)], "Visit")
    )
    assert advice.stop
    assert noted(advice, "differ in the column Visit")


def test_our_own_batches_survive_a_turning_season():
    """The worse arm is dropped as sales fall, so its pooled mean ends up the highest."""
    rng, lifts = np.random.default_rng(0), {"a": 0.02, "b": 0.0, "c": -0.15}

    def run(rows, base):
        return rows.assign(Buy=np.where(rng.random(len(rows)) < base + rows["Ad"].map(lifts), "yes", "no"))

    sheet = run(pd.DataFrame({"Ad": list("abc") * 600}), 0.6)
    for number in (2, 3):
        rows = ask(sheet, epsilon=0.001).next_rows(3000)
        assert set(rows["batch"]) == {f"batch {number}"}
        sheet = pd.concat([sheet, run(rows, 0.15)])
    advice = ask(sheet, control="b")
    assert advice.report["observed"].idxmax() == 2
    assert arm(advice, Ad="c")["lift"] == pytest.approx(-0.15, abs=4 * np.sqrt(0.5 / 600))
    assert advice.choice != {"Ad": "c"}


def test_single_suggestions_are_paired_so_that_they_can_be_compared():
    sheet = ab(10, 12, shown=40)
    for _ in range(6):
        sheet = pd.concat([sheet, ask(sheet).next_rows(1).assign(Buy="no")])
    assert sheet.groupby("batch")["Ad"].nunique().tolist() == [2, 2, 2]


def test_a_batch_column_of_the_users_own_is_continued():
    advice = ask(rows_of(RAMP, "Batch"))
    assert advice.choice == {"Ad": "new"}
    assert advice.next_rows(4).drop(columns="Ad").to_dict("list") == {"Batch": [3] * 4, "Buy": [None] * 4}


def schools(seed, lift=0.0):
    rng, school = np.random.default_rng(seed), np.repeat(np.arange(20), 200)
    sold = rng.random(4000) < rng.beta(3, 5, 20)[school] + lift * (school % 2)
    return pd.DataFrame({"School": school, "Ad": np.where(school % 2, "new", "old"), "Buy": sold})


def test_clusters_are_allowed_for_or_pointed_out():
    stops = [
        [
            ask(own.drop(columns="School"), epsilon=0).stop,
            ask(own, epsilon=0).stop,
            ask(own, epsilon=0, cluster="School").stop,
        ]
        for own in map(schools, range(20))
    ]
    hidden, unnamed, named = np.sum(stops, axis=0)
    assert max(unnamed, named) <= 3 < 7 <= hidden
    assert noted(ask(schools(0)), "--cluster School")
    assert ask(schools(0, lift=0.5), cluster="School").stop
    rows, groups = (arm(ask(schools(0), cluster=name), Ad="new") for name in (None, "School"))
    for low, high in (("low", "high"), ("observed_low", "observed_high")):
        assert groups[high] - groups[low] > 3 * (rows[high] - rows[low])


@pytest.mark.parametrize("title", ["user_id", "code"])
def test_an_export_that_was_appended_four_times(title):
    once = ab(100, 125).assign(**{title: [f"u{number}" for number in range(2000)]})
    repeated = pd.concat([once] * 4)
    assert ask(repeated.drop(columns=title)).stop
    named, unnamed = ask(repeated, id_column=title), ask(repeated)
    pd.testing.assert_frame_equal(named.report, ask(once).report)
    assert (named.stop, unnamed.stop) == (False, False)
    assert noted(named, "6,000 rows repeat")
    assert noted(unnamed, f"{title} looks like an id.*--id {title}")


def test_ids_in_two_arms_with_two_outcomes_or_filled_in_later():
    rows = [
        ("ann", "old", None),
        ("bob", "old", "no"),
        ("ann", "old", "yes"),
        ("bob", "new", "no"),
        (None, "new", None),
    ]
    trials = pd.DataFrame([*rows, ("cy", "new", "no")], columns=["Who", "Ad", "Buy"])
    advice = ask(trials, id_column="Who")
    assert noted(advice, "more than one arm.*'bob'")
    assert [(arm(advice, Ad=ad)["trials"], arm(advice, Ad=ad)["observed"]) for ad in ("old", "new")] == [
        (1, 1),
        (1, 0),
    ]
    with pytest.raises(CausalGymError, match="Row 4: The id is blank"):
        ask(trials.fillna({"Buy": "no"}), id_column="Who")
    with pytest.raises(CausalGymError, match=r"Rows 0, 2: .*different outcomes.*--cluster"):
        ask(trials.fillna({"Buy": "no", "Who": "di"}), id_column="Who")


@pytest.mark.parametrize("graph", [GRAPH, f"{GRAPH}; Trust <-> Buy"])
def test_totals_say_what_their_rows_would(graph):
    rows = campaign(3000, direct=0.2)
    totals = rows.value_counts().reset_index(name="users")
    singly, counted = advise(rows, "Buy", graph=graph), advise(totals, "Buy", graph=graph, count="users")
    pd.testing.assert_frame_equal(counted.report, singly.report)
    assert (counted.verdict, counted.notes) == (singly.verdict, singly.notes)
    assert noted(advise(totals, "Buy", graph=graph), "--count users")


def test_totals_with_blank_cells_and_pending_rows():
    rows = campaign(2000, forced=["Ad"]).drop(columns="intervention")
    rows.loc[:300, "Trust"], rows.loc[:99, "Buy"] = None, None
    totals = rows.value_counts(dropna=False).reset_index(name="n")
    singly, counted = (
        ask(own, graph=GRAPH, **options) for own, options in ((rows, {}), (totals, {"count": "n"}))
    )
    pd.testing.assert_frame_equal(counted.report, singly.report)
    with pytest.raises(CausalGymError, match="blank cells stand for"):
        ask(totals.assign(n=totals["n"] * 10**6), graph=GRAPH, count="n")


def test_a_billion_visitors_in_four_rows():
    Path("totals.csv").write_text(
        'Ad,Buy,n\nold,yes,"50,000,000"\nold,no,450000000\nnew,yes,50100000\nnew,no,4.499e8\n'
    )
    advice = ask("totals.csv", count="n", epsilon=0, control="old")
    new = arm(advice, Ad="new")
    assert (advice.stop, new["trials"], new["lift"]) == (True, 500_000_000, pytest.approx(0.0002))
    assert [new["low"], new["high"]] == pytest.approx([new["observed_low"], new["observed_high"]], abs=1e-5)


def test_successes_out_of_a_number():
    totals = pd.DataFrame(RAMP, columns=["Week", "Ad", "Shown", "Buy"])
    advice = ask(totals, out_of="Shown", batch="Week", control="old")
    expected = ask(rows_of(RAMP), batch="Week", control="old")
    pd.testing.assert_frame_equal(advice.report, expected.report)
    rows = advice.next_rows(500)
    assert (rows["Shown"].sum(), len(rows)) == (500, 2)
    again = ask(pd.concat([totals, rows]), out_of="Shown", batch="Week", control="old")
    pd.testing.assert_series_equal(again.report["lift"], advice.report["lift"])


@pytest.mark.parametrize(
    ("shown", "sold", "message"),
    [
        ("10", "11", "more successes"),
        ("-3", "0", "a whole number"),
        ("10", "0.25", "a whole number"),
        ("many", "1", "a whole number"),
        ("", "0", "is blank"),
        ("2.000", "1", "could be 2 or 2000"),
    ],
)
def test_a_faulty_total_is_refused(shown, sold, message):
    Path("totals.csv").write_text(f"Ad,n,Buy\nold,10,5\nnew,{shown},{sold}\n")
    with pytest.raises(CausalGymError, match=f"Row 3: .*{message}"):
        ask("totals.csv", out_of="n")


def test_unequal_shares_of_missing_outcomes_get_a_note():
    trials = ab(300, 300)
    assert not noted(ask(trials.assign(Buy=trials["Buy"].mask(trials.index % 5 == 0))), "is missing in")
    lost = (trials.index % 5 == 0) & (trials["Ad"] == "new")
    assert noted(
        ask(trials.assign(Buy=trials["Buy"].mask(lost))),
        "missing in 20 % of the trials of Ad=new, but in 0 %",
    )


def factorial(n_rows, n_factors, n_states, seed=0):
    rng = np.random.default_rng(seed)
    trials = pd.DataFrame(rng.integers(n_states, size=(n_rows, n_factors))).add_prefix("F")
    return trials.assign(Buy=rng.random(n_rows) < 0.2 + 0.3 * (trials["F0"] == 1))


def test_each_factor_of_a_factorial_experiment_has_own_trials():
    trials, forced = factorial(2000, 3, 2), ["F0", "F1", "F2"]
    means = trials.groupby("F0")["Buy"].agg(["mean", "size"])
    advice = ask(
        trials,
        forced=forced,
        interventions=[{name: state} for name in forced for state in (0, 1)],
        control={"F0": 0},
    )
    own = arm(advice, F0=1)
    assert (advice.stop, advice.choice, own["trials"]) == (True, {"F0": 1}, means["size"][1])
    assert own["lift"] == pytest.approx(lift := means["mean"].diff()[1])
    assert own["low"] < own["observed"] < own["high"] < own["low"] + 0.1
    assert advice.next_rows(9)[forced].notna().all(axis=None)
    assert noted(ask(trials, forced=forced, control={"F0": 0}), rf"the lift of F0=1 is \+{lift:.3f}")


def test_too_many_arms_get_a_guess_and_a_confirming_run():
    rng, forced, sheet = np.random.default_rng(1), ["F0", "F1", "F2"], factorial(400, 3, 6)
    advice = ask(sheet, forced=forced, epsilon=0.15)
    assert re.search("too many.*model's best guess.*confirming run.*--trust graph", advice.verdict)
    rows = advice.next_rows(4000)
    assert rows[forced].value_counts().tolist() == [800] * 5
    chances = 0.2 + 0.3 * (rows["F0"] == 1) + 0.2 * rows[forced].eq(advice.choice).all(axis=1)
    confirmed = ask(
        pd.concat([sheet, rows.assign(Buy=rng.random(4000) < chances)]), forced=forced, epsilon=0.05
    )
    assert (confirmed.stop, confirmed.choice) == (False, advice.choice)
    assert "confirms it as the best of its 5 arms" in confirmed.verdict


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trust": "model"}, "'trials' or 'graph'"),
        ({"trust": "graph", "final": True}, "cannot trust the graph"),
        ({"cluster": "Weak"}, "no column 'Weak'. Did you mean 'Week'"),
        ({"batch": "Buy"}, "is the target"),
        ({"count": "Ad"}, "is a node"),
        ({"count": "Week", "out_of": "Week"}, "not both"),
        ({"control": {"Ad": "olde"}}, "Did you mean 'old'"),
        ({"payoff": {"yes": 1}, "target_state": "yes"}, "either a target state"),
        ({"forced": []}, "needs a graph"),
        ({"forced": None, "column": "Ad"}, "--forced Ad"),
        ({"batch": ["Week", "Ad"]}, "title of one column"),
        ({"final": "no"}, "True or False"),
        ({"target": "Week"}, "If it counts successes.*--out-of"),
        ({"delta": 5}, "between 0 and 1"),
    ],
)
def test_a_faulty_question_is_refused(options, message):
    with pytest.raises(CausalGymError, match=message):
        ask(rows_of(RAMP), **options)


@pytest.mark.parametrize("paste", ["rows", "whole file", "spreadsheet"])
def test_pasted_suggestions_keep_their_batch_and_read_everywhere(paste):
    first = ab(200, 210).to_csv(index=False)
    more = rows_of([("batch 2", "old", 900, 45), ("batch 2", "new", 100, 6)], "batch")[["Ad", "Buy", "batch"]]
    if paste == "spreadsheet":  # It saves every row equally wide.
        first = first.replace("\n", ",\n")
    Path("trials.csv").write_text(first + more.to_csv(index=False, header=paste != "rows"))
    advice = ask("trials.csv", control="old")
    assert arm(advice, Ad="new")["lift"] == pytest.approx(0.01)
    assert advice.next_rows(2).drop(columns="Ad").to_dict("list") == {
        "Buy": [None] * 2,
        "batch": ["batch 3"] * 2,
    }
    states = {"Ad": ["old", "new"], "Buy": ["no", "yes"]}
    assert agent_for("trials.csv", states, [{"Ad": "old"}], "Ad -> Buy", forced=["Ad"]).n_trials == 3000
    assert len(fit_network("trials.csv", "Ad -> Buy", forced=["Ad"])) == 2


def test_the_agent_stops_by_the_same_test():
    states, arms = {"Ad": ["new", "old"], "Buy": ["no", "yes"]}, [{"Ad": "new"}, {"Ad": "old"}]
    problem, answers = agent_for(None, states, arms, "Ad -> Buy").problem, []
    for sold in range(120, 150, 3):
        agent = ValueOfInformationAgent(problem, seed=0, trust="trials")
        agent.record_frame(trials := ab(100, sold), forced=["Ad"])
        answers.append(agent.is_confident(0.005, 0.05))
        assert answers[-1] == ask(trials, epsilon=0.005).stop
    assert set(answers) == {False, True}


def test_the_agent_needs_fewer_experiments_than_top_two_with_its_proof():
    env = CausalBanditEnv("asia", "dysp", "no", horizon=100_000)
    ours, theirs = (
        [
            run_episode(env, kind(env.problem, seed=seed, **options), seed, epsilon=0.05, delta=0.1)
            for seed in range(6)
        ]
        for kind, options in (
            (ValueOfInformationAgent, {"trust": "trials"}),
            (TopTwoAgent, {"threshold": "proved"}),
        )
    )
    assert all(run.confident and run.simple_regret <= 0.05 for run in ours)
    assert sum(run.steps for run in ours) < sum(run.steps for run in theirs)


def test_the_agent_refuses_to_race_arms_that_cannot_be_listed():
    nodes = [node for node in CausalBanditEnv("alarm", "BP", "NORMAL").problem.nodes if node != "BP"]
    env = CausalBanditEnv("alarm", "BP", "NORMAL", interventions_up_to("alarm", nodes, 6))
    with pytest.raises(UnsupportedProblemError, match="must try every arm"):
        ValueOfInformationAgent(env.problem, trust="trials")


@real
@pytest.mark.parametrize(
    ("name", "target", "wanted", "arms", "options", "expected"),
    [
        ("IST.rda", "OCCODE", [3, 4], ("RXASP", "N", "Y"), {"epsilon": 0.001}, (0.001, 0.012, 0.023)),
        (
            "jobs.RData", "work1", "psyemp", ("treat", "0", "1"),
            {"graph": "treat -> job_dich -> work1", "costs": {"treat": {1: 0.02}}}, (0.004, 0.057, 0.111),
        ),
        (
            "cookie_cats.csv.gz", "retention_7", True, ("version", "gate_30", "gate_40"),
            {"graph": "version -> retention_1 -> retention_7"}, (-0.0125, -0.0082, -0.0039),
        ),
        (
            "bruhn2016.csv.gz", "saves.money.for.future.purchases", 1, ("treatment", "0", "1"),
            {"cluster": "school"}, (0.0009, 0.0117, 0.0226),
        ),
        # These figures fit all six arms at once, and ours only the two.
        ("pad.csv", "outcome", 1, ("treatment", "3", "2"), {"batch": "date"}, (-0.006, 0.014, 0.033)),
    ],
)  # fmt: skip
def test_real_experiments_give_the_lifts_of_least_squares(name, target, wanted, arms, options, expected):
    factor, control, other = arms
    advice = advise(parsed_once(name), target, wanted, forced=[factor], control={factor: control}, **options)
    own = arm(advice, **{factor: other})
    assert [own["lift_low"], own["lift"], own["lift_high"]] == pytest.approx(
        expected, abs=np.ptp(expected) / 30
    )
    assert advice.choice == {factor: other if expected[1] > 0 else control}


@real
def test_real_experiments_with_many_arms_or_totals():
    stroke = advise(
        parsed_once("IST.rda"),
        "OCCODE",
        [3, 4],
        forced=["RXASP", "RXHEP"],
        control={"RXASP": "N"},
        epsilon=0.001,
    )
    assert (stroke.stop, noted(stroke, r"lift of RXASP=Y is \+0.012")) == (False, True)
    clicks = advise(TRIALS / "obd_random_men.csv.gz", "click", forced=["item_id"])
    assert (clicks.stop, clicks.report["intervention"][:2].tolist()) == (
        False,
        [{"item_id": "0"}, {"item_id": "30"}],
    )
    seeds = advise(TRIALS / "orob2.csv", "y", forced=["seed", "root"], out_of="n")
    means = [arm(seeds, seed="O75", root=root)["observed"] for root in ("CUCUMBER", "BEAN")]
    assert (seeds.report["trials"].sum(), np.round(means, 3).tolist()) == (831, [0.681, 0.364])
    reactions = pd.read_csv(TRIALS / "arylation.csv").eval("tenth = `yield` // 10.01")
    payoff = {tenth: 10 * tenth + 5 for tenth in range(10)}
    assert not advise(reactions, "tenth", payoff=payoff, forced=list(reactions)[1:6]).stop


@real
def test_a_conjoint_study_of_nine_factors():
    factors = read_sheet(path := TRIALS / "immigration.rda", [], []).header[2:11]
    advice = advise(path, "ChosenImmigrant", forced=factors, cluster="CaseID")
    own = arm(advice, JobPlans="Contract with Employer")
    assert (own["trials"], round(own["observed"], 3), advice.stop) == (3504, 0.626, False)
