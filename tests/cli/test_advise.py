import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agents
from agents import fit_network
from causal_gym import CausalBanditEnv, CausalGymWarning, load_network
from causal_gym.cli import main

from support.real import TRIALS, real
from support.sheets import ARMS, GRAPH, REWARDS, agent_for, campaign

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture
def advise(capsys):
    def run(trials, *flags, graph=GRAPH, target="Buy=yes", status=0):
        if isinstance(trials, pd.DataFrame):
            trials.to_csv(trials := "trials.csv", index=False)
        assert main(["advise", str(trials), "--graph", graph, "--target", target, *flags]) == status
        return "".join(capsys.readouterr())

    return run


def table(name):
    return pd.read_csv(f"out/{name}.csv", keep_default_na=False, na_values={"observed": ""})


def test_the_advice_is_the_agents_report(advise):
    printed = advise(trials := campaign(2000), "--out", "out")
    expected = agent_for(trials).report().sort_values("mean", ascending=False)
    report = table("report").set_index("action")
    assert report["intervention"].tolist() == ["Trust=high", "Ad=reviews", "Ad=none", "Trust=low"]
    pd.testing.assert_frame_equal(report[expected.columns[1:]], expected.drop(columns="intervention"))
    assert (
        report["basis"]
        .str.match("the columns from mean to expected_regret rest on the model, and those")
        .all()
    )
    own = trials.query("intervention == 'Trust' and Trust == 'high'")["Buy"] == "yes"
    assert re.search(rf"own trials:\n.*\n.*\nTrust=high +{len(own)} +{own.mean():.3f} ", printed)
    assert "Stop and choose Trust=high" in printed


def test_the_command_has_a_flag_for_each_way_of_running_trials(capsys):
    Path("totals.csv").write_text(
        "Row,Week,Town,Ad,Shown,Sold\n"
        + "".join(
            f"r{n},{n // 20},t{n},{'ab'[n % 2]},500,{50 + 20 * (n % 2) + n % 7}\n" for n in [*range(40), 0]
        )
    )
    flags = (
        "--forced Ad --target Sold --out-of Shown --batch Week --cluster Town --id Row --control a --final"
    )
    assert main(["advise", "totals.csv", *flags.split(), "--next", "50", "--out", "out"]) == 0
    roles = {"out_of": "Shown", "batch": "Week", "cluster": "Town", "id_column": "Row"}
    expected = agents.advise("totals.csv", "Sold", forced=["Ad"], control={"Ad": "a"}, final=True, **roles)
    printed, page = (
        capsys.readouterr().out,
        html.unescape(Path("out/report.html").read_text(encoding="utf-8")),
    )
    assert all(
        words in printed and words in page for words in (expected.verdict, *expected.notes, "lift over Ad=a")
    )
    assert "20,000 trials" in printed
    np.testing.assert_allclose(table("report")["lift_low"], expected.report["lift_low"])
    assert len(table("next")) == 50


def test_payoffs_and_costs_can_change_the_advice(advise):
    flags = "--payoff", "YES=100,no=-10", "--costs", "trust=30,Ad:reviews=5", "--out", "out"
    assert "Stop and choose Ad=reviews" in advise(campaign(8000), *flags, target="Buy")
    report = table("report").sort_values("action")
    errors = report[["mean", "observed"]].sub(110 * REWARDS - 10 - [0, 5, 30, 30], axis=0)
    assert errors.abs().max(axis=None) < 4 * 55 / np.sqrt(900)


def test_the_next_rows_have_the_sheets_separator(advise):
    campaign(10).to_csv("trials.csv", sep=";", index=False)
    advise("trials.csv", "--next", "3", "--out", "out")
    Path("both.csv").write_bytes(Path("trials.csv").read_bytes() + Path("out/next.csv").read_bytes())
    assert "10 trials, and 3 pending" in advise("both.csv")


def test_the_verdict_follows_the_evidence_and_the_tolerance(advise):
    assert "Go on: " in advise(campaign(12))
    assert "Stop and " in advise(campaign(30, forced=["Ad"]), "--epsilon", "0.9")
    assert "Go on: " in advise(campaign(30, forced=["Ad"]), "--epsilon", "0", "--delta", "0.001")
    assert "Buy also depends on Ad" in advise(campaign(2000, direct=0.2))


def test_one_sheet_grows_from_a_header_to_a_decision(advise):
    Path("trials.csv").write_text("Who,Ad,Trust,Season,Buy\n")
    flags, graph = ("--forced", "ad", "--next", "100", "--out", "out"), f"{GRAPH}; Ad: none, reviews"
    assert "no trial has finished" in advise("trials.csv", *flags, graph=graph)
    sheet = table("next")
    assert set(sheet["batch"]) == {"batch 1"}
    assert sheet.drop(columns=["Ad", "batch"]).to_dict("list") == dict.fromkeys(
        ["Who", "Trust", "Season", "Buy"], [""] * 100
    )
    assert "0 trials, and 100 pending" in advise(sheet, *flags, graph=graph)
    pool = campaign(2000, forced=["Ad"]).drop(columns="intervention")
    for _ in range(6):
        for state, rows in sheet[sheet["Buy"] == ""].groupby("Ad").groups.items():
            drawn = pool[pool["Ad"] == state][: len(rows)]
            sheet.loc[rows, drawn.columns], pool = drawn.to_numpy(), pool.drop(drawn.index)
        if "Stop and choose Ad=reviews" in advise(sheet, *flags):
            return
        sheet = pd.concat([sheet, table("next")], ignore_index=True)
    pytest.fail("A gap of 0.2 should be clear within 600 trials.")


@pytest.mark.parametrize(
    "flags", [(), ("--interventions", "up-to:2", "--nodes", "ad,trust"), ("--interventions", "arms.json")]
)
def test_the_next_rows_read_back_as_pending(advise, flags):
    Path("arms.json").write_text(json.dumps([{}, {"Ad": "none"}, {"Trust": {"high": 0.9, "low": 0.1}}]))
    advise(trials := campaign(10), "--next", "30", "--out", "out", *flags)
    assert "10 trials, and 30 pending" in advise(pd.concat([trials, table("next")]), *flags)


def test_the_arms_suit_what_was_forced(advise):
    trials = campaign(50)
    assert "said to force 'Ad'" in advise(trials, "--forced", "Ad", status=2)
    trials = trials.rename(columns={"intervention": "how"})
    for flags, n_arms in [
        ("--column how", 4),
        ("--forced Ad", 2),
        ("--forced Ad,Trust,Season", 8),
        ("--forced none", 7),
    ]:
        advise(trials, *flags.split(), "--out", "out")
        assert len(table("report")) == n_arms
    advise(trials, "--forced", "Ad", "--interventions", "single", "--next", "20", "--out", "out")
    assert set(table("next")["Ad"]) <= {"none", "reviews"}


def test_a_target_that_never_failed_is_not_certain(advise):
    advise(campaign(8).assign(Buy="yes"), "--out", "out")
    assert table("report")["low"].max() < 0.99


def test_nothing_that_was_typed_is_written_over(advise):
    advise(trials := campaign(10), "--next", "3", "--out", "out")
    table("next").assign(Buy="yes").to_csv("out/next.csv")
    assert "write over the sheet" in advise("out/next.csv", "--next", "3", "--out", "out", status=2)
    assert "next-filled-1.csv" in advise(trials, "--next", "3", "--out", "out")
    assert table("next-filled-1")["Buy"].tolist() == ["yes"] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "Buy=yess"}, "no state 'yess'. Did you mean 'yes'"),
        ({"graph": "Ad -> trust; Trust -> Buy"}, "'trust', 'Trust', which look like one node"),
        ({"target": "Bye=yes"}, "no node 'Bye'"),
        ({"graph": GRAPH + "; Price -> Buy"}, "no column 'Price'"),
        ({"graph": GRAPH + "; Trust: high, middle; Buy: yes, never"}, "faulty rows.*\n  Rows.*\n  Rows"),
    ],
)
def test_a_faulty_request_is_refused(advise, options, message):
    assert re.search(message, advise(campaign(30), status=2, **options))


HOSTILE = {"reviews": "<img src=x onerror=alert(1)>", "none": "</svg></td>&amp;"}


def hostile_advice(advise):
    trials = campaign(2000, direct=0.2).replace(HOSTILE | {"Ad": "=Ad()"}).rename(columns={"Ad": "=Ad()"})
    advise(trials, "--next", "40", "--out", "out", graph=GRAPH.replace("Ad", '"=Ad()"'))


def test_names_are_no_formulas(advise):
    hostile_advice(advise)
    for name in ("report", "next"):
        cells = pd.read_csv(f"out/{name}.csv", header=None, dtype=str).stack().dropna()
        assert cells.str.startswith("'=Ad()").any()
        assert not cells.str.startswith("=").any()


PROBE = """<script>
const all = query => [...document.querySelectorAll(query)], box = own => own.getBoundingClientRect();
const within = (a, b) => a.left >= b.left && a.right <= b.right && a.top >= b.top && a.bottom <= b.bottom;
const fits = own => within(box(own), box(own.closest("g")?.firstChild ?? own.closest("svg")));
document.title = JSON.stringify({
  text: document.body.innerText,
  foreign: all("img, link, iframe, [src]").length + performance.getEntriesByType("resource").length,
  cut: all("svg text, svg .lacking").filter(own => !fits(own)).length,
  scrolls: document.documentElement.scrollWidth > innerWidth,
  drawn: ["circle", ".node", ".lacking"].map(query => all(query).filter(own => box(own).width > 5).length),
});
</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_page_in_a_browser(advise):
    hostile_advice(advise)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|https?:", page)
    # Without the page's own policy the probe can run, as would anything that a name smuggled in.
    Path("probed.html").write_text(re.sub("<meta http-equiv[^>]*>", "", page) + PROBE, encoding="utf-8")
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update"
    )
    flags += " disable-sync user-data-dir=profile window-size=500,900 dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), Path("probed.html").resolve().as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    for words in (
        *HOSTILE.values(),
        "Buy also depends on =Ad()",
        "Assumptions",
        "the arms' own trials",
        "From the model",
    ):
        assert words in seen["text"]
    assert seen | {"text": ""} == {"text": "", "foreign": 0, "cut": 0, "scrolls": False, "drawn": [4, 4, 1]}


def test_a_fitted_network_has_the_true_rewards_and_can_be_compared_on(capsys):
    """Were forced trust counted as observed, the advertisement would seem to do half as much."""
    campaign(20_000, forced=["Ad", "Trust"]).replace("hiver", 'cold, "wet"').to_csv("trials.csv")
    assert main(["fit", "trials.csv", "--graph", GRAPH, "--out", "nets/ads.bif"]) == 0
    rewards = CausalBanditEnv("nets/ads.bif", "Buy", "yes", ARMS).expected_rewards
    np.testing.assert_allclose(rewards, REWARDS, atol=4 * 0.5 / np.sqrt(10_000))
    model, loaded = fit_network("trials.csv", GRAPH), load_network("nets/ads.bif")
    assert model.check_model()
    assert all(model.get_cpds(node) == loaded.get_cpds(node) for node in model)
    assert main(["compare", "nets/ads.bif", "--target", "Buy=yes", "--horizons", "20", "--runs", "2"]) == 0


def test_pgmpy_reads_a_fitted_file():
    from pgmpy.readwrite import BIFReader

    trials = campaign(500, forced=["Ad"]).replace({"été": 1, "hiver": 2})
    model = fit_network(trials, GRAPH, forced=["Ad"], out="ads.bif")
    theirs = BIFReader("ads.bif").get_model()
    assert model.states["Season"] == [1, 2]
    assert model.get_cpds("Ad").values.tolist() == [0.5, 0.5]
    for node in model:
        np.testing.assert_allclose(theirs.get_cpds(node).values, model.get_cpds(node).values)


def test_a_fit_integrates_gaps_out_and_warns(capsys):
    trials = campaign(8000)
    lost = (trials["Buy"] == "no") & (trials["intervention"] != "Trust") & (trials.index % 10 < 7)
    with pytest.warns(CausalGymWarning, match="cells are missing"):
        model = fit_network(trials.assign(Trust=trials["Trust"].mask(lost)), GRAPH)
    np.testing.assert_allclose(model.get_cpds("Trust").values[0], [0.3, 0.7], atol=4 * 0.5 / np.sqrt(1500))
    with pytest.warns(CausalGymWarning, match="Buy also depends on Ad"):
        fit_network(campaign(2000, direct=0.2), GRAPH)
    trials.to_csv("trials.csv")
    for graph, out, message in [
        (GRAPH + "; Ad <-> Buy", "a.bif", "confounds"),
        (GRAPH, "trials.csv", "end in .bif"),
    ]:
        assert main(["fit", "trials.csv", "--graph", graph, "--out", out]) == 2
        assert message in capsys.readouterr().err


@real
def test_real_data_from_file_to_report(advise):
    flags = "--forced", "treatment", "--out", "out"
    sheet, graph = TRIALS / "hillstrom.csv.gz", "treatment, newbie, zip_code -> conversion"
    assert "Stop and choose treatment=Mens E-Mail" in advise(
        sheet, *flags, graph=graph, target="conversion=1"
    )
    assert table("report").eval("low < observed < high").tolist() == [True] * 3
    assert "history in ranges" in advise(sheet, *flags, graph=graph + " <- history", target="conversion=1")
    printed = advise(
        TRIALS / "sachs.tsv.gz", "--column", "INT", "--out", "out", graph="sachs", target="P38=1"
    )
    assert "contradict the graph" in printed
    own = table("report").set_index("intervention").loc["PKC=1"]
    assert (own["trials"], round(own["observed"], 2), own["high"] < 0.05) == (600, 0.02, True)


def test_suggested_policies_are_written_in_words_and_read_back(advise):
    flags = "--interventions", "policies", "--nodes", "Trust", "--out", "out"
    advise(trials := campaign(60), *flags, "--next", "40")
    rows = pd.read_csv("out/next.csv", keep_default_na=False)
    assert rows["intervention"].str.startswith("Trust=(Ad: none -> ").any()
    assert "40 pending" in advise(pd.concat([trials, rows]), *flags)
    rule = "Trust=(Ad: none -> high, reviews -> low)"
    done = trials.head(3).assign(Ad="none", Trust="high", intervention=rule.upper())
    advise(pd.concat([trials, done]), *flags)
    assert table("report").set_index("intervention")["trials"][rule] == 3


def test_a_payoff_for_a_state_yet_to_occur_says_how_to_declare_it(advise):
    assert "'Buy: no, yes, twice'" in advise(
        campaign(60), "--payoff", "yes=1,twice=2", target="Buy", status=2
    )


@pytest.mark.parametrize("seed", "01")
def test_of_tied_arms_the_simplest_is_named(advise, seed):
    printed = advise(
        campaign(600), "--interventions", "up-to:2", "--nodes", "Ad,Trust", "--seed", seed, "--trust", "graph"
    )
    assert "Stop and choose Trust=high:" in printed
    assert "Trust=high ties with 2 other arms" in printed


def test_a_fault_that_is_allowed_for_is_never_called_agreement(advise):
    # Through the graph both arms are equal. Their own means are 0.65 and 0.35, in too few rows for a finding.
    rows = [
        (ad, trust, buy)
        for ad, bought in (("reviews", 13), ("none", 7))
        for trust in ("low", "high")
        for buy in ["yes"] * bought + ["no"] * (20 - bought)
    ]
    trials = pd.DataFrame(rows, columns=["Ad", "Trust", "Buy"])
    printed = advise(trials, "--forced", "Ad", "--out", "out", graph="Ad -> Trust -> Buy")
    assert np.ptp(table("report")["mean"]) > 0.1
    for text in (printed, Path("out/report.html").read_text(encoding="utf-8")):
        assert re.search("hint at this fault.* Buy also depends on Ad", text)
        assert "agree with" not in text


def test_the_graph_is_repeated_with_its_hidden_causes(advise):
    assert "; Trust <-> Buy." in advise(campaign(20), graph=f"{GRAPH}; Trust <-> Buy")


def test_names_that_others_cannot_read_in_bif_go_into_xmlbif():
    import pyagrum
    from pgmpy.readwrite import XMLBIFReader

    trials = campaign(300, forced=["Ad"]).replace({"high": "(0, 10]", "low": "<5 & é"})
    with pytest.warns(CausalGymWarning, match=r"pgmpy or pyAgrum cannot.*'\(0, 10\]'.*ads.bifxml"):
        fit_network(trials, GRAPH, out="ads.bif")
    model = fit_network(trials, GRAPH, out="ads.bifxml")
    for read in (load_network("ads.bifxml"), XMLBIFReader("ads.bifxml").get_model()):
        assert all(read.get_cpds(node) == model.get_cpds(node) for node in model)
    given, theirs = {"Trust": "(0, 10]", "Season": "hiver"}, pyagrum.loadBN("ads.bifxml")
    assert theirs.cpt("Buy")[given][1] == pytest.approx(model.get_cpds("Buy").get_value(Buy="yes", **given))
