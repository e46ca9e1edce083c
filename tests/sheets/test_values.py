"""An unfinished outcome is no failure, one arm stays one arm, and two stay two."""

import datetime

import pandas as pd
import pytest

from agents import advise
from causal_gym import CausalGymError
from causal_gym.sheets.study import Study

from support.sheet_writers import saved, text, xlsx


def outcomes(cells, wanted, **options):
    """The advice if both arms have these outcomes."""
    rows = [["Ad", "Buy"], *([ad, cell] for ad in "ab" for cell in cells)]
    return advise(saved(text(rows)), "Buy", wanted, forced=["Ad"], **options)


def arms(cells, graph="Ad -> Buy", write=text):
    """The states of a forced column, the state of each cell, and the notes."""
    rows = [["Ad", "Buy"], *([cell, buy] for buy in ("yes", "no") for cell in cells)]
    study = Study(saved(write(rows)), graph, forced=["Ad"], target=("Buy", ["yes"]))
    states = study.graph.states[0]
    return [states[code] for code in study.trials.states[: len(cells), 0]], " ".join(study.doubts)


@pytest.mark.parametrize(
    "pair", [("yes", "no"), ("pass", "fail"), ("ja", "nein"), ("large", "small"), (1, 0)]
)
@pytest.mark.parametrize(
    ("word", "fate"),
    [
        *((word, "pending") for word in ("pending", "RUNNING", "(tbd)", "in_progress", "läuft", "en cours")),
        *((word, "failed") for word in ("#NAME?", "#NV", "#¡VALOR!", "#Н/Д", "Err:502", "#####")),  # noqa: RUF001
    ],
)
def test_an_unfinished_or_broken_outcome_is_not_a_failure(pair, word, fate):
    advice = outcomes([*pair, word, word], pair[0])
    assert (advice.report["observed"].tolist(), advice.rows) == ([0.5, 0.5], {"used": 4, fate: 4})
    assert any(word in note for note in advice.notes)


@pytest.mark.parametrize(
    "pair", [("yes", "no"), ("Oui", "Non"), ("passed", "failed"), ("WAHR", "FALSCH"), (1, 0)]
)
def test_a_third_word_beside_yes_and_no_must_be_settled(pair):
    cells = [*pair, "see notes", "see notes"]
    with pytest.raises(CausalGymError, match=r"--missing 'see notes'.*--graph"):
        outcomes(cells, pair[0])
    assert outcomes(cells, pair[0], missing=["see notes"]).report["observed"].tolist() == [0.5, 0.5]
    declared = f"Ad -> Buy; Buy: {pair[0]}, {pair[1]}, see notes"
    assert outcomes(cells, pair[0], graph=declared).report["observed"].tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["walking", "running", "sitting", "lying"], {}),
        (["click", "open", "none", "bounce"], {}),
        (["won", "lost", "draw", "void"], {}),
        ([1, 0, 2, "3+"], {}),
        (["#gold", "#1", "#2!", "#3?"], {}),
        (["running", "done", "dead", "gone"], {}),
        (["yes", "no", "pending", "later"], {"graph": "Ad -> Buy; Buy: yes, no, pending, later"}),
    ],
)
def test_an_outcome_of_several_states_keeps_them_all(cells, options):
    assert outcomes(cells, cells[0], **options).report["observed"].tolist() == [0.25, 0.25]


def test_a_state_that_no_payoff_names_is_pointed_out():
    advice = outcomes(["large", "small", "unclear"], None, payoff={"large": 50, "small": 10})
    assert any("'unclear', which pays nothing" in note for note in advice.notes)


def test_an_outcome_of_a_trial_that_still_runs_is_pointed_out():
    frame = pd.DataFrame({"Ad": ["a", "b"], "Buy": [1, 0], "Status": ["done", "running"]})
    assert "Row 1: the status says" in Study(frame, None, forced=["Ad"], target=("Buy", [1])).doubts[0]


def test_countries_are_no_yes_and_no():
    frame = pd.DataFrame({"Ad": ["a", "b", "a"], "Land": ["NO", "SI", "DE"], "Buy": [0, 1, 1]})
    assert len(Study(frame, "Ad, Land -> Buy", forced=["Ad"], target=("Buy", [1])).sketch.states["Land"]) == 3


def test_pending_may_be_a_state_of_another_column():
    frame = pd.DataFrame({"Ad": ["a", "b", "a"], "Visa": ["pending", "granted", "refused"], "Buy": [0, 1, 1]})
    study = Study(frame, "Ad, Visa -> Buy", forced=["Ad"], target=("Buy", [1]))
    assert "pending" in study.sketch.states["Visa"]
    assert "--missing pending" in study.doubts[0]


@pytest.mark.parametrize("wanted", ["TRUE", "wahr", True, None])
def test_true_is_true_in_any_language(wanted):
    advice = outcomes(["TRUE", "WAHR", "VRAI", "FALSCH"], wanted)
    assert advice.report["observed"].tolist() == [0.75, 0.75]


def test_a_formula_in_place_of_its_value_is_refused():
    with pytest.raises(CausalGymError, match="formula"):
        outcomes(['=IF(C2>0,"yes","no")', '=IF(C3>0,"yes","no")'], "yes")


@pytest.mark.parametrize(
    "cells",
    [
        ("10%", "0.1", "10 %", "10,0%"),
        ("$5", "5", "$5.00", "5 USD"),
        ("$1,000", "1000"),
        ("1.000,50 €", "€1,000.50"),
        ("1000", "1,000", "1 000"),
        ("09:00", "9:00", "9:00:00", "9 AM"),
        ("13:30", "1:30 p.m."),
        ("3-5", "5-Mar", "3 - 5"),
        ("3-5", "03. Mai"),
        ("10-20", "Oct-20"),
        ("1/2", "2-Jan"),
        ("2025-03-05", "2025-03-05 00:00:00", "3/5/2025"),
        ("007", "7"),
        ("5 mg", "5mg", "5,0 mg"),
        ("CHF 5", "CHF 5.00", "5"),
        ("10% off", "10 % off"),
    ],
)
def test_one_arm_stays_one(cells):
    states, notes = arms([cells[0], *cells, "other"])
    assert states == [cells[0]] * (len(cells) + 1) + ["other"]
    assert "read as one state" in notes


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("7%", 0.07),
        ("9:30", datetime.time(9, 30)),
        ("50:50", datetime.timedelta(hours=50, minutes=50)),
        ("3-5", datetime.date(2025, 3, 5)),
        ("10-20", datetime.date(2020, 10, 1)),
        ("£2.50", 2.5),
    ],
)
def test_what_a_workbook_made_of_a_cell_is_that_cell(typed, stored):
    assert arms([typed, stored, "other"], write=xlsx)[0] == [typed, typed, "other"]
    assert arms([stored], f'Ad -> Buy; Ad: other, "{typed}"', xlsx)[0] == [typed]


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        (["$5", "€5", "5%"], ""),
        (["$1", "$1,000"], ""),
        (["9 am", "9 pm"], ""),
        (["3-5", "5-3", "3/5"], ""),
        (["3/5/2025", "5/3/2025"], ""),
        (["Vero", "Sand"], ""),
        (["v1.1", "v1.10"], ""),
        (["pending", "running"], ""),
        (["01", "001", "1"], "leading zeros"),
        (["5", "5%"], "kept as two states"),
        (["13-20", "5-Mar"], "turned into a date"),
    ],
)
def test_two_arms_stay_two(cells, note):
    states, notes = arms(cells)
    assert (states, note in notes, bool(notes)) == (cells, True, bool(note))


@pytest.mark.parametrize("cells", [["$5", "€5", "5"], ["3-5", "5-3", "5-Mar"]])
def test_an_arm_that_could_be_either_of_two_is_refused(cells):
    with pytest.raises(CausalGymError, match="some may be one value"):
        arms(cells)


def test_a_declared_arm_is_never_lost():
    with pytest.raises(CausalGymError, match="some arm would be lost"):
        arms(["A", "B"], "Ad -> Buy; Ad: old, new, newest")
