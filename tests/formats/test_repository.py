import gzip
from unittest import mock

import numpy as np
import pytest
from pgmpy.readwrite import BIFReader

from causal_gym import NetworkError, load_network
from causal_gym.formats import repository

from support import NETWORKS

# Nodes and arcs as the bnlearn repository lists them.
SIZES = {
    "alarm": (37, 46), "andes": (223, 338), "asia": (8, 8), "barley": (48, 84), "cancer": (5, 4),
    "child": (20, 25), "diabetes": (413, 602), "earthquake": (5, 4), "hailfinder": (56, 66),
    "hepar2": (70, 123), "insurance": (27, 52), "link": (724, 1125), "mildew": (35, 46),
    "munin": (1041, 1397), "munin1": (186, 273), "munin2": (1003, 1244), "munin3": (1041, 1306),
    "munin4": (1038, 1388), "pathfinder": (109, 195), "pigs": (441, 592), "sachs": (11, 17),
    "survey": (6, 6), "water": (32, 66), "win95pts": (76, 112),
}  # fmt: skip


@pytest.mark.parametrize("name", SIZES)
def test_every_shipped_network_loads_by_name(name):
    with mock.patch("pgmpy.example_models.load_model", side_effect=AssertionError("no download")):
        model = load_network(name)
    assert (len(model.nodes), len(model.edges)) == SIZES[name]
    assert model.check_model()


@pytest.mark.parametrize("name", ["child", "insurance"])
def test_tables_agree_with_pgmpys_reader(name):
    theirs = BIFReader(
        string=gzip.decompress(repository.packaged_file(name).read_bytes()).decode()
    ).get_model()
    for cpd in load_network(name).cpds:
        other = theirs.get_cpds(cpd.variable)
        assert (cpd.variables, cpd.state_names) == (other.variables, other.state_names)
        np.testing.assert_allclose(cpd.values, other.values, atol=1e-6)


def test_a_network_that_the_wheel_lacks_is_downloaded(monkeypatch):
    stand_in = load_network(NETWORKS / "do_mediator.bif")
    monkeypatch.setattr(repository, "packaged_file", lambda name: None)
    with mock.patch("pgmpy.example_models.load_model", return_value=stand_in) as download:
        assert set(load_network("asia").nodes) == set("AZXY")
    download.assert_called_once_with("bnlearn/asia")
    with (
        mock.patch("pgmpy.example_models.load_model", side_effect=ConnectionError("offline")),
        pytest.raises(NetworkError, match=r"'asia'.*downloading it failed \(offline\)"),
    ):
        load_network("asia")


def test_a_file_comes_before_a_name_but_a_folder_does_not(tmp_path):
    (tmp_path / "asia").write_bytes((NETWORKS / "bif_crlf.bif").read_bytes())
    (tmp_path / "cancer").mkdir()
    assert (len(load_network("asia")), len(load_network("cancer"))) == (2, 5)


@pytest.mark.parametrize("name", ["Alarm-v0", "causal_gym/Alarm-v0"])
def test_an_id_in_place_of_a_network_is_explained(name):
    with pytest.raises(FileNotFoundError, match=r"Use gymnasium.make\('causal_gym/Alarm-v0'\)"):
        load_network(name)
