"""Mermaid's flowcharts, which are rewritten as plain arrows, line for line."""

import re

from causal_gym.formats.draft import Draft
from causal_gym.formats.scanner import blanked

from .arrows import read_arrows
from .sketch import Sketch

OPENING = re.compile(
    r"(?:\s*+---\n.*?\n---\n)?(?:\s++|%%\{.*?\}%%|%%[^\n]*+)*+(?:graph|flowchart(?:-elk)?)"
    r"(?:[ \t]++(?:TD|TB|BT|LR|RL)\b|[ \t]*+(?=[;\n]))",
    re.DOTALL,
)
_ASIDE = re.compile(
    r"%%\{.*?\}%%|%%[^\n]*+|accDescr\s*+\{[^}]*+\}|(?:^|(?<=;))[ \t]*+(?:acc(?:Title|Descr)[ \t]*+:[^\n]*+"
    r"|(?:style|classDef|class|linkStyle|click|direction)[ \t]++(?![-=~&<])[^\n;]*+|end[ \t]*+(?=[\n;]|\Z))",
    re.DOTALL | re.MULTILINE,
)
_SUBGRAPH = re.compile(r"(?:^|(?<=;))[ \t]*+subgraph[ \t]++(\w*+)[^\n;]*+", re.MULTILINE)
_ID = r"\w++(?:[-.]\w++)*+"
_PIECE = re.compile(
    r"(?P<link>(?:\b\w++@)?<?(?:(?:--|==|-\.)[ \t]*+"
    r"(?:\"[^\"\n]*+\"|(?<![-=](?=[ox]\s))[^\s.=>-][^\n;>]{0,200}?)[ \t]*+(?<![-=.]))?"
    r"(?:-{2,}+|={2,}+|-?\.{1,50}+-|~{3,}+)(?:>|[ox]\b)?)(?:[ \t]*+\|[^|\n]*+\|)?"
    rf"|(?P<id>{_ID})(?:@\{{(?P<fields>[^}}]*+)\}}"
    r"|(?:[\[({>]++[/\\]?)(?:\"(?P<quoted>[^\"]*+)\"[/\\]?|(?P<label>[^\])}\"\n]{1,1000}+))[\])}]++)?(?::::[\w-]++)?"
    r"|\"[^\"\n]*+\"|&"
)
_AND, _ENDS = "\0", re.compile(r"(?:[^\n;<>-]|-(?![->]))++")  # the nodes at one end of an arrow


def _as_list(end: re.Match[str]) -> str:
    return "{" + end[0].replace(_AND, ",") + "}" if _AND in end[0] else end[0]


def read(draft: Draft) -> Sketch:
    """The graph of a text that `OPENING` matches. Nodes go by their labels."""
    labels: dict[str, str] = {}

    def plain(piece: re.Match[str]) -> str:
        if link := re.sub(r"^\w+@", "", piece["link"] or ""):
            if link[0] == "~":  # It only moves the boxes.
                return ";"
            return "--" if link[-1] != ">" else "<->" if link[0] == "<" else "->"
        if not piece["id"]:
            return _AND if piece[0] == "&" else piece[0]
        field = re.search(r'label:\s*"([^"]*)"', piece["fields"] or "")
        if label := piece["quoted"] or piece["label"] or (field and field[1]):
            labels[piece["id"]] = " ".join(re.sub(r"<[^<>]*>|\\n|`|\*\*", " ", label.rstrip("/\\")).split())
        # The settings of an edge look like those of a node.
        is_edge = re.search(r"\b(animate|animation|curve):", piece["fields"] or "")
        return ("" if is_edge else piece["id"]) + "\n" * piece[0].count("\n")

    text = _ASIDE.sub(
        lambda own: blanked(own[0]), OPENING.sub(lambda own: blanked(own[0]), draft.text, count=1)
    )
    groups = _SUBGRAPH.findall(text)
    text = _ENDS.sub(_as_list, _PIECE.sub(plain, _SUBGRAPH.sub("", text)))
    # One label on two boxes is one node, drawn twice.
    firsts: dict[str, str] = {}
    twins = {node: first for node, own in labels.items() if (first := firsts.setdefault(own, node)) != node}
    text = re.sub(_ID, lambda name: twins.get(name[0], name[0]), text) if twins else text
    labels = {node: own for node, own in labels.items() if node not in twins}
    sketch = read_arrows(Draft(f"{draft.source} (Mermaid)", text))
    for group in set(groups) & sketch.parents.keys() - labels.keys():
        raise draft.error(
            0, f"in this Mermaid chart an arrow ends at the subgraph {group!r}. Join its nodes."
        )
    return sketch.labelled(labels, prefers_labels=True)
