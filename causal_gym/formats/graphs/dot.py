"""Graphviz's DOT and dagitty's dialect of it, which adds `<-`, `<->` and latent nodes.

pydot's parser takes neither those arrows nor dagitty's openings, so one parser of our own reads both.
"""

import itertools
import re
from urllib.parse import unquote

from causal_gym.errors import NetworkError
from causal_gym.formats.draft import Draft

from .sketch import Sketch, is_hidden

OPENING = re.compile(
    r'(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+(?:strict\s++)?(digraph|graph|dag|pdag|mag|pag)\b\s*+(?:"[^"]*+"|[\w.]++)?\s*+\{',
    re.DOTALL | re.IGNORECASE,
)
_ARROWS = "<->", "->", "<-"
_TOKEN = re.compile(
    r'(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+("(?:[^"\\]|\\.)*+"|<->|->|<-|--@?|@-[@>-]|-?[\w.%]++(?:-[\w.%]++)*+|.|\Z)',
    re.DOTALL,
)
_DIRECTIONS = {"forward": "->", "back": "<-", "both": "<->", "none": "--"}
_DEEPEST = 100
_NUMBERED = re.compile(r"(n|node|v)?_?\d+")  # Programs number the nodes, and put their names in labels.


def read(draft: Draft) -> Sketch:
    """The graph of a text that `OPENING` matches."""
    return _Parser(draft).sketch()


class _Parser:
    def __init__(self, draft: Draft) -> None:
        opening = OPENING.match(draft.text)
        assert opening
        self._draft, self._is_dagitty = draft, opening[1].lower() not in ("digraph", "graph")
        self._position, self._token, self._end = 0, "", opening.end()
        self._attributes: dict[str, dict[str, str]] = {}
        self._sketch = Sketch()
        self._next()

    def sketch(self) -> Sketch:
        self._block({}, 0)
        if self._token:
            raise self._unexpected("the end")
        labels = {}
        for node, own in self._attributes.items():
            if is_hidden(own) or (self._is_dagitty and not own.keys().isdisjoint("ul")):
                self._sketch.hidden.add(node)
            # Graphviz has escapes for the node's own name and for line breaks, and labels in HTML.
            if "label" in own and not re.search(r"\\[NG]", own["label"]):
                text = (
                    re.sub(r"<[^<>]*>", " ", own["label"][1:-1]) if own["label"][:1] == "<" else own["label"]
                )
                labels[node] = " ".join(re.sub(r"\\[nlr]", " ", text).split())
        return self._sketch.labelled(labels, prefers_labels=any(map(_NUMBERED.fullmatch, labels)))

    def _next(self) -> str:
        match = _TOKEN.match(self._draft.text, self._end)
        assert match
        token, self._token, self._position, self._end = self._token, match[1], match.start(1), match.end()
        return token

    def _accept(self, *marks: str) -> bool:
        if found := self._token in marks:
            self._next()
        return found

    def _unexpected(self, wanted: str) -> NetworkError:
        found = f"found {self._token[:40]!r}" if self._token else "the text ends"
        return self._draft.error(self._position, f"expected {wanted}, but {found}.")

    def _name(self) -> str:
        if self._token == "<":  # an HTML label
            depth, text = 0, self._draft.text
            for mark in re.compile("[<>]").finditer(text, self._position):
                if not (depth := depth + (1 if mark[0] == "<" else -1)):
                    label, self._end = text[self._position : mark.end()], mark.end()
                    self._next()
                    return label
        if not re.match(r'-?[\w.%]|".', self._token, re.DOTALL):
            raise self._unexpected("a name")
        name = self._next()
        if name.startswith('"'):
            return name[1:-1].replace('\\"', '"').replace("\\\n", "")
        return unquote(name) if self._is_dagitty else name

    def _block(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        """The statements up to a closing brace, and the nodes that they mention."""
        if depth > _DEEPEST:
            raise self._draft.error(self._position, f"braces lie more than {_DEEPEST} deep.")
        mentioned: dict[str, None] = {}
        while not self._accept("}"):
            if self._accept(";", ","):
                continue
            following = _TOKEN.match(self._draft.text, self._end)
            assert following
            if following[1] == "=":
                self._name(), self._next(), self._name()
            elif (
                self._token.lower() in ("graph", "node", "edge")
                and following[1] == "["
                and not self._is_dagitty
            ):
                kind, attributes = self._next().lower(), self._attribute_lists()
                edge_defaults = edge_defaults | (attributes if kind == "edge" else {})
            else:
                mentioned |= dict.fromkeys(self._statement(edge_defaults, depth))
        return list(mentioned)

    def _statement(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        position, groups, arrows = self._position, [self._group(edge_defaults, depth)], []
        while self._token in _ARROWS or re.match("--|@-", self._token):
            arrows.append(self._next())
            groups.append(self._group(edge_defaults, depth))
        attributes = self._attribute_lists()
        for node in () if arrows else groups[0]:
            self._attributes[node] |= attributes
        style = edge_defaults | attributes
        for arrow, (lefts, rights) in zip(arrows, itertools.pairwise(groups), strict=True):
            meant = _DIRECTIONS.get(style.get("dir", ""), arrow) if arrow in ("->", "--") else arrow
            if meant in _ARROWS and "none" in (style.get("arrowtail"), style.get("arrowhead")):
                tail = "<" * (meant[0] == "<" and style.get("arrowtail") != "none")
                meant = tail + "-" + ">" * (meant[-1] == ">" and style.get("arrowhead") != "none")
            for left, right in () if "invis" in style.get("style", "") else itertools.product(lefts, rights):
                if meant not in _ARROWS:
                    raise self._draft.error(
                        position, f"the edge between {left!r} and {right!r} has no direction."
                    )
                self._sketch.link(left, meant, right)
        return [node for group in groups for node in group]

    def _group(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        if self._token.lower() == "subgraph":
            self._next()
            if self._token != "{":
                self._name()
        if self._accept("{"):
            return self._block(edge_defaults, depth + 1)
        nodes = []
        while True:
            self._attributes.setdefault(node := self._name(), {})
            self._sketch.add(node)
            nodes.append(node)
            while self._accept(":"):  # a port
                self._name()
            # Graphviz joins nodes with commas, where dagitty parts statements.
            if self._is_dagitty or not self._accept(","):
                return nodes

    def _attribute_lists(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                if not self._accept(",", ";"):
                    key = self._name().lower()
                    attributes[key] = self._name() if self._accept("=") else "true"
        return attributes
