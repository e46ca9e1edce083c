"""Reading a graph in whatever form it comes. The content decides, never a file's name."""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from causal_gym.errors import NetworkError
from causal_gym.formats import read_network
from causal_gym.formats.detect import is_network
from causal_gym.formats.draft import Draft
from causal_gym.formats.limits import MAX_GRAPH_TEXT
from causal_gym.formats.repository import repository_id
from causal_gym.formats.scanner import blanked
from causal_gym.formats.source import read_path
from causal_gym.networks.graph import Node

from . import arrows, dot, exchange, mermaid, statistical, tabular
from .sketch import Sketch

_SYNTAX = re.compile(rf"{arrows.ARROW.pattern}|[\n{{\[<]|\w ?=?~|^[^/\\,]*+,[^/\\.]*+$")
_FENCED = re.compile(r"^[ \t]*+```[^\n]*+(\n.*?)```", re.DOTALL | re.MULTILINE)
_CALL = re.compile(
    r"""\s*+(?:[\w.]++\s*+(?:<-|=)\s*+)?(?:(?:\w++::)?(?:dagitty|model2network|grViz|mermaid)\(\s*+(["'])(?P<text>.*)\1"""
    r"|(?:[\w.]*?(?:DiGraph|BayesianNetwork|DAG)\(\s*+)?(?P<list>\[.*\]))\s*+\)?\s*+",
    re.DOTALL,
)
_PAIRS = re.compile(r"""\s*+\[\s*+[(\[]\s*+["']""")
_MODEL_STRING = re.compile(r"""\s*+(\[1\] +)?["']?\[""")
# Formats that are known by their opening, and not read.
_FOREIGN = {
    r"@start(?:uml|dot)": "PlantUML",
    r"\\begin\{|\\(?:draw|node|path|tikz)": "LaTeX",
    r"\*(?i:vertices|network)": "Pajek's format",
    r"""\[?\s*\{\s*["'][^\n]*?["']\s*:""": "JSON or a Python dict",
    r"(?:<[?!][^>]*>\s*)*<(?:mxfile|mxGraphModel)": "a draw.io drawing",
    r"(?:<[?!][^>]*>\s*)*<svg": "an SVG picture",
    r"(?:sequence|class|state|er)Diagram|mindmap\s*\n": "a Mermaid diagram other than a flowchart",
    r"(?:nodes|edges):\s*\n\s*- ": "YAML",
    r"nodedef>": "Gephi's GDF",
}

UNKNOWN = "unknown"


def is_unknown(source: Any) -> bool:
    """Whether a user gave the word for no graph at all."""
    return isinstance(source, str) and source == UNKNOWN


def read_graph(source: Any, known: Callable[[list[Node]], Collection[Node]] = lambda _: ()) -> Sketch:
    """A checked graph from text, a file, a repository network's name, a networkx graph or a pgmpy model.

    `known` picks from some names those that the caller has a use for. That settles whether a node goes by
    its id or its label, and whether an odd name is meant.
    """
    if hasattr(source, "predecessors") and not getattr(source, "cpds", None):
        parents = {node: dict.fromkeys(source.predecessors(node)) for node in source}
        sketch = Sketch(parents, {}, set(getattr(source, "latents", ())))
    elif isinstance(source, str) and not os.path.isfile(source) and _SYNTAX.search(source):
        sketch = _from_text(Draft("The graph", source.replace("\r\n", "\n").replace("\r", "\n")))
    elif isinstance(source, str | os.PathLike) and os.path.exists(source):
        draft = read_path(source)
        is_graph = draft.text.lstrip()[:1] == "<" and (exchange.XML.match(draft.text) or _foreign(draft))
        sketch = _from_text(draft) if is_graph or not is_network(draft) else _of_network(source)
    elif isinstance(source, str | os.PathLike) and not repository_id(str(source)):
        raise NetworkError(
            f"The graph {os.fspath(source)[:200]!r} is no file and no repository network, and has no arrows. "
            "Write one like 'Ad -> Trust -> Buy', in quotes."
        )
    else:
        sketch = _of_network(source)
    sketch = sketch.resolved(known)
    sketch.whole({})
    return sketch


def _of_network(source: Any) -> Sketch:
    network = read_network(source)
    return replace(
        Sketch.of(network.graph, network.latents), utilities=[own.name for own in network.utilities]
    )


def _foreign(draft: Draft) -> str | None:
    opening = draft.text[:4000].lstrip()
    return next((name for mark, name in _FOREIGN.items() if re.match(mark, opening)), None)


def _from_text(draft: Draft) -> Sketch:
    if len(draft.text) > MAX_GRAPH_TEXT:
        raise draft.error(0, f"the text is longer than the limit for a graph, {MAX_GRAPH_TEXT:,} characters.")
    if len(fenced := list(_FENCED.finditer(draft.text))) == 1:  # as in a Markdown page
        draft = Draft(draft.source, blanked(draft.text[: fenced[0].start()]) + fenced[0][1])
    if (call := _CALL.fullmatch(draft.text)) and (call["text"] or _PAIRS.match(call["list"] or "")):
        draft = Draft(draft.source, call["text"] or call["list"] or "")
    if name := _foreign(draft):
        raise draft.error(
            0,
            f"this is {name}, which is not read. Write arrows, such as 'Ad -> Trust -> Buy', or save DOT or "
            "GML.",
        )
    readers: list[tuple[Callable[[str], object], Callable[[Draft], Sketch]]] = [
        (_PAIRS.match, tabular.read_pairs),
        (dot.OPENING.match, dot.read),
        (exchange.GML.match, exchange.read_gml),
        (exchange.XML.match, exchange.read_xml),
        (mermaid.OPENING.match, mermaid.read),
        (statistical.TETRAD.search, statistical.read_tetrad),
        (statistical.OLD_DAGITTY.match, statistical.read_old_dagitty),
        (statistical.FORMULAS.match, statistical.read_formulas),
        (_MODEL_STRING.match, arrows.read_model_string),
        (lambda _: tabular.has_header(draft), tabular.read),
        (lambda text: arrows.ARROW.search(text) or " -- " in text, arrows.read_arrows),
    ]
    return next((reader for fits, reader in readers if fits(draft.text)), tabular.read)(draft)
