"""Hugin's NET language, as Hugin, SamIam, bnlearn, aGrUM and pgmpy write it."""

import itertools
import re

from causal_gym.formats.draft import Draft, Kind, Table, Variable, has_decimal_commas, number_words
from causal_gym.formats.scanner import QUOTED, Scanner, unquote, without_comments

_UNSUPPORTED = ("continuous", "function", "instance", "temporal")
OPENINGS = ("net", "class", "node", "discrete", "decision", "utility", "potential", *_UNSUPPORTED)

_KINDS: dict[str, Kind] = {"node": "chance", "decision": "decision", "utility": "utility"}
_NAME = re.compile(rf'{QUOTED}|[^\s,()"]++', re.DOTALL)
_INNERMOST = re.compile(r"\(([^()]*+)\)")
Attributes = dict[str, tuple[str, int]]  # each one's text and position


def read(draft: Draft) -> None:
    """Parse nodes and potentials in any order, bare or inside one class."""
    scanner = Scanner(draft, without_comments(draft, r"%[^\n]*+") if "%" in draft.text else draft.text)
    if scanner.accept("class"):
        scanner.name()
        scanner.expect("{")
        while not scanner.accept("}"):
            _item(scanner, in_class=True)
        scanner.node = None
        if scanner.peek():
            raise scanner.unexpected("the end of the file after its one class")
    while scanner.peek():
        _item(scanner, in_class=False)


def _item(scanner: Scanner, *, in_class: bool) -> None:
    scanner.node, position = None, scanner.position
    scanner.accept("discrete")
    kind = scanner.name().lower()
    if in_class and scanner.accept("="):
        _value(scanner)
    elif kind == "net":
        _attributes(scanner)
    elif kind == "potential":
        scanner.draft.tables.append(_potential(scanner, position))
    elif kind in _KINDS:
        name = scanner.node = scanner.name()
        states = _states(_attributes(scanner))
        scanner.draft.variables.append(
            Variable(name, [] if kind == "utility" else states, position, _KINDS[kind])
        )
    elif kind in _UNSUPPORTED:
        name = scanner.name()
        raise scanner.draft.unsupported(position, scanner.name() if name.lower() == "node" else name, kind)
    else:
        found = scanner.text[position : position + 40].partition("{")[0].strip()
        raise scanner.error(f"expected 'net', 'node' or 'potential', but found {found!r}.", position)


def _value(scanner: Scanner) -> str:
    text = scanner.until(";{}")
    scanner.expect(";")
    return text


def _attributes(scanner: Scanner) -> Attributes:
    attributes: Attributes = {}
    scanner.expect("{")
    while not scanner.accept("}"):
        if scanner.accept(";"):
            continue
        position, name = scanner.position, scanner.name().lower()
        if name in attributes and name in ("states", "data"):
            raise scanner.error(f"{name!r} is given twice.", position)
        scanner.expect("=")
        attributes[name] = _value(scanner), position
    return attributes


def _names(attributes: Attributes, name: str) -> list[str]:
    return [unquote(word) for word in _NAME.findall(attributes.get(name, ("", 0))[0])]


def _states(attributes: Attributes) -> list[str]:
    """The labels or, where Hugin leaves them all empty, the states' values, intervals or numbers."""
    labels, values = _names(attributes, "states"), _names(attributes, "state_values")
    if any(labels):
        return labels
    if _names(attributes, "subtype") == ["interval"]:
        values = [f"{low} - {high}" for low, high in itertools.pairwise(values)]
    return values if len(values) == len(labels) else [str(index) for index in range(len(labels))]


def _potential(scanner: Scanner, position: int) -> Table:
    child, parents = scanner.family()
    attributes = _attributes(scanner)
    if _names(attributes, "model_data"):
        # Hugin regenerates the table from the expressions, so any data beside them may be stale.
        raise scanner.error(
            "the table is given by expressions (model_data), which are not evaluated.", position
        )
    if "data" not in attributes:
        return Table(child, parents, position)  # as a decision's may be
    data, position = attributes["data"]
    if data.count("(") != data.count(")"):
        raise scanner.error("the brackets of the data do not match.", position)
    values = data.replace("(", " ").replace(")", " ")
    # Weights need not sum to one, so nothing later would notice a decimal comma read as a separator.
    if "." not in values and re.search(r"\d,\d", values) and not has_decimal_commas(values):
        raise scanner.error(
            "the data's commas may be decimal commas. Write points, and put spaces between values.", position
        )
    groups = _INNERMOST.findall(data)
    return Table(
        child,
        parents,
        position,
        values=values,
        weights=True,
        group_sizes={len(number_words(group)) for group in groups},
    )
