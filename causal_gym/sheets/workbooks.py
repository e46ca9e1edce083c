"""Excel and OpenDocument workbooks. calamine reads the cells, and `surveys` finds what it leaves out."""

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from causal_gym.errors import CausalGymError
from causal_gym.sheets import surveys
from causal_gym.sheets.grids import Grid, Record

OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def worksheets(file: IO[bytes], path: Path) -> list[Grid]:
    """A grid for each worksheet."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    # The survey comes first, since calamine ends the whole process if a worksheet does not fit in memory.
    file.seek(0)
    if file.read(len(OLD_EXCEL)) == OLD_EXCEL:
        file.seek(0)
        surveyed = surveys.of_xls(file.read(), path)
    else:
        surveyed = surveys.of_archive(zipfile.ZipFile(file), path)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    names = [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    if not names:
        raise CausalGymError(f"{path} has no worksheet.")
    return [
        Grid(partial(_records, book, name, surveyed[name], path), name, hidden=surveyed[name].hidden)
        for name in names
    ]


def _records(book: Any, name: str, survey: surveys.Survey, path: Path) -> Iterator[Record]:
    sheet = book.get_sheet_by_name(name)
    first_column = sheet.start[1] if sheet.start else 0
    rows = sheet.iter_rows() if sheet.start else iter(())
    width = max(survey.width, first_column + sheet.width)
    # A cell that is merged downwards holds for all its rows, but only the first has it.
    merges = [(top, left, bottom) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
    merges, running = sorted([*merges, *survey.merges], reverse=True), dict[int, int]()
    banners = {top: left for (top, left), (_, right) in sheet.merged_cell_ranges or () if right > left}
    previous: Record = ()
    for row in range(max(survey.height, sheet.end[0] + 1 if sheet.end else 0)):
        try:
            cells = [""] * first_column + next(rows, [])
        except BaseException as error:
            if not isinstance(error, OverflowError) and type(error).__name__ != "PanicException":
                raise
            raise surveys.no_date(path, name, row) from None
        cells += [""] * (width - len(cells))
        for column, text in survey.texts.get(row, {}).items():
            cells[column] = text
        running = {column: bottom for column, bottom in running.items() if bottom >= row}
        for column in running:
            cells[column] = previous[column]
        while merges and merges[-1][0] <= row:
            _, left, bottom = merges.pop()
            running |= {left: bottom} if left < width else {}
        previous = cells
        # Text alone in a cell that is merged across the table is a heading.
        is_banner = (
            row in banners
            and banners[row] < width
            and cells[banners[row]] != ""
            and cells.count("") == width - 1
        )
        yield [f"# {cell}" if cell != "" else "" for cell in cells] if is_banner else cells
