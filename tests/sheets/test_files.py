"""Workbooks, the files of statistical programs, and files that are damaged or too large."""

import gzip
import io
import os
import re
import struct
import sys
import threading
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from agents import advise
from causal_gym import CausalGymError
from causal_gym.sheets.sheet import read_sheet

from support import r_writer
from support.real import TRIALS, real
from support.sheet_writers import (
    FRAMES,
    GRIDS,
    archive,
    ods,
    r_frame,
    r_texts,
    saved,
    text,
    through_file,
    xlsb,
    xlsx,
)

ROWS = [["Ad", "Buy"], ["a", "yes"], ["b", "no"]]


def cells(content, title="Ad"):
    column = read_sheet(saved(content), list(dict.fromkeys([title, "Buy"])), []).columns[title]
    return [column.values[code] for code in column.codes]


def rewritten(workbook, change):
    with zipfile.ZipFile(io.BytesIO(workbook)) as old:
        return archive({name: change(old.read(name)) for name in old.namelist()})


def by_xlsxwriter(*values):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ROWS[0])
        for row, value in enumerate(values, 1):
            sheet.write(row, 0, "ab"[row % 2])
            sheet.write_formula(row, 1, "=C1", value=value)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        lambda: xlsx([ROWS[0], ["a", "=C2"], ["b", "=C3"]]),
        lambda: by_xlsxwriter(0, 0),  # It saves 0 unless it is told the value.
        lambda: ods([ROWS[0], *([ad, '<table:table-cell table:formula="of:=[.C2]"/>'] for ad in "ab")]),
    ],
)
def test_formulas_with_no_saved_value_are_named(content):
    with pytest.raises(CausalGymError, match="Rows 2, 3: 'Buy' is a formula with no saved value"):
        advise(saved(content()), "Buy", "yes", forced=["Ad"])


def test_formulas_with_values_are_read():
    assert cells(by_xlsxwriter(0, 1, "yes", "#N/A"), "Buy") == ["0", "1", "yes", "#N/A"]


def test_a_merged_cell_holds_for_all_its_rows():
    spanning = '<table:table-cell office:value-type="string" table:number-rows-spanned="2"><text:p>a</text:p>'
    rows = [
        ["", *ROWS[0]],
        ["", f"{spanning}</table:table-cell>", "no"],
        ["", "<table:covered-table-cell/>", "no"],
    ]
    assert cells(ods([*rows, ["", "", "no"]])) == ["a", "a", ""]


def test_a_header_of_two_merged_rows_is_one_header():
    def merge(sheet):
        for cells in ("A1:A2", "B1:B2", "C1:D1"):
            sheet.merge_cells(cells)

    assert cells(xlsx([[*ROWS[0], "Name"], ["", "", "first", "last"], *ROWS[1:]], change=merge)) == ["a", "b"]


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_stray_bytes_do_not_garble_the_rest(mark):
    content = mark + "Ad,Buy\ncafé crème,yes\n".encode() + "café crème,no\n".encode("cp1252")
    assert cells(content) == ["café crème"] * 2


CODED = pd.DataFrame({"Ad": [2.0, 1.0, np.nan, 7.0], "Buy": np.float32([0.1, 0.1, 1, 1])})


def r_numbers(values, **attributes):
    return r_writer.vector(14, len(values), np.array(values, ">f8").tobytes(), attributes)


def labelled_in_r(labels):
    codes = r_numbers(list(labels), names=r_writer.texts(labels.values()))
    column = r_numbers(CODED["Ad"], labels=codes, **{"class": r_writer.texts(["haven_labelled"])})
    return r_writer.rds(r_frame({"Ad": column, "Buy": r_numbers([0.1, 0.1, 1, 1])}))


LABELLED = {
    "Stata": lambda labels: through_file(lambda path: CODED.to_stata(path, value_labels={"Ad": labels})),
    "SPSS": lambda labels: through_file(
        lambda path: pyreadstat.write_sav(
            CODED.astype(float).round(3), path, variable_value_labels={"Ad": labels}
        )
    ),
    "R": labelled_in_r,
}


@pytest.mark.parametrize("kind", LABELLED)
def test_value_labels_are_kept(kind):
    content = LABELLED[kind]({1: "old", 2: "new"})
    assert (cells(content), cells(content, "Buy")) == (["new", "old", "", "7"], ["0.1", "0.1", "1", "1"])
    assert cells(LABELLED[kind]({1: "same", 2: "same", 7: "odd"})) == ["same (2)", "same (1)", "", "odd"]


def test_the_types_of_r():
    lost = -(2**31)
    factor = {"levels": r_writer.texts(["old", "new"]), "class": r_writer.texts(["factor"])}
    long_ids = struct.unpack(">3d", struct.pack(">3q", 2**60 + 1, -(2**63), 3))
    columns = {
        "Ad": r_writer.vector(13, 3, r_writer.integers(2, lost, 1), factor),
        "Buy": r_writer.vector(10, 3, r_writer.integers(1, 0, lost)),
        "day": r_numbers([0, 31, np.nan], **{"class": r_writer.texts(["Date"])}),
        "id": r_numbers(long_ids, **{"class": r_writer.texts(["integer64"])}),
        "matrix": r_numbers(range(6)),
    }
    assert [cells(r_writer.rds(r_frame(columns)), title) for title in list(columns)[:4]] == [
        ["new", "", "old"], ["TRUE", "FALSE", ""],
        ["1970-01-01", "1970-02-01", ""], [str(2**60 + 1), "", "3"],
    ]  # fmt: skip


def test_of_several_data_frames_the_one_with_the_columns_is_read():
    assert cells(r_writer.rda(other=r_texts([["x"], ["1"]]), trials=r_texts(ROWS))) == ["a", "b"]
    with pytest.raises(CausalGymError, match=r"'pilot', 'main'.*could each hold"):
        cells(r_writer.rda(pilot=r_texts(ROWS), main=r_texts(ROWS)))
    with pytest.raises(CausalGymError, match="no data frame"):
        cells(r_writer.rda(words=r_writer.texts(["a"])))


@pytest.mark.parametrize(("kind", "package"), [("SPSS", "pyreadstat"), ("Parquet", "pyarrow")])
def test_a_missing_reader_names_its_extra(kind, package, monkeypatch):
    content = FRAMES[kind](ROWS)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(CausalGymError, match=rf"{kind}.*{package}.*\[sheets\]"):
        cells(content)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="There are no named pipes")
def test_a_pipe_is_read_once():
    os.mkfifo("pipe")
    rows = [[*own, how] for own, how in zip(ROWS, ["intervention", "Ad", "Ad"], strict=True)]
    threading.Thread(target=Path("pipe").write_bytes, args=[text(rows)], daemon=True).start()
    assert advise("pipe", "Buy", "yes").rows == {"used": 2}


def with_far_cell():
    workbook = xlsx(ROWS, change=lambda sheet: sheet.cell(1_000_000, 16_000, "x"))
    return rewritten(workbook, lambda own: re.sub(b"<dimension[^>]*>", b"", own))


def with_date(number, style):
    return xlsx(ROWS, change=lambda sheet: setattr(sheet.cell(2, 3, number), "number_format", style))


def with_flag(offset, value):
    """A zip file with one field of its directory changed."""
    content = bytearray(archive({"trials.csv": text(ROWS)}))
    content[content.index(b"PK\1\2") + offset] = value
    return bytes(content)


REPEATED = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="{}"/>'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_far_cell, "reaches to cell WQJ1000000"),
        (lambda: ods([*ROWS, [REPEATED.format(10**9)]]), "reaches to cell"),
        (lambda: xlsb([[""] * 1000 + ["x"]], first_row=10**6), "reaches to cell ALM1000001"),
        (lambda: with_date(-1e15, "yyyy-mm-dd"), "Row 2 .* too large"),
        (lambda: with_date(1e15, "[h]:mm:ss"), "Row 2 .* too large"),
        (lambda: with_flag(8, 1), "password.*encrypted"),
        (lambda: with_flag(10, 9), "compression method"),
        (lambda: gzip.compress(b"a" * 2**23), "a line that is longer than the limit"),
        (lambda: gzip.compress(b"\n" * (2**25 + 1)), "limit of 33,554,432 lines"),
        (lambda: b"," * 100_000, "limit of 32,768 cells"),
        (
            lambda: r_writer.rds(r_writer.vector(19, 2**22, r_writer.integers(254) * 2**22)),
            "2,097,152 R objects",
        ),
    ],
)
def test_an_oversized_or_locked_file_is_refused_quietly(content, message, capfd):
    with pytest.raises(CausalGymError, match=message):
        cells(content())
    assert not capfd.readouterr().err


def test_a_vast_negative_number_is_only_a_number():
    assert cells(with_date(-1e15, '0.00 "days"')) == ["a", "b"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", GRIDS | FRAMES)
def test_a_damaged_file_gives_its_cells_or_our_error(kind):
    rng, whole, outcomes = np.random.default_rng(0), (GRIDS | FRAMES)[kind](ROWS), set()
    for size in (len(whole), *rng.integers(len(whole), size=10), *[len(whole)] * 30):
        content = np.frombuffer(whole, np.uint8)[:size].copy()
        if outcomes and size == len(whole):
            content[rng.integers(size, size=2)] = rng.integers(256, size=2)
        try:
            outcomes.add(type(read_sheet(saved(content.tobytes()), ROWS[0], [])))
        except CausalGymError:
            outcomes.add(CausalGymError)
    assert len(outcomes) == 2 or kind in ("csv", "semicolons")


@real
@pytest.mark.parametrize(
    ("name", "title", "n_rows"),
    [("nsw_mixtape.dta", "treat", 445), ("jobs.RData", "treat", 899)],
)
def test_published_trials_have_the_sizes_that_their_papers_give(name, title, n_rows):
    assert len(read_sheet(TRIALS / name, [title], []).columns[title].codes) == n_rows
