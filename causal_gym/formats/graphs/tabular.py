"""Graphs as tables: lists of edges, and adjacency matrices."""

import ast
import csv
import re
from typing import NamedTuple

from causal_gym._support.text import counted
from causal_gym.formats.draft import Draft
from causal_gym.formats.limits import MAX_GRAPH_EDGES

from .arrows import ARROW, suspect
from .sketch import Sketch

_LISTS_OF_CAUSES = {"parents", "depends on", "caused by", "influenced by", "dependencies", "predecessors"}
_LISTS_OF_EFFECTS = {"children", "affects", "influences", "successors"}
_LISTS = _LISTS_OF_CAUSES | _LISTS_OF_EFFECTS
_CAUSES = {"from", "source", "parent", "cause", "tail", "predecessor"} | _LISTS_OF_CAUSES
_EFFECTS = {"to", "target", "child", "effect", "head", "successor"} | _LISTS_OF_EFFECTS
_NO_NODE = {"", "NA", "N/A", "nan", "NaN", "-", "\N{EM DASH}", "None", "none", "(none)", "null"}
# Either of these could be a node's name, so they are titles only together.
_TITLE_PAIRS = (
    ("src", "dst"), ("src", "dest"), ("source", "dest"), ("source", "destination"), ("origin", "destination"),
    ("start", "end"), ("predictor", "response"), ("upstream", "downstream"), ("causes", "effects"),
    ("von", "nach"), ("ursache", "wirkung"), ("causa", "efecto"), ("cause", "effet"),
    ("quelle", "ziel"), ("origen", "destino"), ("predictor", "outcome"), ("independent", "dependent"),
    ("v", "w"), ("source", "target"), ("from", "to"),
)  # fmt: skip
_NODE = r"(?:node|var|variable|vertex|name|id|label)s?"
_ENDS = re.compile(rf"(?:{_NODE}|v|x|col|column) ?[1a],(?:{_NODE}|v|x|col|column) ?[2b]|v,w|u,v|0,1")
_WEIGHTS = {"weight", "w", "value", "coef", "coefficient", "beta", "edge", "present", "exists", "include"}
_WEIGHTS |= {"edge weight", "active", "included", "enabled"}
_TRUTHS = {"true": True, "false": False, "t": True, "f": False, "yes": True, "no": False}
_TRUTHS |= {"x": True, "nan": False, "na": False, "-": False, ".": False}
_KINDS = {"bidirected": "<->", "undirected": "--", "---": "--", "--": "--", "o-o": "--", "o->": "--"}


class _Row(NamedTuple):
    position: int
    cells: list[str]

    @property
    def shown(self) -> str:
        return repr(",".join(self.cells)[:60])


class _Header(NamedTuple):
    """The titles in plain words, and the places of the cause and the effect among them."""

    titles: list[str]
    cause: int
    effect: int


def read_pairs(draft: Draft) -> Sketch:
    """Python's or JSON's `[("A", "B"), ("B", "C")]`."""
    sketch = Sketch()
    if draft.text.count(",") > 2 * MAX_GRAPH_EDGES:
        raise draft.error(0, f"the list has more than the limit of {MAX_GRAPH_EDGES:,} edges.")
    try:
        pairs = [(str(cause), str(effect)) for cause, effect in ast.literal_eval(draft.text.strip())]
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise draft.error(0, "this is no list of pairs, such as [('A', 'B'), ('B', 'C')].") from None
    for cause, effect in pairs:
        sketch.link(cause, "->", effect)
    return sketch


def has_header(draft: Draft) -> bool:
    """Whether the first line holds the titles of a list of edges, whose cells may then hold arrows."""
    first = draft.text.lstrip().partition("\n")[0][:2000]
    return not ARROW.search(first) and _titled(re.split(r"[\t,;|]", first), {}) is not None


def read(draft: Draft) -> Sketch:
    """An adjacency matrix, or else a cause and its effect on each line."""
    rows = _rows(draft)
    if not rows:
        raise draft.error(0, "it is empty. Write arrows, such as 'Ad -> Trust -> Buy'.")
    names = {cell: None for row in rows[1:] for cell in row.cells}
    header = _titled(rows[0].cells, names) or _numbered(rows[0].cells, names)
    if not header and (matrix := _matrix(draft, rows)):
        return matrix
    sketch, n_absent = Sketch(), 0
    if header:
        rows[1:] = _under(draft, header, rows[1:])
    elif len(rows) > 1 and len(first := rows[0].cells) == 2 and names.keys().isdisjoint(first):
        message = f"{rows[0].shown} looks like a header. Title the causes 'from', and the effects 'to'."
        sketch.suspects[first[0]] = draft.error(rows[0].position, message)
    for row in rows[bool(header) :]:
        causes, effects, arrow = (
            _with_titles(row, header) if header else _without_titles(draft, row, len(rows))
        )
        for name in (*causes, *effects):
            sketch.add(name)
            if f'"{name}"' not in draft.text[row.position : row.position + 4 * len("".join(row.cells)) + 20]:
                suspect(draft, row.position, name, sketch)
        if arrow == "--":
            raise draft.error(row.position, f"the edge {row.shown} has no direction.")
        n_absent += not arrow and bool(causes and effects)
        for cause in causes if arrow else ():
            for effect in effects:
                sketch.link(cause, arrow, effect)
    if n_absent:
        sketch.remarks.append(
            f"The graph leaves out {counted(n_absent, 'listed edge')} with a weight of zero or false."
        )
    return sketch


def _rows(draft: Draft) -> list[_Row]:
    lines = [
        (line.start(), re.sub(r"^\s*\|(.*)\|\s*$", r"\1", line[0]))  # as in Markdown
        for line in re.finditer(r".+", draft.text)
        if line[0].strip(" \t,;|:-") and not re.match(r"\s*#(?![A-Z/0]+[!?,;\t])|sep=|```", line[0])
    ]
    for number, (_, line) in enumerate(lines[:20]):  # A title may stand above a header.
        headings = {cell.strip(' "') for cell in re.split(r"[\t,;]", line.lower())}
        if any(headings >= {*pair} for pair in (("from", "to"), ("source", "target"), ("node", "parent"))):
            lines = lines[number:]
            break
    first = lines[0][1].partition("{")[0].strip() if lines else ""
    separator = next((mark for mark in "\t,;| " if mark in first), ",")
    rows = []
    for position, line in lines:
        line, brace, attributes = line.partition("{") if line.rstrip().endswith("}") else (line, "", "")
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise draft.error(position, f"this is no list of edges: {error}.") from None
        if brace:  # networkx writes an edge's attributes as a dict.
            weight = re.search(r"'weight': ([^,}]+)", attributes)
            cells = [*cells[:2], *(weight.groups() if weight else ())]
        rows.append(_Row(position, [cell.strip() for cell in cells]))
    if rows and all(
        len(row.cells) > 2 and row.cells[-1] == "" for row in rows
    ):  # Each line ends in a separator.
        rows = [row._replace(cells=row.cells[:-1]) for row in rows]
    return rows


def _words(title: str) -> str:
    return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.\"-]", " ", title).lower().split())


def _titled(cells: list[str], names: dict[str, None]) -> _Header | None:
    """A header whose words say which column is which. A column of plain nodes is the other end."""
    titles = [re.sub(rf"^{_NODE} (?=\D)|(?<=.) {_NODE}$", "", _words(cell)) for cell in cells]
    cause, effect, node = (
        next((place for place, title in enumerate(titles) if matches(title)), None)
        for matches in (_CAUSES.__contains__, _EFFECTS.__contains__, re.compile(_NODE).fullmatch)
    )
    if node is not None and titles[node] == "id":  # It may only number the rows.
        node = next(
            (place for place, own in enumerate(titles) if own != "id" and re.fullmatch(_NODE, own)), node
        )
    for pair in _TITLE_PAIRS:
        if set(pair) <= set(titles):
            cause, effect = map(titles.index, pair)
    cause, effect = node if cause is None else cause, node if effect is None else effect
    if cause is None or effect is None or cause == effect:
        return None
    # Titles that come again below are nodes.
    is_usual = {titles[cause], titles[effect]} in ({"from", "to"}, {"source", "target"}, {"cause", "effect"})
    is_edge = not is_usual and len(cells) == 2 and any(cell in names for cell in cells)
    return None if is_edge else _Header(titles, cause, effect)


def _numbered(cells: list[str], names: dict[str, None]) -> _Header | None:
    """A header such as `Node1,Node2`, unless such names come again below."""
    titles = list(map(_words, cells))
    first = int(titles[:1] == [""])  # R's row names
    if not names or len(titles) < first + 2 or not _ENDS.fullmatch(",".join(titles[first : first + 2])):
        return None
    stem = re.compile(re.escape(cells[first][:-1]) + (r"\w+" if len(cells[first]) > 1 else r"\w"))
    if any(stem.fullmatch(name) for name in names if not (first and name.isdecimal())):
        return None
    return _Header(titles, first, first + 1)


def _weight(cell: str) -> float | None:
    try:
        return float(_TRUTHS.get(cell.lower(), cell.replace(",", ".")))
    except ValueError:
        return None


def _under(draft: Draft, header: _Header, rows: list[_Row]) -> list[_Row]:
    """The rows, with a cell for each title."""
    width, fitted = len(header.titles), []
    # R leaves out the title of its row names.
    is_numbered = all(len(row.cells) == width + 1 and row.cells[0].isdecimal() for row in rows)
    for row in rows:
        cells = [*row.cells[is_numbered:], *[""] * width]
        if any(cells[width:]) and width - 1 in header[1:] and header.titles[-1] not in _LISTS:
            raise draft.error(
                row.position, f"the edge {row.shown} has more cells than the header has titles."
            )
        fitted.append(row._replace(cells=[*cells[: width - 1], ",".join(filter(None, cells[width - 1 :]))]))
    return fitted


def _with_titles(row: _Row, header: _Header) -> tuple[list[str], list[str], str]:
    """A row's causes and effects, and the arrow between them, which is empty if there is no edge."""
    titles, cells, arrow = header.titles, row.cells, "->"
    for place, (title, cell) in enumerate(zip(titles, cells, strict=True)):
        if place in (header.cause, header.effect):
            continue
        if title in _WEIGHTS and _weight(cell) == 0:
            arrow = ""
        elif arrow and title in ("directed", "is directed") and _weight(cell) == 0:
            arrow = "--"
        elif arrow and ARROW.fullmatch(cell):
            arrow = "<" * (cell[0] in "<←⟵↔⟷") + "-" + ">" * (cell[-1] in ">→⟶⇒↔⟷")
        elif arrow:
            arrow = _KINDS.get(cell.lower(), arrow)

    def names(place: int) -> list[str]:
        is_list = titles[place] in _LISTS
        parts = re.split(r"[,;|+]", cells[place].strip("[]")) if is_list else [cells[place]]
        parts = [part.strip(" '\"") if is_list else part for part in parts]
        return [part for part in parts if part not in _NO_NODE]

    return names(header.cause), names(header.effect), arrow


def _without_titles(draft: Draft, row: _Row, n_rows: int) -> tuple[list[str], list[str], str]:
    cells = [cell for cell in row.cells if cell]
    if len(cells) == 3 and (weight := _weight(cells[2])) is not None:
        return cells[:1], cells[1:2], "->" * (weight != 0)
    if len(cells) == 2 or len(cells) == 1 < n_rows:
        return cells[:1], cells[1:], "->"
    raise draft.error(
        row.position,
        f"{row.shown} is no edge. Write arrows, such as 'Ad -> Trust -> Buy', or title two columns 'from' "
        "and 'to'.",
    )


def _matrix(draft: Draft, rows: list[_Row]) -> Sketch | None:
    """The graph, if there is a row of numbers for each title. Rows are causes, as in bnlearn."""
    corner = _words(rows[0].cells[0]) if rows[0].cells else "?"
    is_labelled = len({len(row.cells) for row in rows}) == 1 and (
        len(rows) > 2 and corner == "" and all(_weight(row.cells[0]) is None for row in rows[1:] if row.cells)
    )
    size = len(rows[0].cells) - 1 if is_labelled else len(rows) - 1
    body = [[_weight(cell or "0") for cell in row.cells[-size:]] for row in rows[1:]]
    if (
        size < 2
        or not all(size <= len(row.cells) <= size + 1 for row in rows)
        or any(None in own for own in body)
    ):
        return None
    titles = rows[0].cells[-size:]
    if any(_weight(title) is not None for title in titles if not title.isalpha()):
        # Two or three columns of numbers are edges between numbered nodes.
        if len(rows[0].cells) <= 3 and rows[0].cells[0]:
            return None
        if rows[0].cells[0]:
            raise draft.error(0, "this adjacency matrix needs a first row with the nodes' names.")
    causes = [row.cells[0] if len(row.cells) > size else "0" for row in rows[1:]]
    if sorted(causes) != sorted(titles) and not is_labelled:
        if not all(map(str.isdecimal, causes)):
            raise draft.error(0, "the rows of this adjacency matrix have other names than its columns.")
        causes = titles  # The rows are only numbered.
    sketch = Sketch()
    is_transposed = len(rows[0].cells) > size and re.split(r"\W", corner)[0] in _EFFECTS
    for title in (*titles, *causes):
        sketch.add(title)
    for row, cause, weights in zip(rows[1:], causes, body, strict=True):
        for effect in (title for title, weight in zip(titles, weights, strict=True) if weight):
            if effect == cause or effect in sketch.parents[cause] or cause in sketch.parents[effect]:
                raise draft.error(
                    row.position,
                    f"this adjacency matrix joins {cause!r} and {effect!r} both ways. Mark an edge only in "
                    "the row of its cause and the column of its effect.",
                )
            sketch.link(cause, "<-" if is_transposed else "->", effect)
    roles = (
        "an effect and each column as a cause" if is_transposed else "a cause and each column as an effect"
    )
    sketch.remarks.append(f"In the adjacency matrix, each row is read as {roles}.")
    return sketch
