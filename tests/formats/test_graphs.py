from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from causal_gym import CausalGymError, Problem, load_network
from causal_gym.formats.graphs import read_graph
from causal_gym.sheets.study import Study

EDGES = {("Ad", "Trust"), ("Trust", "Buy"), ("Season", "Buy")}
FORMS = [
    "Ad -> Trust -> Buy; Season -> Buy",
    "Ad->Trust->Buy<-Season",
    "Ad -> Trust, Trust -> Buy, Season -> Buy",
    "# our graph\nAd → Trust  # for sure\n\nTrust, Season => Buy // too\n",
    '"Ad" --> Trust; {Trust, Season} -> Buy;',
    "graph TD\n  Ad --> Trust\n  Trust --> Buy\n  Season --> Buy",
    "flowchart LR\n  A[Ad] -->|raises| T(Trust)\n  T & Season --> Buy",
    "Ad -> Trust; {Trust Season} -> Buy; Ad: [none, reviews]",
    "[('Ad', 'Trust'), ('Trust', 'Buy'), ('Season', 'Buy')]",
    "```dot\ndigraph { Ad -> Trust -> Buy; Season -> Buy }\n```",
    '/* a */ strict digraph "G" {\n rankdir=LR; node [shape=box]\n "Ad" -> Trust:n [label="a -> b; c"]\n'
    " subgraph cluster_0 { label=<<b>x</b>> Trust Season } -> Buy\n Ad -> Buy [style=invis] }",
    "digraph { edge [dir=back]; Buy -> {Trust Season}; Ad -> Trust [dir=forward] }",
    'digraph { 0 [label="Ad"]; 1 [label=Trust]; 2 [label=Buy]; 3 [label=Season]; 0 -> 1 -> 2; 3 -> 2 }',
    'dag {\nbb="0,0,1,1"\nAd [exposure,pos="-1,.5"]\nBuy [outcome]\nAd -> Trust\nBuy <- { Trust Season }\n}',
    "g <- dagitty('dag { Ad -> Trust -> Buy Season -> Buy }')",
    "Ad,Trust\nTrust,Buy\nSeason,Buy\n",
    "Ad Trust {}\nTrust Buy {}\nSeason Buy {}",
    "Our graph\nto\tweight\tfrom\nTrust\t1\tAd\nBuy\t1\tTrust\nBuy\t1\tSeason",
    '"","from","to"\n"1","Ad","Trust"\n"2","Trust","Buy"\n"3","Season","Buy"',
    "[Ad][Season][Trust|Ad][Buy|Trust:Season]",
    '[1] "[Ad][Season][Trust|Ad]\n  [Buy|Trust:Season]"',
    "- Ad -> Trust\n* Trust -> Buy\n3. Season -> Buy",
    "Our graph is this:\n```mermaid\ngraph LR\nAd-->Trust-->Buy\nSeason-->Buy\n```\nThat is all.",
    "graph LR\nAd -.-> Trust:::big ==> Buy\nSeason -- in summer --> Buy\nstyle Ad fill:#fbb,stroke:#333\n"
    "classDef big font-size:20px;\nclass Ad,Buy big\nlinkStyle 0 stroke:red\nAd ~~~ Season",
    "---\ntitle: A -> B\n---\n%%{init: {'theme': 'dark'}}%%\nflowchart\n"
    " subgraph one [The ad]\n direction TB\n"
    ' a(["Ad"]) -. "may, or not" .-> t[[Trust]]\n end\n t == a lot ==> b{{Buy}}\n s>Season] ---> b %% why',
    'flowchart TD; a@{ shape: rect, label: "Ad" } e1@--> t[/Trust/]; t--text-->b[(Buy)]; Season-.->|x|b',
    "Graph Nodes:\nAd;Trust;Season;Buy\n\nGraph Edges:\n1. Ad --> Trust dd nl\n2. Trust --> Buy\n"
    "3. Season --> Buy [Season --> Buy]:0.9;[no edge]:0.1;\n\nGraph Attributes:\nBIC: -12.5",
    "Ad E @0.1,-0.5\nTrust 1 @1,1\nSeason A @2,1\nBuy O @3,1\n\nAd Trust @0.5,0.5\nTrust Buy\nSeason Buy",
    "Ad E\nTrust 1\nSeason 1\nBuy O\n\nAd Trust\nTrust Buy\nSeason Buy",
    "dagify(Buy ~ Trust + Season, Trust ~ Ad)",
    "library(ggdag)\ng <- ggdag::dagify(\n Buy ~ Trust + # main\n `Season`,\n Trust ~ Ad,\n"
    ' exposure = "Ad",\n'
    ' coords = list(x = c(Ad = 1), y = c(Ad = 2)), labels = c(Ad = "The ad, (new)")\n) |> tidy_dagitty()',
    "Buy ~ Trust +\n Season\nTrust ~ Ad\nAd ~~ Ad",
    "nx.DiGraph([('Ad', 'Trust'), ('Trust', 'Buy'), ('Season', 'Buy')])",
    'digraph { v0 [label="Ad"]; t [label=<<b>Trust</b>>]; y [label="Buy"]; v0 -> t -> y; Season -> y }',
    "node,parent\nTrust,Ad\nBuy,Trust\nBuy,Season\nAd,",
    "Node\tParents\nAd\t-\nTrust\tAd\nBuy\tTrust, Season",
    "node,parents\nTrust,Ad\nBuy,Trust,Season",
    "variable;child\nAd;Trust\nTrust;Buy\nSeason;Buy",
    "target_node,source_node\nTrust,Ad\nBuy,Trust\nBuy,Season",
    "id,node,parent\n1,Trust,Ad\n2,Buy,Trust\n3,Buy,Season",
    "source,effect,target,note\nAd,positive,Trust,weak, we think\nTrust,positive,Buy,\nSeason,mixed,Buy,,",
    "outcome,predictor\nTrust,Ad\nBuy,Trust\nBuy,Season",
    '"","v","w","e"\n"1","Ad","Trust","->"\n"2","Trust","Buy","->"\n"3","Season","Buy","->"',
    ",Trust,Buy\nAd,x,nan\nTrust,,1\nSeason,0,1",
    "to/from,Ad,Trust,Season,Buy\nAd,0,0,0,0\nTrust,1,0,0,0\nSeason,0,0,0,0\nBuy,0,1,1,0",
    "# was dagify(Buy ~ Ad)\ndagify(Buy ~ Trust + Season, Trust ~ Ad)",
    "graph LR\nAd --> Trust --> B[Buy]\nSeason --> C[Buy]",
    'grViz("digraph { Ad -> Trust -> Buy; Buy -> Season [dir=both, arrowhead=none] }")',
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">'
    '<key id="d" for="edge" yfiles.type="edgegraphics"/><graph edgedefault="directed">'
    '<edge source="Ad" target="Trust"/><edge source="Trust" target="Buy"/>'
    '<edge source="Buy" target="Season"><data key="d"><y:PolyLineEdge>'
    '<y:Arrows source="standard" target="none"/></y:PolyLineEdge></data></edge></graph></graphml>',
    "Ad,Trust,Season,Buy,\n0,1,0,0,\n0,0,0,1,\n0,0,0,1,\n0,0,0,0,",
    "Our graph,\nnode,parent\nTrust,Ad\nBuy,Trust\nBuy,Season",
    "Node1,Node2\nAd,Trust\nTrust,Buy\nSeason,Buy",
    '"","V1","V2"\n"1","Ad","Trust"\n"2","Trust","Buy"\n"3","Season","Buy"',
    "| From | To |\n|---|---|\n| Ad | Trust |\n| Trust | Buy |\n| Season | Buy |",
    "from,edge type,to\nAd,->,Trust\nBuy,<-,Trust\nSeason,-->,Buy",
    "source,target,weight\nAd,Trust,0.5\nTrust,Buy,-2\nSeason,Buy,1\nAd,Buy,0.0",
    "Ad Trust 0.5\nTrust Buy 1\nSeason Buy 2\nBuy Ad 0",
    "Ad,Trust,Season,Buy\n0,1,0,0\n0,0,0,1\n0,0,0,1\n0,0,0,0",
    ";Ad;Trust;Season;Buy\nBuy;;;;\nSeason;;;;0,5\nTrust;;;;TRUE\nAd;0;1;0;0",
    "       Ad Trust Season Buy\nAd      0     1      0   0\nTrust   0     0      0   1\n"
    "Season  0     0      0   1\nBuy     0     0      0   0",
    'Creator "igraph"\nVersion 1\ngraph [ directed 1 node [ id 0 name "Ad" ] node [ id 1 name "Trust" ]\n'
    'node [ id 2 name "Buy" ] node [ id 3 name "Season" ] edge [ source 0 target 1 ]\n'
    'edge [ source 1 target 2 ] edge [ source 2 target 3 graphics [ sourceArrow "standard" ] ] ]',
]
_GRAPH = nx.DiGraph(sorted(EDGES))
_WRITERS = nx.generate_gml, nx.generate_graphml, nx.generate_gexf, nx.generate_edgelist
FORMS += ["\n".join(write(_GRAPH)) for write in _WRITERS]
FORMS += [nx.to_pandas_adjacency(_GRAPH).to_csv(), nx.to_pandas_edgelist(_GRAPH).to_csv()]


def edges_of(sketch):
    return {(parent, node) for node, parents in sketch.parents.items() for parent in parents}


@pytest.mark.parametrize("text", FORMS)
def test_a_form_gives_the_graph_as_text_and_as_a_file(text):
    Path("graph").write_text(text, encoding="utf-16", newline="\r\n")
    for sketch in (read_graph(text), read_graph("graph")):
        assert (edges_of(sketch), len(sketch.parents), sketch.hidden) == (EDGES, 4, set())


def test_names_may_hold_spaces_and_marks():
    sketch = read_graph('Ad A -> e-mail (%) -> "a, b; c"; network -> Ad A; Ad A: none, free delivery')
    assert edges_of(sketch) == {("Ad A", "e-mail (%)"), ("e-mail (%)", "a, b; c"), ("network", "Ad A")}
    assert sketch.states == {"Ad A": ["none", "free delivery"]}


def test_a_network_gives_its_edges_and_states():
    model = load_network("asia")
    for source in ("asia", model):
        assert edges_of(read_graph(source)) == set(model.edges)
        assert read_graph(source).states["dysp"] == ("yes", "no")
    assert edges_of(read_graph(nx.DiGraph(EDGES))) == EDGES


@pytest.mark.parametrize(
    "text",
    [
        "X -> M -> Y; X <-> Y",
        "dag { X -> M -> Y  U [latent] U -> X U -> V -> Y V [latent] }",
        "dag{U [u] U->X U->Y X->M->Y}",
        "dagify(Y ~ M, M ~ X, X ~~ Y)",
        "dagify(Y ~ M + U, M ~ X, X ~ U, latent = 'U')",
        "graph LR; X --> M --> Y; X <-.-> Y",
        "Graph Nodes:\nX,M,Y,(U)\n\nGraph Edges:\n1. X --> M\n2. M --> Y\n3. (U) --> X\n4. U --> Y",
        "X E @0,0\nM 1 @0,1\nY O @0,2\nU U @1,1\n\nX M\nM Y\nU X Y",
    ],
)
def test_hidden_causes_become_confounders(text):
    problem = Problem(text, dict.fromkeys("XMY", (0, 1)))
    assert (set(problem.graph.edges), list(problem.confounders.values())) == (
        {("X", "M"), ("M", "Y")},
        [("X", "Y")],
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A -> B -> A", "cycle through"),
        ("A -> B\nB ->", "line 2: an arrow .* lacks a node"),
        ("A -> B; B -- C", "without a direction"),
        ("A -> B, C, D -> E", "several ways"),
        ("graph { A -- B }", "'A' and 'B' has no direction"),
        ("digraph {\n A -> B", "line 2: expected a name, but the text ends"),
        ("digraph " + "{" * 500, "more than 100 deep"),
        ("[A][B|A", "expected '.node"),
        ("A,B,C\n1,0,1\n", "is no edge"),
        ("graph.dot", "no file"),
        ("A,B,C\n#DIV/0!,0,1\n0,0,1\n0,0,0", "is no edge"),
        ("graph LR\nA --x B --> C", "Mermaid.*without a direction"),
        ("from,to\nA,B,C", "more cells than the header"),
        ("zu,aus\nB,A\nB,C", "looks like a header"),
        ("digraph { A -> B [arrowhead=none] }", "no direction"),
        ("dagify(A ~ B)\ndagify(A ~ C)", "called twice"),
        ("A -> B; C -> B (weak)", "is not understood"),
        ("graph LR\nA --- B", "Mermaid.*without a direction"),
        ("graph LR\nA --x B", "Mermaid.*without a direction"),
        ("graph LR\nsubgraph one\nA\nend\none --> B", "Mermaid.*subgraph 'one'"),
        ("Graph Nodes:\nA;B\n\nGraph Edges:\n1. A o-> B", "line 5: Tetrad's edge A o-> B"),
        ("A E @0,0\n\nA B", "dagitty's old format"),
        ("dagify(A ~ log(B))", "no R formula"),
        ("F =~ A + B", "no R formula"),
        ("A,B\n0,1\n1,0", "adjacency matrix joins"),
        ("0,1,0,0\n0,0,1,0\n0,0,0,1\n0,0,0,0", "adjacency matrix needs"),
        ("Source,Target,Type\nA,B,Undirected", "no direction"),
        ("graph [ node [ id 0 ] ]", "GML graph have no direction"),
        ("graph [ directed 1 node [ id", "this GML cannot be read"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entit"),
        ("@startuml\nA --> B\n@enduml", "PlantUML"),
        ('{"A": ["B"]}', "JSON"),
        ("*Vertices 2\n1 A\n2 B", "Pajek"),
        ("stateDiagram-v2\nA --> B", "other than a flowchart"),
        ("Ad -.-> Buy", "'Ad -.' is not understood"),
        ("Ad o-> Buy", "'Ad o' is not understood"),
        ("Ad -> Buy [color=red]", "is not understood"),
        ("Ad -> Buy: raises", "is not understood"),
        ("Ad -> Buy; Season causes Buy", "'Season causes Buy' is not understood"),
        ("Ad -> Buy; Ad: 500,1,000", "states or thousands"),
        ("Ad -", "has no arrows.*in quotes"),  # as a shell leaves it
    ],
)
def test_a_faulty_graph_is_refused(text, message):
    with pytest.raises(CausalGymError, match=message):
        read_graph(text)


@pytest.mark.parametrize(
    ("listed", "states"),
    [("500, 1,000", ["500", "1,000"]), ("0,5, 1,5", ["0,5", "1,5"]), ("100,200, 300", ["100", "200", "300"])],
)
def test_a_comma_within_a_number_parts_no_states(listed, states):
    assert read_graph(f"Ad -> Buy; Ad: {listed}").states["Ad"] == states


@pytest.mark.parametrize("names", [("v0", "y"), ("Treatment", "Outcome"), ("Treatment", "y")])
def test_a_node_goes_by_the_name_that_its_user_has(names):
    text = 'digraph { v0 [label="Treatment"]; y [label="Outcome"]; v0 -> y }'
    assert list(Problem(text, dict.fromkeys(names, (0, 1))).graph.edges) == [names]
    assert Study(pd.DataFrame({name: [0, 1] for name in names}), text, None).graph.nodes == names


def test_an_odd_name_is_meant_if_a_column_has_it():
    study = Study(pd.DataFrame({"Q1: age": [0, 1], "x=1": [0, 1]}), "Q1: age -> x=1", None)
    assert study.graph.nodes == ("Q1: age", "x=1")


def test_a_list_in_the_middle_of_a_mermaid_chain_has_both_its_arrows():
    assert edges_of(read_graph("graph LR; A --> B & C --> D")) == set(zip("AABC", "BCDD", strict=True))


def test_a_long_chain_of_nodes_with_no_column_is_passed_over():
    text = "A -> Y\n" + "".join(f"x{n} -> x{n + 1}\n" for n in range(8000))
    assert Study(pd.DataFrame({"A": [0, 1], "Y": [0, 1]}), text, None, target=("Y", [1])).graph.nodes == (
        "A",
        "Y",
    )


def test_numbered_nodes_are_no_header():
    assert len(edges_of(read_graph("V1,V2\nV3,V4", list))) == len(edges_of(read_graph("1,2\n2,3"))) == 2


CROSS = " -> ".join("{" + " ".join(f"{side}{n}" for n in range(3000)) + "}" for side in "ab")


@pytest.mark.parametrize(
    "text",
    [
        lambda: CROSS,
        lambda: f"digraph {{ {CROSS} }}",
        lambda: "".join(f"x{n},y\n" for n in range(100_000)),
        lambda: f"graph LR\n{'a' * 200_000} --> b",
        lambda: "[" + "('a','b')," * 4_000_000 + "]",
    ],
)
def test_an_oversized_graph_is_refused(text):
    with pytest.raises(CausalGymError, match="limit"):
        read_graph(text())


@settings(max_examples=1500, deadline=None)
@given(
    st.sampled_from(FORMS), st.integers(0, 90), st.integers(0, 4), st.text('-<>{}[]",;:|=\n a#', max_size=3)
)
def test_a_damaged_graph_never_crashes(text, position, length, inserted):
    try:
        sketch = read_graph(text[:position] + inserted + text[position + length :])
    except CausalGymError:
        return
    assert nx.is_directed_acyclic_graph(nx.DiGraph(edges_of(sketch)))
