"""Every row that is written is accounted for, under its own reason."""

from collections import Counter

import numpy as np
import pytest

from agents import ValueOfInformationAgent, advise
from causal_gym import CausalGymWarning, Problem
from causal_gym.cli import main

from support.sheet_writers import FRAMES, GRIDS, WORKBOOKS, saved, text

HEADER = ["Ticket", "Ad", "Buy"]
START = [[f"S{n}", ad, buy] for n, (ad, buy) in enumerate(zip("aabb", ("yes", "no") * 2, strict=True))]


def random_rows(rng, *, is_grid):
    """A header and rows, with the fate of each. The fates are known from how the rows were made."""
    rows, fates = [HEADER, *START], ["used"] * len(START)
    for number in range(rng.integers(40)):
        ticket, ad, buy = f"T{number}", str(rng.choice(["a", "b"])), str(rng.choice(["yes", "no"]))
        options = [
            ("used", [ticket, ad, buy]),
            ("used", [f"# {number}", ad, buy]),
            ("used", [f"Total {number} Ltd", ad, buy]),
            ("pending", [ticket, ad, ""]),
            ("pending", [ticket, ad, str(rng.choice(["pending", "TBD", "Running...", "en attente"]))]),
            ("failed", [ticket, ad, "#DIV/0!"]),
            ("repeated", START[number % len(START)]),
            ("blank", [ticket, "", ""]),
        ]
        if is_grid:
            options += [("blank", ["", "", ""]), ("comment", ["# second week"]), ("repeated header", HEADER)]
            options += [("units, total or note", ["Total", "", str(100 + number)])]
        fate, row = options[rng.integers(len(options))]
        rows, fates = [*rows, row], [*fates, fate]
    titles = [["Spring test"], [""]][: rng.integers(3) * is_grid]
    return [*titles, *rows, ["last", "a", "no"]], Counter(
        [*fates, "used", *["above the header"] * len(titles)]
    )


def advice_on(content, **options):
    return advise(saved(content), "Buy", "yes", forced=["Ad"], **options)


@pytest.mark.filterwarnings("ignore::causal_gym.CausalGymWarning")
@pytest.mark.parametrize("kind", GRIDS | FRAMES)
@pytest.mark.parametrize("seed", range(6))
def test_the_rows_accounted_for_are_the_rows_written(kind, seed):
    rows, fates = random_rows(np.random.default_rng([seed, *kind.encode()]), is_grid=kind in GRIDS)
    advice = advice_on((GRIDS | FRAMES)[kind](rows), id_column="Ticket")
    assert (advice.rows, sum(advice.rows.values())) == (fates, len(rows) - 1)
    assert advice.report["trials"].sum() == fates["used"]
    agent = ValueOfInformationAgent(Problem("Ad -> Buy", {"Ad": ["a", "b"], "Buy": ["no", "yes"]}))
    assert agent.record_frame("sheet", forced=["Ad"], id_column="Ticket") == fates


def test_the_commands_say_what_became_of_the_rows(capsys):
    rows = [["Spring test"], HEADER, *START, [], ["T", "a", "pending"], ["Total", "", "2"]]
    reasons = "3 skipped (above the header: 1; blank: 1; units, total or note: 1)"
    main(["advise", saved(text(rows)), "--forced", "Ad", "--target", "Buy=yes"])
    assert f"8 rows besides its header: 4 used, 1 pending and {reasons}" in " ".join(
        capsys.readouterr().out.split()
    )
    main(["fit", "sheet", "--forced", "Ad", "--graph", "Ad -> Buy", "--out", "fit.bif"])
    assert f"8 rows besides its header: 5 used and {reasons}" in " ".join(capsys.readouterr().out.split())
    main(["advise", saved(text([HEADER, *START])), "--forced", "Ad", "--target", "Buy=yes"])
    assert "4 rows besides its header, and all are used" in " ".join(capsys.readouterr().out.split())


def test_totals_of_zero_and_ids_in_two_arms_are_counted():
    rows = [
        [*HEADER, "n"],
        *([*own, 5] for own in START),
        ["z", "a", "no", 0],
        *(["x", ad, "no", 1] for ad in "ab"),
    ]
    advice = advice_on(text(rows), count="n", id_column="Ticket")
    assert advice.rows == {"used": 4, "count of zero": 1, "id in two arms": 2}


@pytest.mark.parametrize("arm", ["Ad", "average", "Total Care", "# 2"])
def test_an_arm_may_have_a_name_that_looks_like_no_trial(arm):
    rows = [["Ad", "Buy"], *([ad, buy] for ad in (arm, "other") for buy in ("Buy", "No buy", ""))]
    assert advise(saved(text(rows)), "Buy", "Buy", forced=["Ad"]).rows == {"used": 4, "pending": 2}


def test_subtotals_and_banners_are_no_arms():
    rows = [["Ad", "Buy"], ["a", 1], ["a", 0], ["a Total", 1], ["Second wave"], ["b", 1], ["Gesamt", 2]]
    book = WORKBOOKS["xlsx"](rows, change=lambda sheet: sheet.merge_cells("A5:B5"))
    assert advise(saved(book), "Buy", forced=["Ad"]).rows == {
        "used": 3,
        "comment": 1,
        "units, total or note": 2,
    }


def test_a_row_that_was_struck_out_is_a_comment():
    rows = [own[1:] for own in (HEADER, *START)] + [["# a", "no"]] * 3
    assert advice_on(text(rows)).rows == {"used": 4, "comment": 3}


@pytest.mark.parametrize(
    "subtitles",
    [
        [["-", "$", ""]],
        [["", "EUR", "y/n"]],
        [["Id", "What did the visitor pay?", "Did the visitor buy it?"], ['{"a":1}', '{"a":2}', '{"a":3}']],
    ],
)
def test_rows_that_describe_the_columns_are_no_trials(subtitles):
    rows = [HEADER, *subtitles, *([["T", price, buy] for price in (5, 10) for buy in ("yes", "no")] * 5)]
    assert advice_on(text(rows)).rows == {"used": 20, "units, total or note": len(subtitles)}


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_hidden_rows_count_and_are_named(kind):
    advice = advice_on(WORKBOOKS[kind]([HEADER, *START], hidden=[2, 4]))
    assert advice.rows == {"used": 4}
    assert "2 are hidden by a filter" in advice.notes[0]
    agent = ValueOfInformationAgent(Problem("Ad -> Buy", {"Ad": ["a", "b"], "Buy": ["no", "yes"]}))
    with pytest.warns(CausalGymWarning, match="Rows 3, 5: hidden"):
        agent.record_frame("sheet", forced=["Ad"])
