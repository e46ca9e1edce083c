"""Rows as the files that people keep. Each writer takes a list of rows, and returns the bytes."""

import csv
import gzip
import io
import struct
import tempfile
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import openpyxl
import pandas as pd
import pyreadstat
import xlwt

from . import r_writer


def archive(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as own:
        for name, content in members.items():
            own.writestr(name, content)
    return file.getvalue()


def text(rows, **dialect):
    csv.writer(file := io.StringIO(), **dialect).writerows(rows)
    return file.getvalue().encode()


def xlsx(rows, hidden=(), change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row, cells in enumerate(rows, 1):
        for column, cell in enumerate(cells, 1):
            book.active.cell(row, column, None if cell == "" else cell)
    for row in hidden:
        book.active.row_dimensions[row + 1].hidden = True
    change(book.active)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(rows, hidden=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("trials")
    for row, cells in enumerate(rows):
        sheet.row(row).hidden = row in hidden
        for column, cell in enumerate(cells):
            if cell == "#DIV/0!":
                sheet.row(row).set_cell_error(column, cell)
            elif cell != "":
                sheet.write(row, column, cell)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xlsb(rows, hidden=(), first_row=0):
    """From Microsoft's description, [MS-XLSB]."""

    def number(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)

    def record(kind, content=b""):
        return number(kind) + number(len(content)) + content

    def wide(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    body = record(148, struct.pack("<4I", 0, len(rows), 0, 9)) + record(145)
    for row, cells in enumerate(rows, first_row):
        body += record(0, struct.pack("<IIHBBBI", row, 0, 300, 0, 16 * (row in hidden), 0, 0))
        for column, cell in enumerate(cells):
            if cell != "":
                kind, value = (3, b"\7") if cell == "#DIV/0!" else (6, wide(cell))
                body += record(kind, struct.pack("<II", column, 0) + value)
    sheets = record(156, struct.pack("<II", 0, 1) + wide("rId1") + wide("trials"))
    links = '<Relationships><Relationship Id="rId1" Target="{}" Type="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    return archive(
        {
            "_rels/.rels": links.format("xl/workbook.bin", f"{kinds}/officeDocument"),
            "xl/workbook.bin": record(131) + record(143) + sheets + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": links.format("worksheets/sheet1.bin", f"{kinds}/worksheet"),
            "xl/worksheets/sheet1.bin": record(129) + body + record(146) + record(130),
        }
    )


def ods(rows, hidden=()):
    """A cell that opens with `<` is its own XML."""

    def cell(value):
        if value.startswith("<"):
            return value
        kind = 'office:value-type="string"'
        kind += ' office:string-value="" calcext:value-type="error"' * (value == "#DIV/0!")
        shown = f"<table:table-cell {kind}><text:p>{escape(value)}</text:p></table:table-cell>"
        return shown if value else "<table:table-cell/>"

    filtered = ' table:visibility="filter"'
    body = "".join(
        f"<table:table-row{filtered * (row in hidden)}>{''.join(map(cell, cells or ['']))}</table:table-row>"
        for row, cells in enumerate(rows)
    )
    spaces = " ".join(f'xmlns:{name}="{name}"' for name in ("office", "table", "text", "calcext"))
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="S">'
        f"{body}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return archive({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def through_file(write):
    with tempfile.TemporaryDirectory() as folder:
        write(str(path := Path(folder) / "file"))
        return path.read_bytes()


def r_frame(columns):
    attributes = {"names": r_writer.texts(columns), "class": r_writer.texts(["tbl_df", "data.frame"])}
    return r_writer.vector(19, len(columns), b"".join(columns.values()), attributes)


def r_texts(rows):
    return r_frame({title: r_writer.texts(cells) for title, *cells in zip(*rows, strict=True)})


WORKBOOKS = {"xlsx": xlsx, "xls": xls, "xlsb": xlsb, "ods": ods}
GRIDS = WORKBOOKS | {
    "csv": text,
    "semicolons": lambda rows: text(rows, delimiter=";", quoting=csv.QUOTE_ALL),
    "gzip": lambda rows: gzip.compress(text(rows, delimiter="\t")),
}
FRAMES = {
    "Stata": lambda rows: through_file(lambda path: frame(rows).to_stata(path, write_index=False)),
    "Stata 14": lambda rows: through_file(lambda path: frame(rows).to_stata(path, version=118)),
    "SPSS": lambda rows: through_file(lambda path: pyreadstat.write_sav(frame(rows), path)),
    "SAS": lambda rows: through_file(
        lambda path: pyreadstat.write_xport(frame(rows), path, file_format_version=5)
    ),
    "Parquet": lambda rows: frame(rows).to_parquet(),
    "Feather": lambda rows: through_file(frame(rows).to_feather),
    "rds": lambda rows: gzip.compress(r_writer.rds(r_texts(rows))),
    "rda": lambda rows: r_writer.rda(notes=r_writer.texts(["x"]), trials=r_texts(rows)),
}


def saved(content):
    Path("sheet").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "sheet"
