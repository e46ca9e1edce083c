"""Writing a network as BIF, in bnlearn's dialect, or as XMLBIF."""

import itertools
import re
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import escape

from causal_gym.errors import CausalGymError
from causal_gym.networks.graph import Graph, first_repeat
from causal_gym.networks.network import Network

_BIF_WORD = re.compile(r"[0-9]*[A-Za-z_][\w.-]*", re.ASCII)
_BIF_KEYWORDS = {"network", "variable", "probability", "property", "type", "discrete", "default", "table"}


def unportable_in_bif(graph: Graph) -> list[str]:
    """The names for which pgmpy or pyAgrum refuse a BIF file."""
    states = [text for own in graph.states for text in map(str, own) if not re.fullmatch("-?[0-9]+", text)]
    names = dict.fromkeys([*map(str, graph.nodes), *states])
    return [name for name in names if not _BIF_WORD.fullmatch(name) or name in _BIF_KEYWORDS]


def xmlbif_text(network: Network) -> bytes:
    """The file's content, in version 0.3. Every name becomes text."""
    graph = network.graph
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<BIF VERSION="0.3">', "<NETWORK>"]
    nodes = _xml_words(graph.nodes)
    lines.append("<NAME>unknown</NAME>")
    for name, states in zip(nodes, graph.states, strict=True):
        outcomes = [f"  <OUTCOME>{state}</OUTCOME>" for state in _xml_words(states)]
        lines += ['<VARIABLE TYPE="nature">', f"  <NAME>{name}</NAME>", *outcomes, "</VARIABLE>"]
    for node, parents in enumerate(graph.parents):
        table = " ".join(map(repr, graph.table(network.tables, node).ravel().tolist()))
        given = [f"  <GIVEN>{nodes[parent]}</GIVEN>" for parent in parents]
        lines += [
            "<DEFINITION>",
            f"  <FOR>{nodes[node]}</FOR>",
            *given,
            f"  <TABLE>{table}</TABLE>",
            "</DEFINITION>",
        ]
    return "\n".join([*lines, "</NETWORK>", "</BIF>", ""]).encode()


def _xml_words(names: tuple[Any, ...]) -> list[str]:
    return list(map(escape, _texts(names, r"^\s|\s$|[\x00-\x1f]")))


def bif_text(network: Network) -> bytes:
    """The file's content. Every name becomes text, and is quoted only if it must be."""
    graph = network.graph
    nodes, states = _words(graph.nodes), [_words(own) for own in graph.states]

    def lines() -> Iterator[str]:
        yield "network unknown {\n}"
        for name, own in zip(nodes, states, strict=True):
            yield f"variable {name} {{\n  type discrete [ {len(own)} ] {{ {', '.join(own)} }};\n}}"
        for node, parents in enumerate(graph.parents):
            given = " | " * bool(parents) + ", ".join(nodes[parent] for parent in parents)
            yield f"probability ( {nodes[node]}{given} ) {{"
            rows = graph.table(network.tables, node).reshape(-1, graph.n_states[node]).tolist()
            for labels, row in zip(itertools.product(*(states[own] for own in parents)), rows, strict=True):
                opening = f"({', '.join(labels)})" if parents else "table"
                yield f"  {opening} {', '.join(map(repr, row))};"
            yield "}"

    return ("\n".join(lines()) + "\n").encode()


def _words(names: tuple[Any, ...]) -> list[str]:
    texts = _texts(names, r'\\("|$)|[\r\n]')
    return [
        text if re.fullmatch(r"[\w.+-]+", text) else '"' + text.replace('"', '\\"') + '"' for text in texts
    ]


def _texts(names: tuple[Any, ...], forbidden: str) -> list[str]:
    texts = list(map(str, names))
    if len(set(texts)) < len(texts):
        raise CausalGymError(f"Two names would both be {first_repeat(texts)!r} in the file. Rename one.")
    for text in texts:
        if not text or re.search(forbidden, text):
            raise CausalGymError(f"The file cannot hold the name {text!r}. Rename it.")
    return texts
