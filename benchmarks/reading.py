"""Reading networks: against pgmpy and pyAgrum, and at ten times Munin's size in each format."""

from timing import duration, machine, seconds, side_by_side  # isort: skip

import gzip
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pyagrum
from pgmpy.readwrite import BIFReader

from causal_gym import CausalBanditEnv, load_network
from causal_gym.formats import read_network
from causal_gym.formats.repository import REPOSITORY_NETWORKS, packaged_file

from tables import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import writers
from support.toy import Toy


def peers(path):
    """Our time to load and pgmpy's, then ours to build an environment and pyAgrum's to load."""
    graph = read_network(path).graph
    target = graph.nodes[-1], graph.states[-1][0]
    loading = seconds(lambda: load_network(path)), seconds(lambda: BIFReader(path).get_model())
    try:
        building = side_by_side(
            lambda: CausalBanditEnv(path, *target), lambda: pyagrum.loadBN(path), rounds=3
        )
    except pyagrum.GumException:
        print(f"pyAgrum cannot read {Path(path).name}, so it is left out of that comparison.")
        building = 0, 0
    return *loading, *building


def copies_of_munin(count):
    network, toy = read_network("munin"), Toy({}, {}, {})
    graph = network.graph
    for copy in range(count):
        for index, node in enumerate(graph.nodes):
            toy.states[f"{node}_{copy}"] = list(graph.states[index])
            toy.parents[f"{node}_{copy}"] = [f"{parent}_{copy}" for parent in graph.parent_names(index)]
            toy.tables[f"{node}_{copy}"] = graph.table(network.tables, index)
    return toy


def peak_megabytes(path):
    tracemalloc.start()
    load_network(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(writer, toys, folder):
    paths = [folder / f"copies{index}" for index in range(len(toys))]
    for path, toy in zip(paths, toys, strict=True):
        path.write_text(writer(toy, np.random.default_rng(0)))
    small, large = side_by_side(*(lambda path=path: load_network(path) for path in paths), rounds=3)
    few, many = map(peak_megabytes, paths)
    return [writer.__name__, duration(small), f"{large / small:.1f}", f"{few:.0f} MB", f"{many / few:.1f}"]


print(machine())
with tempfile.TemporaryDirectory() as scratch:
    files = [Path(scratch, f"{name}.bif") for name in REPOSITORY_NETWORKS]
    for file in files:
        file.write_bytes(gzip.decompress(packaged_file(file.stem).read_bytes()))
    times = np.array([peers(str(file)) for file in files])
    ours, pgmpy, built, agrum = times.sum(axis=0)
    print_table(
        "Summed over the repository networks",
        ["Work", "Ours", "Peer", "Times as fast"],
        [
            [
                "`load_network` against pgmpy's `BIFReader`",
                duration(ours),
                duration(pgmpy),
                f"{pgmpy / ours:.0f}",
            ],
            [
                "an environment from a path against pyAgrum's `loadBN`",
                duration(built),
                duration(agrum),
                f"{agrum / built:.1f}",
            ],
        ],
    )
    print(
        "\nSlower than pyAgrum on:",
        [file.stem for file, row in zip(files, times, strict=True) if row[2] > row[3]],
    )
    munins = [copies_of_munin(1), copies_of_munin(10)]
    formats = (writers.bif_rows, writers.xmlbif_3, writers.net, writers.xdsl, writers.uai)
    rows = [growth(writer, munins, Path(scratch)) for writer in formats]
    print_table(
        "Munin, and ten copies in one file", ["Format", "Time", "Growth", "Peak memory", "Growth"], rows
    )
