"""Dialects that must load, and faults that must be refused with the file, line and node."""

import gzip
import itertools
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from causal_gym import NetworkError, load_network
from causal_gym.formats.limits import MAX_FILE_BYTES

from support import NETWORKS
from support.networks import read

BIF, NET, XML, XDSL, UAI = (
    "bif_crlf.bif",
    "net_percent_comment.net",
    "xmlbif_order.xml",
    "xdsl_order.xdsl",
    "uai_order.uai",
)
NOISY, DETERMINISTIC = "xdsl_noisymax_leaf.xdsl", "xdsl_deterministic_leaf.xdsl"


def edited(name, old, new):
    text = (NETWORKS / name).read_text(encoding="utf-8")
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (BIF, "(a1) 0.2, 0.8;", "", r"12: the row \(A=a1\) of 'Y' is missing"),
        (BIF, "(a1)", "(a0)", r"14: the row \(A=a0\) of 'Y' is given twice"),
        (BIF, "(a1)", "(a2)", "14: a row of 'Y' names the undeclared state 'a2'"),
        (BIF, "(a1)", "(a1, a0)", "14: a row of 'Y' names 2 states for 1 parent. Is a semicolon missing"),
        (BIF, "0.2, 0.8", "0.2, 0.7, 0.1", "14: .* of 'Y' has 3 values, but needs 2"),
        (BIF, "0.2, 0.8", "0,2, 0,8", "14: .* of 'Y' has 4 values.*decimal commas"),
        (BIF, "0.2, 0.8", "0.2, 0.7", "14: .* of 'Y' sums to 0.9"),
        (BIF, "0.2, 0.8", "-0.2, 1.2", "14: .* of 'Y' holds the negative"),
        (BIF, "0.2, 0.8", "nan, 0.8", "14: .* of 'Y' holds a NaN"),
        (BIF, "0.2, 0.8", "0.2, 0.8_0", "14: .* of 'Y' holds '0.8_0', which is not a number"),
        (BIF, "0.9, 0.1;", "0.9, 0.1", "1[23]: .*'Y'"),
        (BIF, "(a1) 0.2, 0.8;", "table 0.9, 0.2, 0.1, 0.8;", "12: the table of 'Y' is given both"),
        (
            BIF,
            "(a0) 0.9, 0.1;",
            "property p\n(a0) 0.9, 0.1;\ndefault 0.5, 0.5;",
            "13: in node 'Y', a property lacks",
        ),
        (BIF, "[ 2 ] { a0", "[ 3 ] { a0", "4: in node 'A', 3 states are announced, but 2"),
        (BIF, "a0, a1", "a0, a0", "3: node 'A' declares the state 'a0' twice"),
        (BIF, "variable Y", "variable A", "6: node 'A' is declared twice"),
        (BIF, "discrete [ 2 ] { a0, a1 }", "continuous", "4: node 'A' is of the type 'continuous'"),
        (BIF, "Y | A", "Y | B", "12: the table of 'Y' names the undeclared node 'B'"),
        (BIF, "Y | A", "Y | A, A", "12: node 'Y' lists the parent 'A' twice"),
        (BIF, "Y | A", "A", "12: node 'A' has two tables"),
        (BIF, "( A )", "( A | Y )", "9: The graph has a cycle through 'Y', 'A'"),
        (BIF, "probability ( Y", "/* probability ( Y", "12: a comment is never closed"),
        (BIF, "network", "graph network", "1: this is not BIF"),
        ("bif_utf8.bif", "(gelé)", "(gele\u0301)", r"14: .*It looks like 'gel\\xe9', but is spelt"),
        (
            BIF,
            "(a0) 0.9, 0.1;",
            "default 0.5, 0.5; property p (a0) 0.9, 0.1;",
            "13: in node 'Y', a property lacks",
        ),
        (BIF, "[ 2 ] { a0, a1 }", "[ 2 ] { (0,1] }", "4: in node 'A', 2 states are announced, but 1"),
        (NET, "(0.3 0.7)", "(0,3)", "14: in node 'A', the data's commas may be decimal"),
        (XDSL, 'app="hand"', 'app="aGrUM 9.0"', "5: pyAgrum 9.0 wrote this file.*node 'Y'"),
        (UAI, "1 0\n1 1\n3 0 1 2\n", "# note\n\n1 0   # A\n1 1   # B\n3 0 1 2   # Y\n", r"\d+: .*pyAgrum"),
        (NET, "node A", "continuous node A", "4: node 'A' is of the type 'continuous'"),
        (NET, "node A", "utility A", "18: the utility 'A' cannot be a parent"),
        (NET, "node A", "gadget A", "4: .*'gadget A'"),
        (NET, "data = (0.3 0.7);", "", "12: the table of 'A' is missing"),
        (
            NET,
            "data = (0.3 0.7);",
            "model_data = (Binomial (1, 0.7)); data = (1 1);",
            "12: in node 'A'.*expressions",
        ),
        (NET, "(0.3 0.7)", "(1 -0.001)", "14: the table of 'A' holds the negative entry"),
        (NET, "(0.3 0.7)", "(0.3)", "14: the table of 'A' has 1 values"),
        (
            NET,
            "0.1) % first row\n          (0.2",
            "0.1 0.2) (",
            "18: the table of 'Y' has a row without exactly 2",
        ),
        (NET, "(0.9 0.1) % first row\n          (0.2 0.8)", "(0,9 0,1)", "18: the table of 'Y' has 2 values"),
        (NET, "(Y | A)", "(Y A)", "16: in node 'Y', expected '\\)'"),
        (XML, '"nature"', '"gaussian"', "3: node 'A' is of the type 'gaussian'"),
        (XML, "0.3 0.7", "0.3 0.7</TABLE><TABLE>0.5 0.5", "6: the table of 'A' has more than one <table>"),
        (XML, "<TABLE>0.3 0.7</TABLE>", "", "6: the table of 'A' is missing"),
        (XML, "</NETWORK>", "</NETWORK><NETWORK/>", "9: the file has more than one <network>"),
        (XML, "0.2 0.8</TABLE>", "0.2", "8: the XML is broken or cut off in node 'Y'"),
        (XML, "<BIF", '<!DOCTYPE BIF [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><BIF', "2: the XML entity 'a'"),
        (XML, "<BIF", '<!DOCTYPE BIF [<!ENTITY a SYSTEM "secret.txt">]><BIF', "2: the XML entity 'a'"),
        (
            XDSL,
            '<smile version="1.0" id="m',
            '<!DOCTYPE smile SYSTEM "s.dtd"><smile id="&x;',
            "2: the XML entity 'x'",
        ),
        (XDSL, "</nodes>", '<equation id="E"/></nodes>', "6: node 'E' is of the type 'equation'"),
        (XDSL, '<cpt id="B"', '<cpt id="B" dynamic="plate"', "4: node 'B' is of the type 'dynamic'"),
        (DETERMINISTIC, "y0 y1 y0 y0", "y0 y1 y0", "5: node 'Y' has 3 resulting states"),
        (DETERMINISTIC, "y0 y1 y0 y0", "y0 y1 y0 y2", "5: node 'Y' results in the undeclared state 'y2'"),
        (NOISY, "0 1 0 1<", "0 1 1 1<", "5: <strengths> of node 'Y'"),
        (NOISY, "0.5 0.5 0 1", "0.5 0.6 0 1", "5: parameter row 3 of node 'Y' sums to 1.1"),
        (UAI, "BAYES", "MARKOV", "1: .*Markov network"),
        (UAI, "0.2 0.8", "0.2 0.8 0.5", r"\d+: values go on after the last table of node '2'"),
        (UAI, "3 0 1 2", "3 0 7 2", r"\d+: the table of '2' names the undeclared node '7'"),
        (UAI, "3 0 1 2", "3 2 0 1", r"\d+: node '1' has two tables"),
        (UAI, "2 2 2", "2 2 999999999", "3: node '2' has more states than the file has values"),
        (
            UAI,
            "2\n3\n1 0\n1 1\n3 0 1 2\n",
            "2 \n3\n1 0   # A\n1 1   # B\n3 0 1 2   # Y\n",
            r"\d+: .*pyAgrum.*'2'",
        ),
    ],
)
def test_a_fault_is_refused_with_its_place(name, old, new, message):
    with pytest.raises(NetworkError, match=f"^input, line {message}"):
        read(edited(name, old, new))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (BIF, "0.2, 0.8", "0,2 0,8"),
        (BIF, "0.2, 0.8", ".2,+8e-1"),
        (BIF, "probability ( Y | A )", "PROBABILITY(Y|A)"),
        (BIF, "(a1)", '( "a1" )'),
        (BIF, "{ a0, a1 };", "{a0 a1}; property url http://example.org/a; property fast A{a0|a1};"),
        (BIF, "0.8;\n}", "0.8 };"),
        (NET, "(0.3 0.7)", "(0,3 0,7)"),
        (BIF, "network m {\n}", "network m;"),
        (BIF, "{ a0, a1 };", "{ a0, a1 }; property url file:///data;"),
        (NET, "node A", "discrete node A"),
        (NET, '("a0" "a1")', "(a0 a1)"),
        (NET, "((0.9 0.1) % first row\n          (0.2 0.8))", "(9 1 2 8)"),
        (XML, "0.3 0.7", "<![CDATA[0,3 0,7]]>"),
        (XML, "<BIF", '<!DOCTYPE BIF SYSTEM "absent.dtd"><BIF'),
    ],
)
def test_a_dialect_gives_the_same_network(name, old, new):
    assert read(edited(name, old, new)).digest() == read((NETWORKS / name).read_bytes()).digest()


def test_hugin_states_without_labels():
    for attributes, states in (
        ("", ("0", "1")),
        ("subtype = number; state_values = (2 5);", ("2", "5")),
        ("subtype = interval; state_values = (0 1 inf);", ("0 - 1", "1 - inf")),
    ):
        assert read(edited(NET, '("a0" "a1");', f'("" ""); {attributes}')).graph.states[0] == states


@pytest.mark.parametrize(("encoding", "state"), [("windows-1251", "да"), ("ISO-8859-13", "jā")])
def test_a_declared_code_page_is_honoured(encoding, state):
    text = edited(XML, 'version="1.0"', f'version="1.0" encoding="{encoding}"').replace("a0", state)
    assert read(text.encode(encoding)).graph.states[0] == (state, "a1")


def test_pyagrums_xdsl_has_the_first_parent_fastest():
    network = read(edited(XDSL, 'app="hand"', 'app="aGrUM 3.3.1"'))
    assert network.graph.parent_names(2) == ("B", "A")
    assert network.graph.table(network.tables, 2)[0, 1].tolist() == [0.7, 0.3]


def test_noisy_max_matches_enumeration():
    rng = np.random.default_rng(0)
    parameters, strengths = rng.dirichlet(np.ones(3), 6), ([1, 2, 0], [1, 0])
    text = f"""<smile><nodes>
    <cpt id="A"><state id="a"/><state id="b"/><state id="c"/><probabilities>1 0 0</probabilities></cpt>
    <cpt id="B"><state id="a"/><state id="b"/><probabilities>1 0</probabilities></cpt>
    <noisymax id="Y"><state id="high"/><state id="low"/><state id="off"/><parents>A B</parents>
    <strengths>1 2 0 1 0</strengths><parameters>{" ".join(map(str, parameters.ravel()))}</parameters>
    </noisymax></nodes></smile>"""
    expected = np.zeros((3, 2, 3))
    for a, b, *proposed in itertools.product(range(3), range(2), range(3), range(3), range(3)):
        rows = [strengths[0].index(a), 3 + strengths[1].index(b), 5]
        expected[a, b, min(proposed)] += parameters[rows, proposed].prod()
    network = read(text)
    np.testing.assert_allclose(network.graph.table(network.tables, 2), expected)


def wide_defaults(n_parents, n_children):
    names = [f"P{index}" for index in range(n_parents)]
    families = [*names, *(f"Y{index} | {', '.join(names)}" for index in range(n_children))]
    return "".join(
        f"variable {family.split()[0]} {{ type discrete [2] {{a, b}}; }} "
        f"probability ({family}) {{ default 1, 0; }}"
        for family in families
    ).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: wide_defaults(40, 1), "'Y0' would have 2,199,023,255,552 entries"),
        (lambda: wide_defaults(70, 1), "'Y0' has 70 parents"),
        (lambda: wide_defaults(22, 9), "takes the network past the limit"),
        (lambda: gzip.compress(b" " * 2**24) * 500, "unpacks to more than the limit of 128 MiB"),
        (lambda: None, "holds more than the limit of 128 MiB"),
    ],
)
def test_limits_refuse_with_little_memory(content, message):
    with Path("large").open("wb") as file:
        file.write(data) if (data := content()) else file.truncate(MAX_FILE_BYTES + 1)
    tracemalloc.start()
    with pytest.raises(NetworkError, match=message):
        load_network("large")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 32e6
