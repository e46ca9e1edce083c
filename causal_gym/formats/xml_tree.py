"""XML as a tree whose elements know their lines. Entities are neither expanded nor fetched."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from causal_gym.formats.draft import Draft
from causal_gym.formats.scanner import blanked

# The text is already decoded, and JavaBayes writes a declaration in capitals that no parser accepts.
_DECLARATION = re.compile(r"<\?xml\s[^<>]*+>", re.IGNORECASE)
_ENTITY_OR_INERT = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)|&(?!(?:amp|lt|gt|quot|apos);)([\w.:-]++);", re.DOTALL
)


@dataclass(slots=True)
class Element:
    """An element, with its tag and its attributes' names in lower case."""

    tag: str
    attributes: dict[str, str]
    position: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The element's own text, stripped."""
        return "".join(self.pieces).strip()

    def all(self, *tags: str) -> list["Element"]:
        """The children with any of these tags."""
        return [child for child in self.children if child.tag in tags]

    def optional(self, draft: Draft, tag: str, owner: str) -> "Element | None":
        """The child with this tag, which must not be repeated. `owner` names this element in errors."""
        found = self.all(tag)
        if len(found) > 1:
            raise draft.error(found[1].position, f"{owner} has more than one <{tag}>.")
        return found[0] if found else None

    def one(self, draft: Draft, tag: str, owner: str) -> "Element":
        """The one child with this tag."""
        found = self.optional(draft, tag, owner)
        if found is None:
            raise draft.error(self.position, f"{owner} has no <{tag}>.")
        return found


def parse_xml(draft: Draft) -> Element:
    """The root element of the draft's text."""
    line_starts = [0, *(match.end() for match in re.finditer("\n", draft.text))]
    parser = expat.ParserCreate()
    parser.buffer_text = parser.specified_attributes = True
    open_elements = [Element("", {}, 0)]

    def here() -> int:
        return line_starts[min(parser.CurrentLineNumber, len(line_starts)) - 1]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.lower(), {key.lower(): value for key, value in attributes.items()}, here())
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        raise draft.error(here(), f"the XML entity {name!r} is declared, and entities are not expanded.")

    def refuse_references() -> None:
        # After a DOCTYPE that points elsewhere, expat would drop an unknown entity without a word.
        for match in _ENTITY_OR_INERT.finditer(draft.text):
            if match[1]:
                raise draft.error(match.start(), f"the XML entity {match[1][:40]!r} is not expanded.")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda text: open_elements[-1].pieces.append(text)
    parser.EntityDeclHandler = refuse_entity
    parser.EndDoctypeDeclHandler = refuse_references
    try:
        parser.Parse(_DECLARATION.sub(lambda match: blanked(match[0]), draft.text, count=1), True)
    except (expat.ExpatError, UnicodeError) as error:
        reason = expat.ErrorString(error.code) if isinstance(error, expat.ExpatError) else "not Unicode"
        raise draft.error(
            here(), f"the XML is broken or cut off{_inside(open_elements)}: {reason}."
        ) from None
    return open_elements[0].children[0]


def _inside(open_elements: list[Element]) -> str:
    """The node that was being read, in either format."""
    for element in open_elements[3:4]:
        names = [child.text for child in element.all("name", "for")] or [element.attributes.get("id", "")]
        if names[0]:
            return f" in node {names[0]!r}"
    return ""
