"""The tables of statistical programs: Stata, SPSS, SAS, R, Parquet and Feather.

A value that has a label is read as its label. Every cell becomes the text that a CSV file would hold.
"""

import datetime
import importlib
import io
import math
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from causal_gym._support.spelling import tidy
from causal_gym.errors import CausalGymError, listing
from causal_gym.formats.draft import Draft
from causal_gym.formats.r_objects import MAGIC, RValue, r_objects
from causal_gym.sheets.columns import Column, of_series
from causal_gym.sheets.grids import MAX_FRAME_CELLS
from causal_gym.trials.records import is_lost

if TYPE_CHECKING:
    import pandas as pd

_EPOCH = datetime.datetime(1970, 1, 1)
_R_TIME_UNITS = {"Date": 86_400, "POSIXct": 1}  # in seconds


class Frame(NamedTuple):
    """A table. `column` reads the one in a place, and `name` is its object's in an R file."""

    header: list[str]
    n_rows: int
    column: Callable[[int], Column]
    name: str = ""


def frame_reader(opening: bytes) -> Callable[[bytes, Path], list[Frame]] | None:
    """What reads a file that opens with these bytes, if it is of these kinds."""
    readers: dict[bytes, Callable[[bytes, Path], list[Frame]]] = {
        rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00": _stata,
        rb"\$FL[23]@\(#\)": partial(_readstat, "read_sav", "an SPSS"),
        rb"PAR1\x15|ARROW1\0\0|FEA1\0": _arrow,
        rb"\0{12}\xc2\xea\x81\x60": partial(_readstat, "read_sas7bdat", "a SAS"),
        rb"HEADER RECORD\*{7}LIB": partial(_readstat, "read_xport", "a SAS"),
        MAGIC.pattern: _r,
    }
    return next((reader for mark, reader in readers.items() if re.match(mark, opening)), None)


def _optional(module: str, path: Path, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise CausalGymError(
            f"{path} is {kind} file, and reading that needs the package {module.partition('.')[0]}. Install "
            "the "
            'extra called sheets, with pip install ".[sheets]" in the project\'s folder, or save it as CSV.'
        ) from None


def _check_size(path: Path, n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_FRAME_CELLS:
        raise CausalGymError(
            f"{path} has {n_rows:,} rows of {n_columns:,} columns, and the limit is {MAX_FRAME_CELLS:,} "
            "cells. Remove the columns that are not needed."
        )


def _as_text(column: Column, labels: Mapping[Any, str]) -> Column:
    """Values that share a label stay apart, each with its code."""
    uses = Counter(labels.values())

    def text(value: Any) -> str:
        if is_lost(value):
            return ""
        plain = tidy(value.decode(errors="replace") if isinstance(value, bytes) else value)
        if not (label := labels.get(value, "") if labels else ""):
            return plain.removesuffix(" 00:00:00") if isinstance(value, datetime.date) else plain
        return label if uses[label] == 1 else f"{label} ({plain})"

    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(text(own), len(numbers)) for own in column.values], np.int32)
    return Column(list(numbers), codes[column.codes])


def _of_pandas(
    table: "pd.DataFrame", labels: Callable[[Any], Mapping[Any, str]] = lambda _: {}
) -> list[Frame]:
    def column(place: int) -> Column:
        own = of_series(series := table.iloc[:, place])
        if series.dtype == np.float32:  # or 0.1 would be 0.100000001490116
            own = own._replace(values=[float(str(np.float32(value))) for value in own.values])
        return _as_text(own, labels(table.columns[place]))

    return [Frame(list(map(tidy, table.columns)), len(table), column)]


def _stata(content: bytes, path: Path) -> list[Frame]:
    import pandas as pd

    def read(**options: Any) -> "pd.DataFrame":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table: pd.DataFrame = pd.read_stata(io.BytesIO(content), **options)
        return table

    table = read(convert_categoricals=False)
    try:
        labelled = read()
    except ValueError:  # Some column gives two values one label.
        labelled = None

    def labels(title: Any) -> dict[Any, str]:
        if labelled is not None:
            texts = labelled[title]
        else:
            try:
                texts = read(columns=[title])[title]
            except (
                ValueError
            ):  # pandas does not say which set of labels is whose, so it must be the only fit.
                with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
                    sets: dict[str, Any] = reader.value_labels()
                used = table[title].dropna().unique().tolist()
                names = {name: [own[code] for code in used if code in own] for name, own in sets.items()}
                fits = [name for name, own in names.items() if len(set(own)) < len(own)]
                return dict(sets[title] if title in fits else sets[fits[0]] if len(fits) == 1 else {})
        if texts.dtype != "category":
            return {}
        pairs = pd.DataFrame({"code": table[title], "label": texts}).dropna().drop_duplicates()
        return dict(zip(pairs["code"].tolist(), map(tidy, pairs["label"]), strict=True))

    return _of_pandas(table, labels)


def _readstat(function: str, kind: str, content: bytes, path: Path) -> list[Frame]:
    """pandas reads SAS files too, but may lose the last row of a transport file."""
    read = getattr(_optional("pyreadstat", path, kind), function)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "trials").write_bytes(content)
        about = read(str(copy), metadataonly=True)[1]
        _check_size(path, about.number_rows or 0, about.number_columns)
        table, about = read(str(copy))
    return _of_pandas(table, lambda title: about.variable_value_labels.get(title, {}))


def _arrow(content: bytes, path: Path) -> list[Frame]:
    arrow = _optional("pyarrow", path, "a Parquet" if content.startswith(b"PAR1") else "a Feather")
    if content.startswith(b"PAR1"):
        file = importlib.import_module("pyarrow.parquet").ParquetFile(arrow.BufferReader(content))
        _check_size(path, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read(use_threads=False)
    else:
        table = importlib.import_module("pyarrow.feather").read_table(
            arrow.BufferReader(content), use_threads=False
        )
    # An index is a column like any other, and a long id must not be rounded.
    return _of_pandas(table.to_pandas(ignore_metadata=True, integer_object_nulls=True, use_threads=False))


def _r(content: bytes, path: Path) -> list[Frame]:
    frames = []
    with r_objects(Draft(str(path), "", content), "data frame") as objects:
        for name, value in objects.items():
            if "data.frame" in value.attribute("class").texts():
                columns = {title: own for title, part in value.items() if (own := _of_r_vector(part))}
                # A matrix is longer than the other columns.
                n_rows = min((len(own.codes) for own in columns.values()), default=0)
                columns = {title: own for title, own in columns.items() if len(own.codes) == n_rows}
                if len(set(titles := value.attribute("names").texts())) < len(titles):
                    raise CausalGymError(f"The data frame in {path} has two columns of one name. Rename one.")
                frames.append(
                    Frame(list(map(tidy, columns)), n_rows, list(columns.values()).__getitem__, name)
                )
        if not frames:
            raise CausalGymError(
                f"{path} holds no data frame, only {listing(objects)}. In R, convert the trials with "
                "as.data.frame, and save them with saveRDS."
            )
    return frames


def _of_r_vector(vector: RValue) -> Column | None:
    """A column of a data frame, unless it is a list. Factors and haven's labelled values get their labels."""
    import pandas as pd

    codes, classes = vector.attribute("labels"), vector.attribute("class").texts()
    if vector.is_a("STR"):
        texts = pd.Series([member.text(missing="") for member in vector.members()], dtype=object)
        return _as_text(
            of_series(texts), dict(zip(codes.texts(), codes.attribute("names").texts(), strict=False))
        )
    if not vector.is_a("REAL", "INT", "LGL"):
        return None
    numbers = vector.numbers()
    if "integer64" in classes:  # These are whole numbers in the bits of a double.
        whole = vector.bits()
        return _as_text(of_series(pd.Series(np.where(whole == np.iinfo(np.int64).min, None, whole))), {})  # type: ignore[call-overload]
    column = of_series(
        pd.Series(np.where(np.isin(numbers, vector.attribute("na_values").numbers()), np.nan, numbers))
    )
    labels: dict[Any, str] = dict(
        zip(codes.numbers().tolist(), codes.attribute("names").texts(), strict=False)
    )
    if "factor" in classes:
        labels = {
            code: own.text(missing=" ") for code, own in enumerate(vector.attribute("levels").members(), 1)
        }
        return _as_text(column._replace(values=[labels.get(own) for own in column.values]), {})
    if vector.is_a("LGL"):
        labels = {0: "FALSE", 1: "TRUE"}
    for unit in (_R_TIME_UNITS[own] for own in classes if own in _R_TIME_UNITS):
        times = [
            _EPOCH + datetime.timedelta(seconds=own * unit)
            if math.isfinite(own) and abs(own * unit) < 6e10
            else own
            for own in column.values
        ]
        column = column._replace(values=times)
    return _as_text(column, labels)
