"""Which reader a text needs. The content decides, never the file's name."""

import re
from collections.abc import Callable

from causal_gym.formats import bif, dsc, gaussian_json, net, netica, r_data, uai, xdsl, xmlbif
from causal_gym.formats.draft import Draft
from causal_gym.formats.xml_tree import parse_xml

Reader = Callable[[Draft], None]

_FIRST_WORD = re.compile(r"(?:\s++|(?://|[%#])[^\n]*+|/\*.*?\*/)*+(<|\w{0,40})", re.DOTALL)
_XML_READERS = {"bif": xmlbif.read, "smile": xdsl.read}

# Formats that are known by their opening, and not read.
_OPENING = 4000
_PROLOGUE = r"\s*+(?:<[?!][^>]*+>\s*+)*+"
_COMMENTS = r"(?:\s++|//[^\n]*+|/\*.*?\*/)*+"
_EXPORT = "Export it as Hugin NET or XMLBIF or, if your version cannot, copy its tables into a pgmpy model."
_FOREIGN = {
    rf"{_PROLOGUE}<(?!BIF|smile).*?(?:uk\.co\.agena|[Aa]gena[Rr]isk)": ("an AgenaRisk model", _EXPORT),
    r'\s*\{.*"(?:networks|riskObjects?)"\s*:': ("an AgenaRisk model", _EXPORT),
    rf"{_PROLOGUE}<ProbModelXML": ("OpenMarkov's ProbModelXML", _EXPORT),
    rf"{_PROLOGUE}(?:<(?:\w+:)?XMLBIF\b|<BIF[^>]*+>\s*+<HEADER>)": (
        "UnBBayes' own XML",
        "In UnBBayes, save it as Hugin NET (.net).",
    ),
    rf'{_COMMENTS}(?:i_?diagram\b|bnet\s++"|bnet\b.*\(\s*finite-states\s*\))': ("an Elvira file", _EXPORT),
    rf"{_COMMENTS}net\s++\w++\s*+\{{\s*+HEADER": ("GeNIe's old DSL format", "In GeNIe, save it as XDSL."),
}


def _read_xml(draft: Draft) -> None:
    root = parse_xml(draft)
    if root.tag not in _XML_READERS:
        raise draft.error(root.position, f"the root element is <{root.tag}>, not <BIF> or <smile>.")
    _XML_READERS[root.tag](draft, root)


_READERS: dict[str, Reader] = {
    "<": _read_xml,
    **dict.fromkeys(bif.OPENINGS, bif.read),
    **dict.fromkeys(net.OPENINGS, net.read),
    **dict.fromkeys(dsc.OPENINGS, dsc.read),
    **dict.fromkeys(netica.OPENINGS, netica.read),
    **dict.fromkeys(uai.OPENINGS, uai.read),
}


def reader_for(draft: Draft) -> Reader:
    """The reader of the draft's format, by the first word outside comments."""
    if draft.binary:
        return r_data.read
    if gaussian_json.OPENING.match(draft.text):
        return gaussian_json.read
    for mark, (name, advice) in _FOREIGN.items():
        if re.match(mark, draft.text[:_OPENING], re.DOTALL):
            raise draft.error(0, f"this is {name}, which is not read. {advice}")
    first = _FIRST_WORD.match(draft.text)
    if first and first[1].lower() in _READERS:
        return _READERS[first[1].lower()]
    position = first.start(1) if first else 0
    advice = " In Netica, save it as .dne." * draft.source.lower().endswith(".neta")
    opening = draft.text[position : position + 20]
    found = f"it opens with {opening!r}" if opening else "it is empty or holds only comments"
    raise draft.error(
        position,
        "this is not BIF, XMLBIF, Hugin NET, XDSL, UAI, DSC, Netica's DNE, pgmpy's JSON or an R file: "
        f"{found}.{advice}",
    )


def is_network(draft: Draft) -> bool:
    """Whether a text is meant as a network, and not as a graph whose first node has such a name."""
    first = _FIRST_WORD.match(draft.text)
    word = first[1].lower() if first else ""
    if word in uai.OPENINGS:
        return re.search(r"^\s*\d+\s*$", draft.text, re.MULTILINE) is not None
    return (
        bool(draft.binary or gaussian_json.OPENING.match(draft.text))
        or word == "<"
        or (
            word in _READERS
            and re.search(r"(?i)\b(probability|potential)\s*\(|\bbnet\s+\S+\s*\{", draft.text) is not None
        )
    )
