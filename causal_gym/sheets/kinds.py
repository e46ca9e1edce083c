"""Telling a file's trials from its other rows: notes, totals, repeated headers and broken lines."""

import re
from collections.abc import Collection, Iterator
from enum import IntEnum

from causal_gym._support.spelling import tidy
from causal_gym.sheets.files import SEPARATORS, Record


class Kind(IntEnum):
    """What a row is."""

    PLAIN, SHORT, NOTE, NO_TRIAL, LONG, UNPARTED, OTHER_HEADER = range(7)


REMARKS = {
    Kind.SHORT: "there are fewer cells than titles, so the last count as blank.",
    Kind.NOTE: "left out as units, totals or notes.",
}
FAULTS = {
    Kind.LONG: "There are more cells than the header has. Is a separator inside a value not quoted?",
    Kind.UNPARTED: "The cells are parted by another separator than the header's.",
    Kind.OTHER_HEADER: "This header has the columns in another order. Put its rows in the first order.",
}
# Suggested rows carry their batch in a cell that explains itself, since it may be pasted beyond the header.
BATCH_TITLE, BATCH_LABEL = "batch", re.compile(r"batch ([0-9]{1,9})", re.IGNORECASE)
_COMMENT = re.compile(r"#[ #]|```|:?-{3,}:?$|={3,}$")
_NOTE = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average)\b|(source|notes?):|(exported|generated) "
    r"|(week|day|batch|round) \d+:?$",
    re.IGNORECASE,
)


def classified(
    records: Iterator[Record],
    header: list[str],
    used: Collection[int],
    kinds: bytearray,
    labels: dict[int, str],
    *,
    is_text: bool,
) -> Iterator[Record]:
    """The records, none narrower than the header.

    Each one's kind is added to `kinds`, and the label of a batch that lies beyond the header to `labels`.
    """
    width, n_titles = len(header), max(place for place, title in enumerate(header) if title) + 1
    titles = [title.casefold() for title in header]
    lead = next(place for place, title in enumerate(header) if title or place in used)
    harmless: set[object] = set()  # first cells, most of which come again and again
    for record in records:
        kind = Kind.PLAIN
        if len(record) != width:
            if len(record) < n_titles and is_text and any(map(tidy, record)):
                kind = Kind.SHORT
            elif BATCH_LABEL.fullmatch(label := "".join(map(tidy, record[width:]))):
                labels[len(kinds)] = label
            elif label:
                kind = Kind.LONG
            record = [*record, *[""] * (width - len(record))]
        first = record[0] or record[lead]
        if isinstance(first, str) and first not in harmless and not first.isdecimal():
            if (special := _by_first_cell(tidy(first), record, titles, kind)) is not None:
                kind = special
            elif len(harmless) < 10_000 and kind == Kind.PLAIN and any(record[lead + 1 :]):
                harmless.add(first)
        kinds.append(kind)
        yield record


def _by_first_cell(first: str, record: Record, titles: list[str], kind: Kind) -> Kind | None:
    is_alone = sum(cell != "" for cell in record) == 1
    if first and first.casefold() in titles:
        cells = [tidy(cell).casefold() for cell in record]
        if all(
            cell == title or (not title and cell.endswith(BATCH_TITLE))
            for cell, title in zip(cells, titles, strict=False)
        ):
            return Kind.NO_TRIAL  # the header again, above rows that were pasted in
        return (
            Kind.OTHER_HEADER if len(set(cells) & set(titles) - {""}) >= max(2, len(titles) * 0.7) else kind
        )
    if _COMMENT.match(first) or (is_alone and first.startswith("#") and len(first) > 1):
        return Kind.NO_TRIAL
    if (
        is_alone
        and any(first.count(mark) >= max(len(titles) - 1, 1) for mark in SEPARATORS[:-1])
        and kind == Kind.SHORT
    ):
        return Kind.UNPARTED
    return (
        Kind.NOTE
        if _NOTE.match(first) and kind != Kind.LONG and (is_alone or not first[-1].isdecimal())
        else None
    )
