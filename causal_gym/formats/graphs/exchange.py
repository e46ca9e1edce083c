"""GML, GraphML and GEXF, through networkx."""

import io
import re
import warnings
from typing import Any

from causal_gym.formats.draft import Draft
from causal_gym.formats.xml_tree import parse_xml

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
    return _read(draft, "GraphML", lambda: nx.parse_graphml(text))


def _read(draft: Draft, name: str, parse: Any) -> Sketch:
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
        sketch.link(str(cause), _arrow(attributes), str(effect))
    return sketch.labelled(labels, prefers_labels=True)


def _arrow(attributes: dict[str, Any]) -> str:
    """In yEd's GML the heads that are drawn, and not the order of the ends, say what was meant."""
    drawn = attributes.get("graphics")
    ends = [
        isinstance(drawn, dict) and drawn.get(end, "none") != "none" for end in ("sourceArrow", "targetArrow")
    ]
    return "<->" if all(ends) else "<-" if ends[0] else "->"
