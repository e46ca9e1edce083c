"""The UAI competitions' BAYES format. Nodes and states are named "0", "1", and so on."""

import re

from causal_gym.formats.draft import Draft, Table, Variable
from causal_gym.formats.scanner import blanked

OPENINGS = ("bayes", "markov")

_COMMENT = re.compile(r"#[^\n]*+")
_WORD = re.compile(r"\s*+(\S*+)")
_MOST_DIGITS = 10
# aGrUM's writer puts three spaces and the node's name after each scope, and after no other line.
_AGRUM_SCOPE = re.compile(r"\d   # \S")


def read(draft: Draft) -> None:
    """Parse the preamble and the tables. The child is last in its scope, and fastest in its table."""
    words = _Words(draft)
    if words.next("BAYES").upper() != "BAYES":
        raise draft.error(
            words.start, "only BAYES files can be read: a Markov network has no causal direction."
        )
    n_states = 0
    for node in range(words.count("the number of nodes")):
        size = words.count(f"the number of states of node '{node}'")
        n_states += size
        if n_states > len(draft.text):  # Each state needs a value, so this bounds the names made here.
            raise draft.error(words.start, f"node '{node}' has more states than the file has values.")
        draft.variables.append(Variable(str(node), [str(state) for state in range(size)], words.start))
    for index in range(words.count("the number of tables")):
        size = words.count(f"the size of scope {index}")
        if size == 0:
            raise draft.error(words.start, f"scope {index} is empty.")
        *parents, child = [str(words.count(f"a node of scope {index}")) for _ in range(size)]
        draft.tables.append(Table(child, parents, words.start))
    for table in draft.tables:
        owner = f"the table of {table.child!r}"
        size = words.count(f"the size of {owner}")
        table.position, table.values = words.start, words.take(size, owner)
    if words.text[words.end :].strip():
        words.next("more")
        last = f" of node {draft.tables[-1].child!r}" if draft.tables else ""
        raise draft.error(words.start, f"values go on after the last table{last}.")
    _refuse_agrum_order(draft)


def _refuse_agrum_order(draft: Draft) -> None:
    """Its rows all sum to one, so nothing else would notice that they are out of order."""
    ambiguous = next((table for table in draft.tables if len(table.parents) > 1), None)
    if ambiguous and len(_AGRUM_SCOPE.findall(draft.text)) == len(draft.tables):
        raise draft.error(
            ambiguous.position,
            f"this file looks written by pyAgrum, which puts the rows of a node such as {ambiguous.child!r} "
            "in another order than the format's. Save it as BIF or NET. If it does follow the format, "
            "delete its comments.",
        )


class _Words:
    """A cursor over words; `start` and `end` enclose the last one read."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.text = _COMMENT.sub(lambda comment: blanked(comment[0]), draft.text)
        self.start = self.end = 0

    def next(self, wanted: str) -> str:
        word = _WORD.match(self.text, self.end)
        if not (word and word[1]):
            raise self.draft.error(
                len(self.text), f"expected {wanted}, but the file ends; it may be cut off."
            )
        self.start, self.end = word.span(1)
        return word[1]

    def count(self, wanted: str) -> int:
        word = self.next(wanted)
        if not (word.isdecimal() and len(word) <= _MOST_DIGITS):
            raise self.draft.error(self.start, f"expected {wanted}, but found {word[:40]!r}.")
        return int(word)

    def take(self, count: int, owner: str) -> str:
        pattern = re.compile(rf"(?:\s++\S++){{{min(count, len(self.text))}}}+")
        values = pattern.match(self.text, self.end)
        if not values:
            raise self.draft.error(self.start, f"the file ends inside {owner}; it may be cut off.")
        self.end = values.end()
        return values[0]
