"""Graphs as arrows in plain text, and as bnlearn's model strings."""

import itertools
import re

from causal_gym.errors import NetworkError
from causal_gym.formats.draft import Draft
from causal_gym.networks.graph import Levels

from .sketch import Sketch

ARROW = re.compile(r"<[-=]{1,3}>|[-=\N{EN DASH}\N{EM DASH}]{1,3}>|<[-=]{1,3}|[→⟶⇒←⟵↔⟷]")
_TOKEN = re.compile(
    rf'"[^"\n]*"|(?<!\S)(?:#(?!\w)|//|%%).*|^#.*|{ARROW.pattern}|[^\w\s]|\n|\w+|[^\S\n]+', re.MULTILINE
)
_BULLET = re.compile(r"^[ \t]*+(?:[-*•]|\d{1,5}[.)])[ \t](?=[^\n]*?\w)", re.MULTILINE)
_BRACKETED = re.compile(r"\([^()\[\]=]*\)|\[[^()\[\]=]*\]")
_SYNTAX = re.compile(r"""[][(){}=~|\\@:"`^]|-\.|\.-|^[-*+.]|[-*]$| o$|^o | #[^\W\d]""")


def read_arrows(draft: Draft) -> Sketch:
    """Statements such as `A, B -> C <- D` and `C: low, high`, parted by semicolons or lines."""
    sketch, statement, start = Sketch(is_written=True), list[str](), 0
    text = _BULLET.sub(lambda bullet: " " * len(bullet[0]), draft.text)
    for token in _TOKEN.finditer(text + "\n"):
        if token[0] in ";\n":
            _statement(draft, start, statement, sketch)
            statement, start = [], token.end()
        elif not token[0].startswith(("//", "%%")) and not (token[0].startswith("#") and len(token[0]) > 1):
            statement.append(token[0])
    linked = {parent for own in sketch.parents.values() for parent in own} | sketch.states.keys()
    for node, parents in sketch.parents.items():
        is_alone = not parents and node not in linked
        is_sentence = is_alone and " " in node and any(word in sketch.parents for word in node.split())
        has_aside = node.endswith(")") and node.rpartition("(")[0].strip() in sketch.parents
        if is_sentence or has_aside:
            sketch.suspects[node] = _not_understood(draft, max(text.find(node), 0), node)
    return sketch


def suspect(draft: Draft, position: int, name: str, sketch: Sketch) -> None:
    """Note a name that was not quoted, if it looks like the syntax of something else."""
    if name not in sketch.suspects and _SYNTAX.search(_BRACKETED.sub("x", name)):
        sketch.suspects[name] = _not_understood(draft, position, name)


def _not_understood(draft: Draft, position: int, name: str) -> NetworkError:
    return draft.error(
        position,
        f"{name[:60]!r} is not understood. Write arrows, such as 'Ad -> Trust -> Buy'. If that is a node's "
        "name, put it in double quotes.",
    )


def _statement(draft: Draft, position: int, tokens: list[str], sketch: Sketch) -> None:
    text = "".join(tokens).strip()
    if not text.strip("#"):
        return
    arrows = [token for token in tokens if ARROW.fullmatch(token)]
    if not arrows and ":" in tokens:
        colon = tokens.index(":")
        node, states = (
            _names(tokens[:colon]),
            _names(_with_whole_numbers(draft, position, tokens[colon + 1 :])),
        )
        if not node or not states:
            raise draft.error(position, f"{text!r} is not like 'Node: first state, second state'.")
        if len(states) > 1 and states[0][0] + states[-1][-1] in ("[]", "()") and states[0][-1] not in "])":
            states = list(map(_unquoted, [states[0][1:], *states[1:-1], states[-1][:-1]]))
        for name in node:
            sketch.add(name)
            sketch.states[name] = Levels() if states == ["number"] else states
        return
    if re.search(r"(^|\s)-+(\s|$)|--|[<>]", "".join(t for t in tokens if t not in arrows and t[0] != '"')):
        raise draft.error(position, f"{text!r} has an edge without a direction. Write ->, <- or <->.")
    parts: list[list[str]] = [[]]
    for token in tokens:
        if token in arrows:
            parts.append([])
        else:
            parts[-1].append(token)
    groups = list(map(_names, parts))
    if not all(groups):
        raise draft.error(position, f"an arrow in {text!r} lacks a node at one end.")
    ends = [(group, group) for group in groups]  # the nodes to the left, and to the right
    for index in range(1, len(groups) - 1):
        if len(groups[index]) > 1 and "{" not in parts[index]:  # Here a comma parts two statements.
            if len(groups[index]) > 2:
                raise draft.error(
                    position, f"{text!r} can be read in several ways. Separate its statements with ';'."
                )
            ends[index] = groups[index][:1], groups[index][1:]
    quoted = {_unquoted(token) for token in tokens if token[0] == '"'}
    for name in itertools.chain(*groups):
        sketch.add(name)
        if name not in quoted:
            suspect(draft, position, name, sketch)
    for arrow, (left, right) in zip(arrows, itertools.pairwise(ends), strict=True):
        plain = "<" * (arrow[0] in "<←⟵↔⟷") + "-" + ">" * (arrow[-1] in ">→⟶⇒↔⟷")
        for first, second in itertools.product(left[1], right[0]):
            sketch.link(first, plain, second)


def _with_whole_numbers(draft: Draft, position: int, tokens: list[str]) -> list[str]:
    """A list's tokens, where the comma within a number, as in `500, 1,000` or `0,5, 1,5`, parts nothing."""
    text, joined = "".join(tokens), list[str]()
    items = re.split(r",\s+", text.strip(" []()"))
    if (
        len(items) == 1
        and re.search(r"(?<!\d)[1-9]\d{0,2},0\d\d(?!\d)", text)
        and re.search(r"(?<!\d)\d\d?,", text)
    ):
        raise draft.error(
            position,
            f"the commas in {text.strip()[:60]!r} could separate states or thousands. Put a space after "
            "each one that separates states.",
        )
    n_decimals = sum(bool(re.fullmatch(r"\D*\d+,\d\d?\D*", item)) for item in items)
    for index, token in enumerate(tokens):
        before, after = tokens[index - 1][-1:] * (index > 0), "".join(tokens[index + 1 : index + 2])
        is_inner = token == "," and len(items) > 1 and before.isdecimal() and after[:1].isdecimal()
        is_thousands = re.match(r"\d{3}(?!\d)", after) and (after[0] == "0" or len(tokens[index - 1]) < 3)
        if is_inner and (is_thousands or n_decimals > 1):
            joined[-1] += token
        else:
            joined.append(token)
    return joined


def _names(tokens: list[str]) -> list[str]:
    pieces: list[list[str]] = [[]]
    # In braces without commas, spaces part the names, as in DOT.
    spaced = "{" in tokens and "," not in tokens
    for token in tokens:
        if token == "," or (spaced and token.isspace()):
            pieces.append([])
        elif token not in "{}":
            pieces[-1].append(token)
    return [_unquoted(name) for name in map("".join, pieces) if name.strip()]


def _unquoted(name: str) -> str:
    name = " ".join(name.split())
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] in "\"'`" else name


def read_model_string(draft: Draft) -> Sketch:
    """bnlearn's `[A][B|A][C|A:B]`."""
    sketch, text = Sketch(), _unquoted(re.sub(r"\A\s*\[1\] +", "", draft.text))
    if rest := re.sub(r"\[[^\[\]]+\]", "", text).strip():
        raise draft.error(
            max(draft.text.find(rest), 0), f"expected '[node|parent:parent]', but found {rest[:40]!r}."
        )
    families = [family.partition("|") for family in re.findall(r"\[([^\[\]]+)\]", text)]
    for node, _, _ in families:
        sketch.add(node.strip())
    for node, _, parents in families:
        for parent in filter(None, map(str.strip, re.split("[:,]", parents))):
            sketch.link(parent, "->", node.strip())
    return sketch
