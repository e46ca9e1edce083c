"""However a sheet is saved, it gives the clean sheet's trials or an error that names the cause."""

import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from causal_gym import CausalGymError, CausalGymWarning
from causal_gym.sheets.study import Study

from support.sheet_writers import saved
from support.sheets import GRAPH, STATES, agent_for, campaign, recorded

CLEAN = campaign(40)
ROWS = [list(CLEAN.columns), *CLEAN.to_numpy().tolist()]


def text(rows=ROWS, **dialect):
    csv.writer(file := io.StringIO(), **{"lineterminator": "\n"} | dialect).writerows(rows)
    return file.getvalue()


def changed(change, rows=ROWS):
    return [[change(cell, row) for cell in cells] for row, cells in enumerate(rows)]


def workbook(sheets, corner=(0, 0)):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row, cells in enumerate(rows, 1 + corner[0]):
            for column, cell in enumerate(cells, 1 + corner[1]):
                sheet.cell(row, column, None if cell == "" else cell)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("trials.csv", content)
    return file.getvalue()


def with_states(row):
    return [*row[:4], f"{row[4]} = {row[ROWS[0].index(row[4])]}" if row[4] else "(observe)"]


TITLED = [["Spring campaign: Ad, Trust; Buy"], [], *ROWS]
FORMS = {
    **{f"parted by {mark!r}": text(delimiter=mark) for mark in ",;\t|"},
    "aligned with spaces": "".join("   ".join(cell or "{}" for cell in row) + "\n" for row in ROWS),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "Windows line ends": text(lineterminator="\r\n"),
    "old Mac line ends": text(lineterminator="\r"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "a sep= line": "sep=~\n" + text(delimiter="~"),
    "title rows": text(TITLED, delimiter=";"),
    "blank rows": text([ROWS[0], [], *ROWS[1:9], [""] * 5, [" "], *ROWS[9:], [], []]),
    "comments": text([["# exported"], *ROWS[:5], ["# week 2"], *ROWS[5:]]),
    "units": text([ROWS[0], ["", "[level]", "", "(y/n)", ""], *ROWS[1:]]),
    "a fence": f"```csv\n{text()}```\n",
    "a numbered total": text(
        [["id", *ROWS[0]], *([7, *row] for row in ROWS[1:]), ["Total", 40, 40, 40, 17, ""]]
    ),
    "rows between": text(
        [*ROWS[:5], ["Week 2", *[""] * 4], ["# a", " b", " c", " d", " e"], ["---"] * 5, *ROWS[5:]]
    ),
    "the header again in capitals": text([*ROWS[:9], [title.upper() for title in ROWS[0]], *ROWS[9:]]),
    "R's row names": text([ROWS[0], *([n, *row[:4], row[4] or "none"] for n, row in enumerate(ROWS[1:], 1))]),
    "a long note": text([[*row, "called\nred, big, cheap, new, old, late"] for row in ROWS]),
    "a total": text([*ROWS, [], ["Total", "", "", 17, ""]]),
    "the header again": text([*ROWS[:9], ROWS[0], *ROWS[9:]]),
    "extra columns": text([["", *row, "a, b\nc", "same", "same"] for row in ROWS]),
    "trailing separators": text([ROWS[0], *([*row, "", ""] for row in ROWS[1:])]),
    "other order": text([row[::-1] for row in ROWS]),
    "letter case": text(changed(lambda cell, row: cell.upper() if row % 9 == 0 else cell)),
    "stray spaces": text(changed(lambda cell, row: f" {cell}\N{NO-BREAK SPACE}" if row % 2 == 0 else cell)),
    "decomposed accents": text().replace("é", "e\N{COMBINING ACUTE ACCENT}"),
    "states in the interventions": text([ROWS[0], *map(with_states, ROWS[1:])]),
    "and only there": text(
        [ROWS[0], *(["" if r[4] == "Ad" else r[0], *with_states(r)[1:]] for r in ROWS[1:])]
    ),
    "gzip": gzip.compress(text().encode()),
    "zip": zipped(text()),
    "Excel": workbook({"trials": ROWS}),
    "Excel, indented on a second worksheet": workbook(
        {"notes": [["Ad"]], "empty": [], "trials": TITLED}, (3, 2)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_sheets_trials(form):
    clean, study = Study(CLEAN, GRAPH), Study(saved(FORMS[form]), GRAPH)
    assert dict(zip(study.graph.nodes, map(list, study.graph.states), strict=True)) == STATES
    np.testing.assert_array_equal(study.trials.columns, clean.trials.columns)
    np.testing.assert_array_equal(recorded(agent_for("sheet")), clean.trials.columns)


def test_the_clean_sheets_trials_are_its_cells():
    study = Study(CLEAN, GRAPH)
    for node, name in enumerate(study.graph.nodes):
        assert [STATES[name][state] for state in study.trials.states[:, node]] == CLEAN[name].tolist()
        np.testing.assert_array_equal(study.trials.treatments[:, node] > 0, CLEAN["intervention"] == name)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", ["зима", "лето"]), ("cp932", ["ふゆの季節", "夏の季節"]), ("mac_roman", ["été", "forêt"])],
)
def test_known_states_tell_the_code_page(encoding, words):
    frame = CLEAN.replace(dict(zip(STATES["Season"], words, strict=True)))
    agent = agent_for(saved(frame.to_csv().encode(encoding)), STATES | {"Season": words})
    np.testing.assert_array_equal(recorded(agent), recorded(agent_for(CLEAN)))


def study_of(cells, **options):
    rows = [["X", "Y"], *([cell, ["no", "yes"][row % 2]] for row, cell in enumerate(cells))]
    return Study(saved(text(rows, delimiter=";")), "X -> Y", forced=[], **options)


@pytest.mark.parametrize(
    ("cells", "states", "codes"),
    [
        (
            ["1", "1.0", '="1"', "1,0", "10", "2", "0,50", ".5"],
            ("0.5", "1", "2", "10"),
            [1, 1, 1, 1, 3, 2, 0, 0],
        ),
        (["None", "TV", "NONE", "None", ""], ("None", "TV"), [0, 1, 0, 0, -1]),
        (["NA", "EU", "#N/A"], ("EU", "NA"), [1, 0, -1]),
        (["0", "NA", "1"], ("0", "1"), [0, -1, 1]),
        (["TRUE", "?", "False"], ("False", "TRUE"), [1, -1, 0]),
        (["'-5", "\N{MINUS SIGN}5", "'+ve"], ("-5", "+ve"), [0, 0, 1]),
    ],
)
def test_states_from_the_sheet(cells, states, codes):
    study = study_of(cells)
    assert (study.graph.states[0], study.trials.states[:, 0].tolist()) == (states, codes)


def test_a_doubtful_state_is_pointed_out():
    assert "add --missing NA" in study_of(["NA", "low", "high"]).doubts[0]
    assert study_of(["NA", "low", "high"], missing=["NA"]).trials.states[:, 0].tolist() == [-1, 1, 0]
    assert study_of(["0", "1", "-99.0", "NA"], missing=["-99"]).trials.states[:, 0].tolist() == [0, 1, -1, -1]
    assert "add --missing=-99" in study_of(["0", "1", "-99"]).doubts[0]
    assert "1.1 and 1.10" in study_of(["1.1", "1.10"]).doubts[0]
    assert "slip for 'high'" in study_of(["low", "high"] * 20 + ["hihg"]).doubts[0]
    assert not study_of(["low", "high"] * 20 + ["middle"]).doubts


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["yes", "no", "perhaps"], "add --missing perhaps"),
        (["yes", "no", "Y", "N"], "seem to mean the same"),
        (["1,000", "1", "2"], "decimals or thousands"),
        ([f"T{number}" for number in range(1000)], "1,000 different values"),
    ],
)
def test_an_unclear_column_is_refused(cells, message):
    with pytest.raises(CausalGymError, match=message):
        study_of(cells)


def test_states_that_look_like_notes_stay():
    assert study_of(["average", "low", "Total", "Total", "average"]).trials.states[:, 0].tolist() == [
        0,
        1,
        2,
        2,
        0,
    ]


def test_a_blank_column_is_a_hidden_node():
    study = Study(CLEAN.assign(Season=None), f"{GRAPH}; Season -> Ad", target=("Buy", ["yes"]))
    assert study.confounders == {"Season": ("Ad", "Buy")}


def test_a_target_that_is_only_ticked_is_doubted():
    assert "A blank is an outcome" in Study(CLEAN.replace("no", ""), GRAPH, target=("Buy", ["yes"])).doubts[0]


def test_names_in_brackets_are_names():
    names = {"Ad": "[Ca]", "Trust": "[Na]"}
    frame = CLEAN.rename(columns=names).assign(intervention="[Ca]; [Na]")
    assert (Study(frame, "Buy <- [Ca], [Na]").trials.treatments > 0).sum() == 2 * len(frame)


def test_na_that_is_a_gap_in_one_column_is_unclear_in_another():
    with pytest.raises(
        CausalGymError, match=r"missing cells of 'Y', but could be a state of 'X'.*--missing NA"
    ):
        Study(saved("X,Y\nNA,1\nEU,0\nUS,NA\n"), "X -> Y", forced=[])


def test_a_state_that_pandas_reads_as_nan_is_not_taken_for_a_gap():
    CLEAN.replace("hiver", "None").to_csv("trials.csv")
    states, frame = (
        STATES | {"Season": ["été", "None"]},
        pd.read_csv("trials.csv").fillna({"intervention": ""}),
    )
    np.testing.assert_array_equal(recorded(agent_for("trials.csv", states)), recorded(agent_for(CLEAN)))
    with pytest.raises(CausalGymError, match="keep_default_na"):
        agent_for(frame, states)


def test_numbers_and_truths_match_whatever_their_type():
    states = STATES | {"Season": [0.5, 1], "Buy": [False, True]}
    frame = CLEAN.replace({"été": "0,5", "hiver": "1.0", "no": "FALSE", "yes": 1})
    for source in (
        frame,
        saved(workbook({"a": [ROWS[0], *frame.replace("FALSE", False).to_numpy().tolist()]})),
    ):
        np.testing.assert_array_equal(recorded(agent_for(source, states)), recorded(agent_for(CLEAN)))


def test_a_merged_cell_holds_for_all_its_rows():
    book = openpyxl.load_workbook(
        io.BytesIO(workbook({"a": [ROWS[0], *campaign(4, forced=["Ad"]).values]}, (1, 1)))
    )
    book.active.merge_cells("F3:F6")
    book.save("trials.xlsx")
    assert (Study("trials.xlsx", GRAPH).trials.treatments[:, 0] > 0).tolist() == [True] * 4


@pytest.mark.parametrize(
    "cell",
    [
        "Ad; Trust",
        "ad, TRUST",
        "Ad Trust",
        "Ad + Trust",
        "do(Ad=none, Trust=low)",
        "Ad = None and Trust",
        "['Ad', 'Trust']",
    ],
)
def test_ways_to_say_what_was_set(cell):
    agent = agent_for(saved(text([ROWS[0], ["none", "low", "été", "no", cell]])))
    assert recorded(agent).tolist() == [[0, 1, 0, 0, 1, 2, 0, 0]]


@pytest.mark.parametrize("source", [text, lambda rows: workbook({"a": rows})])
def test_all_faulty_rows_are_listed_by_the_sheets_numbers(source):
    rows = [
        ["Title"], [], ROWS[0],
        ["none", "low", "été", "maybe", "Ad"],
        ["none", "low", "été", "no", "Ad"],
        [],
        ["none", "low", "été", "no", "Ad=reviews"],
        ["", "low", "été", "no", "Ad"],
        ["none", "low", "été", "maybe", "Price"],
    ]  # fmt: skip
    agent = agent_for()
    with pytest.raises(CausalGymError) as refusal:
        agent.record_frame(saved(source(rows)))
    assert [line.strip().partition(". ")[0] for line in str(refusal.value).splitlines()] == [
        "sheet has 4 faulty rows, so no row was recorded.",
        "Rows 4, 9: Node 'Buy' has no state 'maybe'",
        "Row 7: The intervention sets 'Ad' to 'reviews', but the outcome has 'none'.",
        "Row 8: 'Ad' was forced, but its cell is blank.",
        "Row 9: The graph has no node 'Price'",
    ]
    assert agent.n_trials == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (text(delimiter=";") + text(ROWS[1:3]), "Rows 42, 43: The cells have another separator"),
        (text([*ROWS, ROWS[0][::-1]]), "Row 42: This header has the columns in another order"),
        (workbook({"a": ROWS, "b": [["Add", *ROWS[0][1:]], *ROWS[1:]]}), "could each hold"),
        (text().replace("Buy", "Bought"), "no column 'Buy'"),
        (text().replace("intervention", "arm"), "no column 'intervention'.*--forced"),
        (text([[*row, row[0]] for row in ROWS]), "two columns called 'Ad'"),
        (text([*ROWS[:3], [*ROWS[3], "x"]]), "Row 4: There are more cells"),
        (text([[*row, "x"] for row in ROWS]).replace("x\n", '"x\n', 1), "row 1: a quote is never closed"),
        (text([[*row, "x"] for row in ROWS]).replace("x\n", '"x\n', 5).replace('"', "", 1), "row 2: a quote"),
        (workbook({"March": ROWS, "April": ROWS}), "'March', 'April'.*could each hold"),
        (workbook({"a": [["stray"]] * 2 + [[""] * 40 + ["x"]]}, (1_000_000, 0)), "reaches to cell AO1000003"),
        (workbook({"a": ROWS})[:2000], "damaged"),
        (gzip.compress(text().encode())[:-30], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_a_faulty_sheet_is_refused_for_its_cause(content, message):
    with pytest.raises(CausalGymError, match=message):
        agent_for(saved(content))


def test_a_blank_intervention_beside_a_word_for_observation_is_doubted():
    with pytest.warns(CausalGymWarning, match="In 1 row the intervention is blank"):
        agent_for(saved(text([ROWS[0], [*ROWS[1][:4], "none"], [*ROWS[1][:4], ""]])))


@settings(max_examples=150)
@given(
    st.integers(0, 300),
    st.integers(0, 8),
    st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b"=", b"{"]),
)
def test_a_damaged_sheet_never_crashes(position, length, inserted):
    content = text(ROWS[:10]).encode()
    try:
        study = Study(saved(content[:position] + inserted + content[position + length :]), GRAPH)
    except CausalGymError:
        return
    assert 7 <= len(study.trials) <= 11
