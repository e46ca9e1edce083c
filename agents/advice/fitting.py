"""From a graph and trials to a network, on which an experiment can be rehearsed."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from causal_gym import CausalGymError, CausalGymWarning, Problem
from causal_gym._support.files import write_atomically
from causal_gym.errors import amount, listing
from causal_gym.formats.gaussian_json import json_text
from causal_gym.formats.limits import MAX_TABLE_ENTRIES
from causal_gym.formats.writers import bif_text, unportable_in_bif, xmlbif_text
from causal_gym.indexed.problem import IndexedProblem
from causal_gym.networks.graph import Graph, Node
from causal_gym.networks.network import Network
from causal_gym.networks.numeric import with_usual_levels
from causal_gym.networks.pgmpy_models import to_pgmpy
from causal_gym.sheets.sheet import Source
from causal_gym.sheets.study import Study
from causal_gym.trials.log import TrialLog
from causal_gym.trials.records import MISSING

from ..experiments import reports, wording
from ..models.given import GivenRows
from ..posterior import PosteriorSettings
from ..posterior.candidates import Candidates
from ..posterior.graphs.faults import Fault
from ..posterior.imputed_trials import ImputedTrials
from ..posterior.numeric.faults import residual_faults
from ..posterior.numeric.tables import MixedTables, require_few_rows
from ..posterior.rewards import CONTRADICTED
from ..posterior.tables.network import FittedTables
from .learned_graph import learned_graph

if TYPE_CHECKING:
    import pandas as pd

_FAULTS_NAMED = 8


def fit_network(
    trials: Source,
    graph: Any,
    *,
    column: Any = "intervention",
    forced: Iterable[Node] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Any:
    """A pgmpy model whose tables are the posterior means. A node is not counted where it was forced.

    A column with too many numbers for states is a numeric node. If all are, the model is a
    `LinearGaussianBayesianNetwork`. pgmpy has no model for a mixture of both kinds, so then the result is an
    object that only `CausalBanditEnv` and our builders of arms take.

    Args:
        trials: A DataFrame or a path, read with `column` or `forced` as by `record_frame`.
        graph: Text such as `"Ad -> Trust -> Buy"`, a file, a networkx `DiGraph` or a pgmpy model. States that
            it does not give come from the trials. With `"unknown"` the likeliest graph among the sheet's
            columns is learned, and each of the model's edges has its posterior `chance` as an attribute.
        column: The column that says what each row set. `None` means that all rows are pure observation.
        forced: In its place, the nodes that every row forced.
        out: A file to write as well: BIF if its name ends in `.bif`, and XMLBIF for `.xml`, `.xmlbif` or
            `.bifxml`. A network with numeric nodes needs `.json`.

    Warns:
        CausalGymWarning: The trials contradict the graph, lack cells, or say nothing of some table's rows.
    """
    path = None if out is None else network_path(out)
    study, edges = study_to_fit(trials, graph, column=column, forced=forced)
    network, cautions = fitted(study)
    for caution in (*study.doubts, *cautions, *(file_cautions(network, path) if path else ())):
        warnings.warn(caution, CausalGymWarning, stacklevel=2)
    if path:
        write_network(network, path)
    if 0 < len(network.graph.numeric) < len(network.graph.nodes):
        return network
    model = to_pgmpy(network)
    for cause, effect, chance, *_ in () if edges is None else edges.itertuples(index=False):
        if model.has_edge(cause, effect):
            model.edges[cause, effect]["chance"] = chance
    return model


def study_to_fit(trials: Source, graph: Any, **reading: Any) -> tuple[Study, "pd.DataFrame | None"]:
    """The sheet with its graph. An unknown one becomes the likeliest, and comes with the edges' chances."""
    study = Study(trials, graph, **reading)
    if not study.learns_graph:
        return study, None
    learned, edges = learned_graph(study)
    # Which numbers must be cut into ranges depends on the graph, so the sheet is read again.
    reading["hidden"] = ()
    again = Study(trials, learned, **reading)
    again.remarks += study.left_out
    return again, edges


def network_path(out: str | os.PathLike[str]) -> Path:
    """The path to write, checked before any work. Its ending also keeps a sheet from being written over."""
    if (path := Path(out)).suffix.lower() not in (".bif", ".xml", ".xmlbif", ".bifxml", ".json"):
        raise CausalGymError(
            "The network's name must end in .bif for BIF, or in .xml, .xmlbif or .bifxml for XMLBIF, "
            f"or in .json if it has numeric nodes, unlike {path.name!r}."
        )
    return path


def write_network(network: Network, path: Path) -> None:
    """Write the file, and the folders above it."""
    writer = {".bif": bif_text, ".json": json_text}.get(path.suffix.lower(), xmlbif_text)
    if network.graph.numeric and writer is not json_text:
        raise CausalGymError(
            f"{network.graph.nodes[min(network.graph.numeric)]!r} is numeric, which BIF and XMLBIF cannot "
            f"hold. Write {path.stem}.json, or bin that column."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, writer(network))


def file_cautions(network: Network, path: Path) -> list[str]:
    """What other programs will not read in the file."""
    if path.suffix.lower() != ".bif" or not (names := unportable_in_bif(network.graph)):
        return []
    return [
        f"We can read {path.name}, but pgmpy or pyAgrum cannot, because of the names {listing(names)}. For "
        f"them, write XMLBIF, by a name such as {path.stem}.bifxml."
    ]


def fitted(study: Study) -> tuple[Network, list[str]]:
    """The network, and what its user must know."""
    graph = study.graph
    _check(study)
    if graph.numeric:
        return _with_numbers(study)
    indexed = IndexedProblem.resolve(graph, graph.nodes[-1], [graph.states[-1][0]], [{}])
    problem, nodes = Problem._from_indexed(indexed, 1, {}, {}), list(range(len(graph.nodes)))
    log = TrialLog(problem, waits=False)
    log.add(study.trials)
    imputed = ImputedTrials(Candidates(problem), log, settings := PosteriorSettings(), [0])
    imputed_counts, model = imputed.counts(indexed, np.array(nodes), nodes), GivenRows(graph, {})
    row_counts = graph.row_sums(np.mean(imputed_counts, axis=0))
    shown = [node for node in nodes if row_counts[graph.rows_of(node)].any()]
    tables = np.mean([FittedTables(model, counts, shown, settings).mean for counts in imputed_counts], axis=0)
    faults, n_unchecked = imputed.faults(everywhere=True)
    cautions = _of_faults(problem, faults)
    typed = [*[reports.Unchecked(n_unchecked)] * bool(n_unchecked), *reports.gap_cautions(imputed)]
    cautions += [wording.of_caution(problem, own) for own in typed] + _unshown(
        graph, row_counts, shown, study
    )
    return Network(graph, graph.normalised(tables)), cautions


def _with_numbers(study: Study) -> tuple[Network, list[str]]:
    graph, trials, nodes = study.graph, study.trials, list(range(len(study.graph.nodes)))
    require_few_rows("A fit", graph)
    tables = MixedTables(graph, {}, trials, nodes, np.zeros(len(trials), np.int64), PosteriorSettings())
    indexed = IndexedProblem.resolve(graph, graph.nodes[max(graph.numeric)], None, [{}])
    problem, n_missing = Problem._from_indexed(indexed, 1, {}, {}), (trials.states == MISSING).sum(axis=0)
    cautions = _of_faults(problem, residual_faults(graph, trials, tables))
    cautions += [wording.of_caution(problem, reports.IncompleteRows(n_missing))] * bool(n_missing.any())
    shown = [node for node in nodes if tables.row_counts[graph.rows_of(node)].any()]
    for node in sorted(graph.numeric - set(shown)):
        raise CausalGymError(
            f"No row leaves {graph.nodes[node]!r} free and shows its parents, so it has no table."
        )
    network = Network(with_usual_levels(graph, tables.mean), tables.mean)
    return network, cautions + _unshown(graph, tables.row_counts, shown, study)


def _of_faults(problem: Problem, faults: list[Fault]) -> list[str]:
    clear = sorted(
        (own for own in faults if own.log_e_value >= CONTRADICTED), key=lambda own: -own.log_e_value
    )
    findings = [wording.of_finding(problem, own) for own in clear[:_FAULTS_NAMED]]
    findings += [f"There are {len(clear):,} such findings in all."] * (len(clear) > len(findings))
    return [f"The trials contradict the graph, and so the network. {own}" for own in findings]


def _check(study: Study) -> None:
    graph = study.graph
    for cause, nodes in study.confounders.items():
        raise CausalGymError(
            f"The hidden {cause!r} confounds {listing(nodes)}. A network needs its table, which no trials "
            "can give."
        )
    if not len(study.trials):
        raise CausalGymError(f"{study.rows.sheet.name} has no trials to fit.")
    if study.unseen:
        raise CausalGymError(f"Every cell of {listing(study.unseen)} is blank. Leave that out of the graph.")
    for node, name in enumerate(graph.nodes):
        if (size := graph.n_rows[node] * graph.widths[node]) > MAX_TABLE_ENTRIES:
            raise CausalGymError(
                f"{name!r} would have {amount(size)} entries, and the limit is {MAX_TABLE_ENTRIES:,}."
            )


def _unshown(graph: Graph, row_counts: Any, shown: list[int], study: Study) -> list[str]:
    """A node that is always forced has no table to learn, so that is only a remark."""
    if never := [name for node, name in enumerate(graph.nodes) if node not in shown]:
        study.remarks.append(f"No row leaves {listing(never)} free, so the states are made equally likely.")
    empty = {node: int((row_counts[graph.rows_of(node)] == 0).sum()) for node in shown}
    parts = [
        f"{count:,} of {graph.n_rows[node]:,} for {graph.nodes[node]}"
        for node, count in empty.items()
        if count
    ]
    return [f"No trial shows some rows ({', '.join(parts[:8])}), which are guessed from the others."] * bool(
        parts
    )
