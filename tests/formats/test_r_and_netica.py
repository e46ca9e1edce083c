"""The formats of bnlearn's repository, bnRep and Norsys' library, and those that are only named."""

import bz2
import gzip
import lzma
import os
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from causal_gym import CausalBanditEnv, NetworkError
from causal_gym.formats import read_network

from support import NETWORKS
from support.networks import assert_same, read
from support.r_writer import fitted, integers, pairlist, rda, rds, texts, vector
from support.toy import random_toy, seeds

MORE = Path(os.environ.get("CAUSAL_GYM_NETWORK_CORPUS", "absent")) / "more"
PUBLISHED = Path(os.environ.get("CAUSAL_GYM_PUBLISHED", "absent"))
TOY = random_toy(np.random.default_rng(0), 4, least_states=2)


@settings(max_examples=30)
@given(seed=seeds)
def test_an_r_network_reads_back_however_it_is_packed(seed):
    toy = random_toy(np.random.default_rng(seed))
    toy.states = {node: [f"tiède {state}" for state in states] for node, states in toy.states.items()}
    forms = rds(fitted(toy)), rda(note=texts(["x"]), net=fitted(toy, "bn.fit.onode", "latin-1", flip=True))
    for content in forms:
        for pack in (bytes, gzip.compress, bz2.compress, lzma.compress):
            assert_same(read(pack(content)), toy)


def test_a_damaged_r_file_loads_or_raises_our_error():
    content, rng = rda(net=fitted(TOY)), np.random.default_rng(0)
    for length in range(0, len(content), 7):
        with pytest.raises(NetworkError):
            read(content[:length])
    for place in rng.integers(len(content), size=300):
        try:
            network = read(content[:place] + rng.bytes(1) + content[place + 1 :])
        except NetworkError:
            continue
        np.testing.assert_allclose(network.graph.row_sums(network.tables), 1)


def sequence(length):
    """1:length, as R stores it."""
    info = integers(2, 1, 9, 14) + b"compact_intseq" + integers(254)
    return integers(238) + info + vector(14, 3, np.array([length, 1, 1], ">f8").tobytes()) + pairlist({})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: rds(fitted(TOY, "bn.fit.zipnode")), "node 'N0' is of the type 'bn.fit.zipnode'"),
        (lambda: rda(a=fitted(TOY), b=fitted(TOY)), "the networks 'a', 'b'"),
        (lambda: rda(a=sequence(5)), "no network fitted by bnlearn"),
        (lambda: rds(sequence(2e9)), "sequences unpack to more than"),
        (lambda: lzma.compress(rds(bytes(2**25)), preset=0), "limit for R files"),
        (lambda: bz2.compress(rds(bytes(2**21))) * 65, "unpacks to more than the limit"),
        (lambda: gzip.compress(bz2.compress(rds(fitted(TOY)))), "not text|this is not BIF"),
    ],
)
def test_an_r_file_is_refused_for_its_cause(content, message):
    with pytest.raises(NetworkError, match=message):
        read(content())


NETICA = """// ~->[DNET-1]->~
bnet n {
define node Binary { kind = NATURE; discrete = TRUE; states = (on, off); probs = (0.5, 0.5); };
node TITLE1 { kind = CONSTANT; discrete = FALSE; parents = (); title = "A; title}"; };
node A (Binary) { parents = (); probs = (0.2, 0.8); visual V1 { link 1 { path = ((1, 2)); }; }; };
node Heat { discrete = FALSE; levels = (0, 0, 10, INFINITY); parents = (A); functable = (0, 10); };
node Count { discrete = TRUE; levels = (2, 5); chance = DETERMIN; parents = (Heat); functable = (#1, 2, 5); };
node Y { numstates = 2; parents = (Count); probs = ((@imposs, @imposs), (0.3, 0.7)); };
};"""


def test_neticas_classes_constants_levels_and_functions():
    network = read(NETICA)
    assert network.graph.states == (("on", "off"), ("0", "0 to 10", "10 to INFINITY"), ("2", "5"), ("0", "1"))
    assert network.tables[:14].tolist() == [0.2, 0.8, 1, 0, 0, 0, 0, 1, 0, 1, 1, 0, 0, 1]
    assert CausalBanditEnv(network, interventions=[{}]).best_reward == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("node Y", "stray node Y", "8: expected a field"),
        ("(Binary)", "(Other)", "5: in node 'A', the class 'Other' is not defined"),
        ("functable = (0, 10)", 'equation = "Heat(A) = 1"', "6: node 'Heat' has no table. Equations"),
        ("(0, 10)", "(0, -1)", "6: node 'Heat' results in '-1'"),
        ("levels = (0, 0, 10, INFINITY);", "", "6: node 'Heat' is of the type 'continuous'"),
        ("parents = (A);", "parents = (A); delays = ((1));", "6: node 'Heat' is of the type 'dynamic'"),
        ("(@imposs, @imposs), (0.3,", "(1, 0, 0.3), (", "8: the table of 'Y' has a row without exactly 2"),
        ("@imposs, @imposs", "0.5, @undef", "8: the row .Count=2. of 'Y' holds a NaN"),
    ],
)
def test_a_netica_fault_is_refused_with_its_place(old, new, message):
    with pytest.raises(NetworkError, match=f"input, line {message}"):
        read(NETICA.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(1) :", "(2) :", "undeclared state '#2'"),
        ("(1) : 0.4, 0.6;", "", r"the row \(Spray=off\) of 'Crop' is missing"),
        ("(0) :", "function : max; (0) :", "of the type 'max'"),
        ("[ 2 ]", "[ 3 ]", "3 states are announced"),
    ],
)
def test_a_dsc_fault_is_refused(old, new, message):
    with pytest.raises(NetworkError, match=message):
        read((NETWORKS / "farm.dsc").read_text().replace(old, new))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('{"model": {"settings": {}, "networks": []}}', "AgenaRisk"),
        ('<?xml version="1.0"?>\n<model class="uk.co.agena.minerva.model.Model"/>', "AgenaRisk"),
        ('<?xml version="1.0"?><ProbModelXML formatVersion="0.2.0"/>', "OpenMarkov"),
        ('<?xml version="1.0"?>\n<xbif:XMLBIF version="0.6"/>', "UnBBayes"),
        ('// Bayesian Network\nbnet "x" { node A(finite-states) { } }', "Elvira"),
        ("bnet x { node A(finite-states) { } }", "Elvira"),
    ],
)
def test_a_known_format_is_named_with_what_to_export(text, name):
    with pytest.raises(NetworkError, match=f"this is .*{name}.*as Hugin NET"):
        read(text)


@pytest.mark.skipif(not PUBLISHED.exists(), reason="CAUSAL_GYM_PUBLISHED names no folder")
def test_each_network_of_bnrep_equals_its_twin():
    twins = sorted((PUBLISHED / "xml").iterdir())
    for twin in twins:
        ours, theirs = read_network(PUBLISHED / "r" / f"{twin.name.split('.')[0]}.rda"), read_network(twin)
        assert ours.graph == theirs.graph
        np.testing.assert_allclose(ours.tables, theirs.tables, atol=1e-9)
    assert len(twins) > 80


@pytest.mark.skipif(not MORE.exists(), reason="CAUSAL_GYM_NETWORK_CORPUS names no folder")
class TestPublicFiles:
    @pytest.mark.parametrize(
        "name", ["gisodal_Asia.dnet", "voracity_Asia.dne", "scuciatto_Threat_Assessment.dne"]
    )
    def test_marginals_are_neticas_own(self, name):
        network = read_network(MORE / name)
        beliefs = re.findall(
            r"node (\w+) \{(?:(?!\nnode).)*?belief = \((.*?)\)", (MORE / name).read_text(), re.S
        )
        for node, listed in beliefs:
            states = network.graph.states[network.graph.index(node)]
            ours = [CausalBanditEnv(network, node, state, [{}]).best_reward for state in states]
            np.testing.assert_allclose(ours, [float(own) for own in listed.split(",")], atol=1e-5)
        assert beliefs or name.startswith("voracity")

    def test_a_dsc_alarm_is_the_repositorys(self):
        ours, theirs = read_network(MORE / "causaliq_alarm.dsc"), read_network("alarm")
        assert ours.graph == theirs.graph
        np.testing.assert_allclose(ours.tables, theirs.tables, atol=1e-6)

    @pytest.mark.parametrize(
        ("name", "best"),
        [
            ("voracity_Umbrella.xdsl", 75.6),
            ("hocsinhnghiemt_tutorial4.xdsl", 500),
            ("bdarren_Influence_Diagram_auto.xdsl", 164.4663),
            ("gisodal_OilWildcatter.net", 22.5),
        ],
    )
    def test_best_utilities(self, name, best):
        assert CausalBanditEnv(MORE / name).best_reward == pytest.approx(best, abs=1e-4)


def test_a_valid_file_with_a_raw_vector_is_not_called_damaged():
    Path("all.rda").write_bytes(
        rda(network=fitted(random_toy(np.random.default_rng(0))), bytes=vector(24, 3, b"abc"))
    )
    with pytest.raises(NetworkError, match=r"cannot read, such as a raw vector.*saveRDS"):
        read_network("all.rda")
