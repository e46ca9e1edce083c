"""pgmpy's JSON for linear Gaussian networks, with an extension for discrete nodes.

Under `cpds`, a numeric node has its `parents`, a list of `coefficients` for `(Intercept)` and for each
numeric parent, and a list of `variance`. pgmpy's lists hold one number. Ours hold one for each setting of the
discrete parents, the last parent fastest. A discrete node has `states`, and a row of `probabilities` for each
such setting. A file that uses the extension says so, with its `version`.
"""

import json
import math
import re
from functools import partial
from typing import Any

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.formats.draft import Draft, Table, Variable
from causal_gym.networks.network import Network

OPENING = re.compile(r'\s*+\{\s*+"(?:nodes|arcs|cpds|version)"\s*+:(?=.*"(?:cpds|coefficients)")', re.DOTALL)
INTERCEPT_TITLE, VERSION = "(Intercept)", 1


def read(draft: Draft) -> None:
    """Take the nodes of a text that `OPENING` matches."""
    try:
        stored = json.loads(draft.text)
        if stored.get("version", VERSION) != VERSION:
            raise draft.error(0, f"it has version {stored['version']!r}, and this release reads {VERSION}.")
        cpds, arcs = stored["cpds"], {(str(cause), str(effect)) for cause, effect in stored["arcs"]}
        for name in map(str, stored["nodes"]):
            own = cpds[name]
            parents = own.get("parents") or []
            parents = [parents] if isinstance(parents, str) else list(map(str, parents))
            if "states" in own:
                draft.variables.append(Variable(name, list(map(str, own["states"])), 0))
                columns = np.array(own["probabilities"], dtype=np.float64, ndmin=2).T
            else:
                draft.variables.append(Variable(name, [], 0, "numeric"))
                titles = [INTERCEPT_TITLE, *(parent for parent in parents if "states" not in cpds[parent])]
                if set(titles) != set(own["coefficients"]):
                    raise draft.error(0, f"the coefficients of {name!r} do not fit its parents.")
                lists = [*map(own["coefficients"].get, titles), own["variance"]]
                columns = np.array(list(map(np.atleast_1d, lists)), dtype=np.float64)
                columns[-1] = np.sign(columns[-1]) * np.sqrt(np.abs(columns[-1]))
            draft.tables.append(Table(name, parents, 0, expand=partial(_rows, draft, name, columns)))
    except json.JSONDecodeError as error:
        raise draft.error(error.pos, f"the JSON is broken or cut off: {error.msg}.") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError, OverflowError) as error:
        if type(error).__module__.startswith("causal_gym"):
            raise
        raise draft.error(0, f"this is not pgmpy's JSON of a Gaussian network ({error!r}).") from None
    for cause, effect in sorted(
        arcs ^ {(own, table.child) for table in draft.tables for own in table.parents}
    ):
        raise draft.error(0, f"the arcs and the tables disagree on the edge from {cause!r} to {effect!r}.")


def _rows(draft: Draft, name: str, columns: Floats, family: list[list[str]]) -> Floats:
    shape = math.prod(len(states) or 1 for states in family[:-1]), len(family[-1]) or len(columns)
    if columns.T.shape != shape:
        raise draft.error(0, f"the table of {name!r} needs {shape[0]} rows of {shape[1]} numbers.")
    return columns.T


def json_text(network: Network) -> bytes:
    """A network as this JSON."""
    graph, cpds = network.graph, dict[str, Any]()
    for node, name in enumerate(graph.nodes):
        rows = graph.table(network.tables, node).reshape(graph.n_rows[node], -1)
        if node in graph.numeric:
            titles = [INTERCEPT_TITLE, *(str(graph.nodes[parent]) for parent in graph.numeric_parents(node))]
            own = {"coefficients": dict(zip(titles, rows.T[:-1].tolist(), strict=True))}
            table: dict[str, Any] = own | {"variance": (rows[:, -1] ** 2).tolist()}
        else:
            table = {"states": list(map(str, graph.states[node])), "probabilities": rows.tolist()}
        cpds[str(name)] = table | {"parents": list(map(str, graph.parent_names(node)))}
    arcs = [[parent, name] for name, own in cpds.items() for parent in own["parents"]]
    version = {"version": VERSION} if len(graph.numeric) < len(cpds) else {}
    return json.dumps(
        version | {"nodes": list(cpds), "arcs": arcs, "cpds": cpds}, indent=1, ensure_ascii=False
    ).encode()
