"""Graphs as programs for causal inference write them: Tetrad, old dagitty, and R's formulas."""

import re
from urllib.parse import unquote

from causal_gym.formats.draft import Draft

from .sketch import Sketch

TETRAD = re.compile(r"^Graph Nodes:\s*+(.*+)\s++Graph Edges:", re.MULTILINE)
_TETRAD_EDGE = re.compile(r"(?:\d+\.\s+)?(\S.*?) ([<o-]-[>o-]) (.+?)(?: (?:dd|pd|nl|pl|\[.*))*")
_PLACE = r"@-?[\d.]++(?:e-?\d++)?,-?[\d.]++(?:e-?\d++)?"
_STATUS = r"[1EOAUS]{1,3}"
OLD_DAGITTY = re.compile(
    rf"\s*+(?:\S++ {_STATUS} {_PLACE}\s|(?:\S++ {_STATUS}[ \t]*+\n){{2,}}+[ \t]*+\n\s*+\S)"
)
FORMULAS = re.compile(
    r".*?\bdagify\s*+\(|(?:\s++|#[^\n]*+)*+(?:[\w.]++|`[^`\n]++`)[ \t]*+=?~(?!~~|>)", re.DOTALL
)
_NAME = r"[^\W\d][\w.]*+|`[^`\n]++`"
_FORMULA = re.compile(rf"({_NAME})\s*+(~\s*+~?)\s*+((?:{_NAME}|1)(?:\s*+\+\s*+(?:{_NAME}))*+)")
_R_TOKEN = re.compile(r"""#[^\n]*+|"[^"]*+"|'[^']*+'|`[^`]*+`|[^"'`#(),;\n]++|.""", re.DOTALL)


def read_tetrad(draft: Draft) -> Sketch:
    """The graph of a text in which `TETRAD` is found. A node in brackets is latent."""
    opening, sketch = TETRAD.search(draft.text), Sketch()
    assert opening
    for name in filter(None, map(str.strip, re.split("[;,]", opening[1]))):
        is_latent = name[0] + name[-1] == "()"
        sketch.add(name[1:-1] if is_latent else name)
        sketch.hidden |= {name[1:-1]} if is_latent else set()
    for line in re.compile(r"\S.*").finditer(draft.text, opening.end()):
        if re.match(r"Graph .*Attributes:|.* triples \(", line[0]):
            break
        edge = _TETRAD_EDGE.fullmatch(" ".join(line[0][:2000].split()))
        ends = [own if own in sketch.parents else own.strip("()") for own in edge.group(1, 3)] if edge else []
        if not edge or not all(own in sketch.parents for own in ends):
            raise draft.error(
                line.start(), f"{line[0][:60]!r} is no edge between the nodes of this Tetrad graph."
            )
        if edge[2] not in ("-->", "<--", "<->"):
            raise draft.error(
                line.start(),
                f"Tetrad's edge {ends[0]} {edge[2]} {ends[1]} leaves a direction open. Replace it by -->, or "
                "by <-> for a hidden common cause.",
            )
        sketch.link(ends[0], edge[2].replace("--", "-"), ends[1])
    return sketch


def read_old_dagitty(draft: Draft) -> Sketch:
    """A line for each node and its status, a blank line, and a line for each node and its children."""
    sketch, lists_nodes = Sketch(), True
    for line in re.finditer(r"^.*$", draft.text, re.MULTILINE):
        names = [unquote(word) for word in line[0].split() if not re.fullmatch(_PLACE, word)]
        if not names:
            lists_nodes &= not sketch.parents
        elif lists_nodes and len(names) == 2 and re.fullmatch(_STATUS, names[1]):
            sketch.add(names[0])
            sketch.hidden |= {names[0]} if "U" in names[1] else set()
        elif lists_nodes or not all(name in sketch.parents for name in names):
            raise draft.error(
                line.start(),
                f"{line[0][:60]!r} does not fit dagitty's old format, which lists all nodes, then a blank "
                "line, and then each node with its children.",
            )
        else:
            for child in names[1:]:
                sketch.link(names[0], "->", child)
    return sketch


def read_formulas(draft: Draft) -> Sketch:
    """`effect ~ cause + cause`, and `~~` for a hidden common cause: on lines, or in ggdag's `dagify`."""
    sketch, labels = Sketch(), dict[str, str]()
    calls = [own for own in re.finditer(r"#.*|(\bdagify\s*\()", draft.text) if own[1]]
    call = calls[0] if calls else None
    if len(calls) > 1:
        raise draft.error(calls[1].start(), "dagify is called twice. Keep the one graph that you mean.")
    for position, text in _statements(draft, call.end() if call else 0, is_call=bool(call)):
        if call and (argument := re.fullmatch(r"(\w+)\s*=(?!~)(.*)", text, re.DOTALL)):
            if argument[1] == "latent":
                sketch.hidden |= set(re.findall(r"""["']([^"']+)["']""", argument[2]))
            elif argument[1] == "labels":
                labels |= dict(re.findall(r"""([\w.]+)["'`]?\s*=\s*["']([^"']+)["']""", argument[2]))
        elif formula := _FORMULA.fullmatch(text):
            sketch.add(effect := formula[1].strip("`"))
            is_edge = formula[2].strip() == "~"
            for cause in (own.strip("`") for own in re.findall(_NAME, formula[3])):
                if is_edge or cause != effect:  # lavaan writes a variance as x ~~ x.
                    sketch.link(cause, "->" if is_edge else "<->", effect)
        else:
            raise draft.error(position, f"{text[:60]!r} is no R formula like 'Buy ~ Ad + Season'.")
    for node in sorted(sketch.hidden - sketch.parents.keys()):
        raise draft.error(0, f"dagify's latent node {node!r} is in no formula.")
    labels = {node: " ".join(own.replace("\\n", " ").split()) for node, own in labels.items()}
    return sketch.labelled(labels, prefers_labels=False)


def _statements(draft: Draft, start: int, *, is_call: bool) -> list[tuple[int, str]]:
    """A call's arguments, or else the lines, each with its position. A line that ends in + goes on."""
    statements, depth = [(start, list[str]())], 0
    for token in _R_TOKEN.finditer(draft.text, start):
        if (depth := depth + (token[0] == "(") - (token[0] == ")")) < 0 and is_call:
            break
        goes_on = token[0] == "\n" and (is_call or "".join(statements[-1][1][-1:]).rstrip().endswith("+"))
        if not depth and token[0] in ",;\n" and not goes_on:
            statements.append((token.end(), []))
        elif token[0][0] != "#":
            statements[-1][1].append(token[0])
    if is_call and depth >= 0:
        raise draft.error(start, "the call of dagify is never closed.")
    return [(position, text) for position, tokens in statements if (text := "".join(tokens).strip())]
