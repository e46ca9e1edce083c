"""Missing cells, pending rows, ids and repeats."""

import itertools
import json
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import betaln

from agents import ValueOfInformationAgent
from causal_gym import CausalGymError, CausalGymWarning, Problem, Soft

from support import DATA
from support.sheets import ARMS, REWARDS, STATES, agent_for, campaign, recorded

pytestmark = pytest.mark.filterwarnings("ignore:The prior, more", "ignore:.*missing \\(")
DEVIATIONS = 3.29  # in the width of a 90 % interval


def without(trials, node, chances, seed=1):
    lost = (np.random.default_rng(seed).random(len(trials)) < chances) & (trials["intervention"] != node)
    return trials.assign(**{node: trials[node].mask(lost)})


def errors(report, truth=REWARDS):
    return np.abs(report["mean"] - truth) / (report["high"] - report["low"]) * DEVIATIONS


def test_the_posterior_equals_a_sum_over_all_fillings():
    """With flat priors, each filling of a chain X -> M -> Y has a weight and a mean in closed form."""
    rows = [
        (0, 0, 0),
        (0, 0, 0),
        (1, 1, 1),
        (1, 1, 1),
        (1, None, 0),
        (0, None, 1),
        (None, None, 1),
        (None, 1, None),
    ]
    rows += [(1, None, 1), (1, None, 1), (None, 0, 0)]
    gaps, total, means = [(i, j) for i, row in enumerate(rows) for j in range(3) if row[j] is None], 0, 0
    for values in itertools.product((0, 1), repeat=len(gaps)):
        filled = np.array(rows, dtype=float)
        filled[tuple(zip(*gaps, strict=True))] = values
        x, m, y = filled.astype(int).T
        tables = [np.bincount(cells, minlength=4).reshape(2, 2) + 1 for cells in (x, 2 * x + m, 2 * m + y)]
        weight = np.exp(sum(betaln(*table.T).sum() for table in tables))
        of_m, of_y = (table / table.sum(axis=1, keepdims=True) for table in tables[1:])
        total, means = total + weight, means + weight * np.append(of_m @ of_y[:, 1], of_y[:, 1])
    arms = [{node: state} for node in "XM" for state in (0, 1)]
    problem, estimates = Problem("X -> M -> Y", dict.fromkeys("XMY", (0, 1)), interventions=arms), []
    for seed in range(50):
        agent = ValueOfInformationAgent(problem, seed=seed, prior="flat")
        agent.record_frame(pd.DataFrame(rows, columns=list("XMY")), None)
        estimates.append(agent.report(draws=10)["mean"])
    margins = 4 * np.std(estimates, axis=0, ddof=1) / np.sqrt(len(estimates))
    assert (np.abs(np.mean(estimates, axis=0) - means / total) < margins).all()
    assert margins.max() < 0.02


@pytest.mark.parametrize(("node", "reason", "state"), [("Trust", "Buy", "no"), ("Buy", "Trust", "low")])
def test_gaps_that_depend_on_another_node_bias_nothing(node, reason, state):
    full = campaign(6000)
    holed = without(full, node, 0.7 * (full[reason] == state))
    agent = agent_for(holed)
    with pytest.warns(CausalGymWarning, match=f"cells are missing \\([\\d,]+ of {node}\\)"):
        report = agent.report()
    assert errors(report, agent_for(full).report()["mean"]).max() < 2
    assert agent.check_graph().empty
    own = holed.dropna().query("intervention == 'Ad' and Ad == 'none'")
    assert abs((own["Buy"] == "yes").mean() - REWARDS[0]) > 0.08, "Dropping the rows should have been biased."


def test_gaps_widen_the_intervals_of_arms_that_depend_on_them():
    full = campaign(3000, forced=["Ad"])
    widths = [
        own["high"] - own["low"]
        for own in (agent_for(one).report() for one in (full, without(full, "Trust", 0.8)))
    ]
    assert (widths[1] / widths[0]).round().tolist() == [1, 1, 2, 2]


def test_cells_that_copy_each_other_are_filled_together():
    """Drawn one at a time, neither could ever change, and both would keep their random starts."""
    full = campaign(3000, forced=["Ad"])
    holed = without(full, "Trust", 0.7 * (full["Buy"] == "no"))
    graph, states = "Ad -> Trust -> Copy -> Buy; Season -> Buy", STATES | {"Copy": STATES["Trust"]}
    assert errors(agent_for(holed.assign(Copy=holed["Trust"]), states, graph=graph).report()).max() < 3


def test_a_soft_table_weighs_the_filling():
    """The arm makes trust high nine times in ten, so that its purchases are credited to high trust."""
    pool, soft = campaign(8000, forced=["Trust"]), {"Trust": Soft({"high": 0.9, "low": 0.1})}
    mixed = pd.concat([pool.query("Trust == 'high'")[:2700], pool.query("Trust == 'low'")[:300]])
    trials = pd.concat([campaign(200, 5), mixed.assign(Trust=None, intervention=[soft] * 3000)])
    report = agent_for(trials).report()
    assert errors(report).max() < 3
    assert report["high"][2] - report["low"][2] < 0.08


def test_a_missing_edge_is_found_and_mended_through_gaps():
    full = campaign(6000, direct=0.2)
    agent = agent_for(without(full, "Trust", 0.5 * (full["Buy"] == "no")))
    with pytest.warns(CausalGymWarning, match="Buy also depends on Ad"):
        assert errors(agent.report(), np.add(REWARDS, [0, 0.2, 0.1, 0.1])).max() < 3


def test_a_blank_that_cannot_matter_changes_nothing():
    graph, states = "Ad -> Trust -> Buy -> Review; Season -> Buy", STATES | {"Review": [0, 1]}
    full = campaign(300).assign(Review=np.arange(300) % 2)
    reports = [agent_for(one, states, graph=graph).report() for one in (full, without(full, "Review", 0.1))]
    pd.testing.assert_frame_equal(*reports)


def test_the_order_of_rows_with_gaps_does_not_matter():
    holed = without(campaign(200), "Trust", 0.3)
    pd.testing.assert_frame_equal(agent_for(holed).report(), agent_for(holed[::-1]).report())


def test_a_node_that_is_never_seen_leaves_its_arms_in_doubt():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CausalGymWarning)
        report = agent_for(campaign(1000, forced=["Ad"]).assign(Trust=None)).report()
    assert errors(report)[:2].max() < 3
    assert (report["high"] - report["low"])[2:].min() > 0.3


def waiting(state, count):
    return pd.DataFrame(
        {"Ad": [state] * count, "Trust": None, "Season": "été", "Buy": None, "intervention": "Ad"}
    )


@pytest.mark.parametrize("state", STATES["Ad"])
def test_suggestions_avoid_what_is_pending(state):
    agent = agent_for(pd.concat([campaign(20, forced=["Ad"]), waiting(state, 200)]), arms=ARMS[:2])
    assert agent.n_trials == 20
    assert Counter(arm["Ad"] for arm in agent.suggest_batch(50))[state] <= 5


def test_a_finished_trial_answers_a_pending_one():
    agent = agent_for(pd.concat([waiting("none", 3), waiting("reviews", 2)]))
    agent.record({"Ad": "none"}, {"Trust": np.nan, "Season": "été", "Buy": "no"})
    assert (agent.n_trials, agent._beliefs().pending.tolist()) == (1, [2, 2, 0, 0])


def test_with_ids_a_grown_sheet_counts_each_row_once():
    full = campaign(60, forced=["Ad"]).assign(ID=np.arange(60))
    early = full[:40].assign(
        Buy=full["Buy"].where(full["ID"] < 20), Trust=full["Trust"].where(full["ID"] < 30)
    )
    agent = agent_for(early, id_column="id")
    assert (agent.n_trials, len(agent._experiment.trials.pending)) == (30, 10)
    agent.save("evidence.json")
    agent = ValueOfInformationAgent.load("evidence.json", agent.problem, seed=0)
    full.to_csv("trials.csv")
    for source in (full.astype({"ID": float}), "trials.csv", early):
        agent.record_frame(source, id_column="id")
        agent.save("evidence.json")
    for one in (agent, ValueOfInformationAgent.load("evidence.json", agent.problem, seed=0)):
        assert (one.n_trials, len(one._experiment.trials.pending)) == (60, 0)
        pd.testing.assert_frame_equal(one.report(), agent_for(full).report())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda trials: trials.assign(Season="été"), "recorded with other values"),
        (lambda trials: trials.assign(intervention="Season"), "recorded with other values"),
        (lambda trials: trials.assign(id=99), "Rows that differ have the same id"),
        (lambda trials: trials.assign(id=trials["id"].mask(trials.index == 3)), "Row 3: The id is blank"),
    ],
)
def test_an_id_cannot_stand_for_two_trials(spoil, message):
    agent = agent_for(trials := campaign(10).assign(id=range(10)), id_column="id")
    with pytest.raises(CausalGymError, match=message):
        agent.record_frame(spoil(trials), id_column="id")
    np.testing.assert_array_equal(recorded(agent), recorded(agent_for(trials)))


SHEET = campaign(300)
REPEATS = {
    "again": (SHEET[:4], SHEET[:4]),
    "grown": (SHEET[:6], SHEET[:9]),
    "grown at the top": (SHEET[200:], SHEET),
    "overlapping": (SHEET[:200], SHEET[150:]),
    "shuffled": (SHEET, SHEET.sample(frac=1, random_state=0)),
    "sorted": (SHEET.sort_values(list(SHEET)), SHEET.sort_values(list(SHEET))),
}


@pytest.mark.parametrize("how", REPEATS)
def test_without_ids_a_repeat_warns_and_still_counts(how):
    first, second = REPEATS[how]
    agent_for(first).save("evidence.json")
    for agent in (agent_for(first), ValueOfInformationAgent.load("evidence.json", agent_for().problem)):
        with pytest.warns(CausalGymWarning, match="repeat trials.*id_column"):
            agent.record_frame(second)
        assert agent.n_trials == len(first) + len(second)


def test_a_sheet_whose_blanks_were_filled_in_is_a_repeat():
    with pytest.warns(CausalGymWarning, match="repeat trials"):
        agent_for(without(SHEET[:100], "Buy", 0.4)).record_frame(SHEET)


@pytest.mark.parametrize("size", [1, 5, 200])
def test_new_batches_are_not_taken_for_repeats(size):
    agent = agent_for()
    for seed in range(40):  # Warnings are errors.
        batch = campaign(size, seed, forced=["Ad"])
        agent.record_frame(batch.sort_values(list(batch)) if seed % 2 else batch)
    assert agent.n_trials == 40 * size


def test_ids_survive_being_saved_as_numbers_and_do_not_hide_a_repeat():
    SHEET.assign(id=[f"{row:04}" for row in SHEET.index]).to_csv("padded.csv")
    SHEET.assign(id=SHEET.index.astype(float)).to_csv("floats.csv")
    agent = agent_for("padded.csv", id_column="id")
    agent.record_frame("floats.csv", id_column="id")
    assert agent.n_trials == len(SHEET)
    with pytest.warns(CausalGymWarning, match="repeat trials"):
        agent_for(SHEET).record_frame("floats.csv", id_column="id")


def test_agents_that_share_a_file_keep_each_others_ids():
    agent_for().save("evidence.json")
    first, second, third = (
        ValueOfInformationAgent.load("evidence.json", agent_for().problem) for _ in range(3)
    )
    first.record_frame(pd.concat([SHEET[:5], waiting("none", 1)]).assign(id=range(6)), id_column="id")
    second.record_frame(SHEET[5:10].assign(id=range(6, 11)), id_column="id")
    third.record_frame(SHEET[5:10].assign(id=range(5)), id_column="id")
    first.save("evidence.json"), second.save("evidence.json")
    with pytest.raises(CausalGymError, match="another trial with the id"):
        third.save("evidence.json")
    both = ValueOfInformationAgent.load("evidence.json", first.problem)
    assert (both.n_trials, both._experiment.trials.pending.ids.tolist()) == (10, ["5"])


def test_version_2_loads():
    agent = ValueOfInformationAgent.load(DATA / "evidence_v2.json", agent_for().problem)
    assert recorded(agent).tolist() == [
        [0, 1, 0, 0, 1, 0, 0, 0],
        [1, -1, 1, 1, 0, 3, 0, 0],
        [1, 0, 1, 1, 2, 0, 0, 0],
    ]
    assert agent._experiment.trials.pending.ids.tolist() == ["c"]


@pytest.mark.parametrize("count", [0, 3, 4, 8, 9, 13])
def test_evidence_is_read_in_blocks_or_as_another_program_laid_it_out(count, monkeypatch):
    monkeypatch.setattr("agents.experiments.evidence_file._BLOCK", 4)
    agent, file = agent_for(SHEET[:count]), Path("evidence.json")
    agent.save(file)
    stored = json.loads(own := file.read_text(encoding="utf-8"))
    assert (stored["version"], len(stored["trials"])) == (1, count)
    for text in (
        own,
        json.dumps(stored),
        json.dumps(stored, indent=1),
        json.dumps(stored, indent=1, sort_keys=True),
    ):
        file.write_text(text, encoding="utf-8")
        np.testing.assert_array_equal(
            recorded(ValueOfInformationAgent.load(file, agent.problem)), recorded(agent)
        )
