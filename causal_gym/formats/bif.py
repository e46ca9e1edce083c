"""The Bayesian Interchange Format, in the dialects of bnlearn, JavaBayes, aGrUM and pgmpy."""

import re
from collections.abc import Iterator, Sequence

from causal_gym.formats.draft import Draft, Rows, Table, Variable
from causal_gym.formats.scanner import QUOTED, Scanner, unquote, without_comments

OPENINGS = ("network", "variable", "probability")

# The slashes of an unquoted URL in a property open no comment.
_COMMENT = r"/(?:(?<!:/)(?<!://)/[^\n]*+|\*.*?(?:\*/|\Z))"
_ROW = re.compile(r'\s*+(\()([^;"{}]*)\)([^;"{}()]*+);')
_ENTRY_INSIDE_PROPERTY = re.compile(r"(?:\)|\btable|\bdefault)\s*+[-+.\d][-+.\de,\s]*+$", re.IGNORECASE)
_QUOTED_OR_WORD = re.compile(rf'{QUOTED}|[^\s,"]++', re.DOTALL)
_QUOTED_OR_PHRASE = re.compile(rf'{QUOTED}|[^\s,"][^,"]*+', re.DOTALL)
_INTERVAL_OR_PHRASE = re.compile(r"[(\[][^,()\[\]]*+,[^,()\[\]]*+[)\]]|[^\s,][^,]*+")


def read(draft: Draft) -> None:
    """Parse `network`, `variable` and `probability` blocks, in any order."""
    commented = "//" in draft.text or "/*" in draft.text
    scanner = Scanner(draft, without_comments(draft, _COMMENT) if commented else draft.text)
    headers = []
    while scanner.peek():
        scanner.node, position = None, scanner.position
        if scanner.accept("variable"):
            draft.variables.append(_variable(scanner, position))
        elif scanner.accept("probability"):
            headers.append(_header(scanner))
            draft.tables.append(_probability(scanner, headers[-1], position))
        elif scanner.accept("network"):
            _network(scanner)
        elif not scanner.accept(";"):
            raise scanner.unexpected("'network', 'variable' or 'probability'")
    # Only the declarations tell a name with a space in it from two names.
    declared = {variable.name for variable in draft.variables}
    for table, header in zip(draft.tables, headers, strict=True):
        table.child, *table.parents = [name for part in header for name in _node_names(part, declared)] or [
            ""
        ]


def _network(scanner: Scanner) -> None:
    scanner.until("{;")
    if scanner.accept("{"):
        _free_text(scanner, "}")
        scanner.expect("}")


def _free_text(scanner: Scanner, ends: str) -> str:
    """Read up to one of `ends`, passing over one level of braces."""
    start = scanner.position
    scanner.until(ends + "{")
    while scanner.accept("{"):
        scanner.until("};{")
        scanner.expect("}")
        scanner.until(ends + "{")
    return scanner.text[start : scanner.position]


def _variable(scanner: Scanner, position: int) -> Variable:
    name = scanner.node = _tidy(scanner.until("{};"))
    scanner.expect("{")
    states: list[str] | None = None
    while not scanner.accept("}"):
        if scanner.accept("property"):
            _free_text(scanner, ";}")
        elif states is None and scanner.accept("type"):
            states = _states(scanner)
        elif not scanner.accept(";"):
            raise scanner.unexpected("one 'type', a 'property' or '}'")
    return Variable(name, states or [], position)


def _states(scanner: Scanner) -> list[str]:
    if not scanner.accept("discrete"):
        raise scanner.draft.unsupported(scanner.position, scanner.node or "", scanner.name())
    scanner.expect("[")
    count = scanner.name()
    scanner.expect("]")
    scanner.expect("{")
    text = scanner.until("}{")
    scanner.expect("}")
    # Spaces part states only where commas do not, or a wrong count would cut names in two.
    for states in _splittings(text, by_spaces="," not in text or '"' in text):
        if str(len(states)) == count.lstrip("0"):
            return states
    raise scanner.error(f"{count} states are announced, but {len(next(_splittings(text)))} are listed.")


def _header(scanner: Scanner) -> list[str]:
    """The text of a probability block's child and of its parents."""
    scanner.expect("(")
    start = scanner.position
    header = scanner.until("{};").rstrip()
    if not header.endswith(")"):
        raise scanner.error("expected ')' after the nodes of a probability block.", start)
    end, scanner.position = scanner.position, start
    child = scanner.until("|{};")
    scanner.position = end
    return [child, header[len(child) + 1 : -1]] if len(child) < len(header) else [header[:-1]]


def _probability(scanner: Scanner, header: list[str], position: int) -> Table:
    scanner.node = next(iter(next(_splittings(header[0]))), None)
    scanner.expect("{")
    rows = Rows(_split_label)
    table = Table("", [], position, child_slowest=True, rows=rows)
    while True:
        _plain_rows(scanner, rows)
        if scanner.accept("}"):
            break
        if scanner.accept("("):
            rows.positions.append(scanner.position)
            label, closed, values = _statement(scanner).rpartition(")")
            if not closed:
                raise scanner.error("a row's label lacks its ')'.")
            rows.labels.append(label)
            rows.values.append(values)
        elif table.values is None and scanner.accept("table"):
            table.values = _statement(scanner)
        elif table.default is None and scanner.accept("default"):
            table.default = _statement(scanner)
        elif scanner.accept("property"):
            _skip_table_property(scanner)
        elif not scanner.accept(";"):
            raise scanner.unexpected("a row, one 'table', one 'default' or '}'")
    return table


def _plain_rows(scanner: Scanner, rows: Rows) -> None:
    """Take a run of unquoted rows at one match each: they are nearly all of a large file."""
    text, position = scanner.text, scanner.position
    while row := _ROW.match(text, position):
        rows.positions.append(row.start(1))
        rows.labels.append(row[2])
        rows.values.append(row[3])
        position = row.end()
    scanner.position = position


def _statement(scanner: Scanner) -> str:
    text = scanner.until(";{}")
    if scanner.peek() != "}":
        scanner.expect(";")
    return text


def _skip_table_property(scanner: Scanner) -> None:
    """Without its semicolon it would swallow a row, and a default would then take that row's place."""
    start = scanner.position
    if _ENTRY_INSIDE_PROPERTY.search(re.sub(QUOTED, "", _free_text(scanner, ";}"))):
        raise scanner.error("a property lacks its ';'.", start)


def _tidy(name: str) -> str:
    name = name.strip()
    return unquote(name) if name.startswith('"') else " ".join(name.split())


def _splittings(text: str, *, by_spaces: bool = True) -> Iterator[list[str]]:
    """The ways to read a list of names: parted by the commas outside intervals, or by spaces."""
    phrase = _QUOTED_OR_PHRASE if '"' in text else _INTERVAL_OR_PHRASE
    yield [_tidy(name) for name in phrase.findall(text)]
    if by_spaces:
        yield [unquote(name) for name in _QUOTED_OR_WORD.findall(text)]


def _node_names(text: str, declared: set[str]) -> list[str]:
    fitting = (names for names in _splittings(text) if declared.issuperset(names))
    return next(fitting, None) or next(_splittings(text))


def _split_label(label: str, parent_states: Sequence[dict[str, int]]) -> list[str]:
    for names in _splittings(label):
        if len(names) == len(parent_states) and all(map(dict.__contains__, parent_states, names)):
            return names
    return next(_splittings(label))
