"""GML, GraphML and GEXF, through networkx."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

from causal_gym.formats.draft import Draft
from causal_gym.formats.xml_tree import Element, parse_xml

from .sketch import Sketch, is_hidden

GML = re.compile(r'(?:\s++|#[^\n]*+|(?:Creator|Version)\s++(?:"[^"]*+"|\S++))*+graph\s*+\[')
XML = re.compile(r"(?:\s++|<!--.*?-->|<!DOCTYPE[^>\[]*+\[.*?\]>|<[?!][^>]*+>)*+<(graphml|gexf)\b", re.DOTALL)


def read_gml(draft: Draft) -> Sketch:
    """The graph of a text that `GML` matches."""
    import networkx as nx

    return _read(draft, "GML", lambda: nx.parse_gml(draft.text, label="id"))


def read_xml(draft: Draft) -> Sketch:
    """The graph of a text that `XML` matches."""
    import networkx as nx

    root = parse_xml(draft)  # This refuses entities, which networkx would expand.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", draft.text)  # It is decoded already.
    if root.tag == "gexf":
        return _read(draft, "GEXF", lambda: nx.read_gexf(io.BytesIO(text.encode())))
    return _read(draft, "GraphML", lambda: nx.parse_graphml(text), dict(_drawn_heads(root)))


def _drawn_heads(root: Element) -> Iterator[tuple[tuple[str, str], dict[str, str]]]:
    """The arrowheads that yEd has drawn on each edge, which networkx leaves out."""
    elements = [(root, ("", ""))]
    for element, ends in elements:
        if element.tag.endswith(":arrows"):
            yield ends, {f"{end}Arrow": element.attributes.get(end, "none") for end in ("source", "target")}
        own = (element.attributes.get("source", ""), element.attributes.get("target", ""))
        elements += [(child, own if element.tag == "edge" else ends) for child in element.children]


def _read(draft: Draft, name: str, parse: Any, heads: dict[tuple[str, str], Any] | None = None) -> Sketch:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = parse()
    except Exception as error:  # The parsers raise whatever a damaged file leads them into.
        raise draft.error(0, f"this {name} cannot be read: {str(error)[:200]}") from None
    if not graph.is_directed():
        raise draft.error(
            0, f"the edges of this {name} graph have no direction. Save it as a directed graph."
        )
    sketch, labels = Sketch(), {}
    for node, attributes in graph.nodes(data=True):
        sketch.add(str(node))
        if is_hidden(attributes):
            sketch.hidden.add(str(node))
        if (label := attributes.get("name", attributes.get("label"))) is not None:
            labels[str(node)] = " ".join(str(label).split())
    for cause, effect, attributes in graph.edges(data=True):
        arrow = _arrow((heads or {}).get((cause, effect), attributes.get("graphics")))
        if arrow == "-":
            raise draft.error(
                0, f"an edge of this {name} graph is drawn with no head, from {cause} to {effect}."
            )
        if attributes.get("weight") != 0:
            sketch.link(str(cause), arrow, str(effect))
    return sketch.labelled(labels, prefers_labels=True)


def _arrow(drawn: Any) -> str:
    """In yEd's files the heads that are drawn, and not the order of the ends, say what was meant."""
    if not isinstance(drawn, dict) or drawn.keys().isdisjoint(("sourceArrow", "targetArrow", "arrow")):
        return "->"
    tail, head = (
        drawn.get(f"{end}Arrow", "none") != "none" or drawn.get("arrow") in (word, "both")
        for end, word in (("source", "first"), ("target", "last"))
    )
    return "<" * tail + "-" + ">" * head
