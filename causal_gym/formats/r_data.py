"""bnlearn's fitted networks in R's .rda and .rds files."""

import math

import numpy as np

from causal_gym._support.arrays import Floats
from causal_gym.errors import listing
from causal_gym.formats.draft import Draft, Table, Variable
from causal_gym.formats.limits import MAX_R_BYTES
from causal_gym.formats.r_objects import RValue, r_objects

_DISCRETE = {"bn.fit.dnode", "bn.fit.onode"}
_NUMERIC = {"bn.fit.gnode", "bn.fit.cgnode"}


def read(draft: Draft) -> None:
    """Take the one `bn.fit` object of the file."""
    if len(draft.binary) > MAX_R_BYTES:
        raise draft.error(0, f"it unpacks to more than the limit for R files, {MAX_R_BYTES // 2**20} MiB.")
    with r_objects(draft, "network") as objects:
        for node in _only_network(draft, objects).items():
            _add(draft, *node)


def _only_network(draft: Draft, objects: dict[str, RValue]) -> RValue:
    classes = {name: value.attribute("class").texts() for name, value in objects.items()}
    fitted = [name for name in objects if "bn.fit" in classes[name]]
    if len(fitted) > 1:
        raise draft.error(0, f"it holds the networks {listing(fitted)}. Save one alone, with saveRDS.")
    if not fitted:
        held = ", ".join(
            f"{name} is a {(own or ['plain value'])[0]}" for name, own in list(classes.items())[:5]
        )
        advice = " That is a graph without tables." * any("bn" in own for own in classes.values())
        raise draft.error(0, f"it holds no network fitted by bnlearn (bn.fit): {held}.{advice}")
    return objects[fitted[0]]


def _add(draft: Draft, name: str, node: RValue) -> None:
    classes = node.attribute("class").texts()
    if (_DISCRETE | _NUMERIC).isdisjoint(classes):
        raise draft.unsupported(0, name, next(iter(classes), "unknown"))
    fields = dict(node.items())
    if not _NUMERIC.isdisjoint(classes):
        _add_numeric(draft, name, fields)
        return
    parents, table = fields["parents"].texts(), fields["prob"]
    labels = [axis.texts() for axis in table.attribute("dimnames").members()] or [
        table.attribute("names").texts()
    ]
    # The node's own axis is first. The others go by their names, where they have any.
    named = table.attribute("dimnames").attribute("names").texts()[1:]
    axes = named if any(named) else parents
    values, shape = table.numbers(), list(map(len, labels))
    if sorted(axes) != sorted(parents) or len(labels) != len(axes) + 1 or math.prod(shape) != len(values):
        raise draft.error(0, f"the table of {name!r} does not fit its parents, [{listing(parents)}].")

    def rows(family: list[list[str]]) -> Floats:
        array = np.moveaxis(values.reshape(shape, order="F"), 0, -1)
        for axis, (parent, given, states) in enumerate(zip(axes, labels[1:], family, strict=False)):
            if sorted(given) != sorted(states):
                raise draft.error(
                    0, f"the table of {name!r} gives {parent!r} other states: {listing(given)}."
                )
            array = array.take([given.index(state) for state in states], axis)
        return array.reshape(-1, shape[0])

    draft.variables.append(Variable(name, labels[0], 0))
    draft.tables.append(Table(name, axes, 0, expand=rows))


def _add_numeric(draft: Draft, name: str, fields: dict[str, RValue]) -> None:
    """The coefficients have a column for each setting of the discrete parents, the first parent fastest."""
    parents, coefficients, deviations = (
        fields["parents"].texts(),
        fields["coefficients"],
        fields["sd"].numbers(),
    )
    levels = {parent: own.texts() for parent, own in fields["dlevels"].items()} if "dlevels" in fields else {}
    axes = coefficients.attribute("dimnames").members()
    titles = (axes[0] if axes else coefficients.attribute("names")).texts()[1:]
    values, numeric = coefficients.numbers(), [parent for parent in parents if parent not in levels]
    shape = [len(numeric) + 1, *map(len, levels.values())]
    if (
        len(values) != math.prod(shape)
        or len(deviations) != math.prod(shape[1:])
        or not levels.keys() <= set(parents)
    ):
        raise draft.error(0, f"the table of {name!r} does not fit its parents, [{listing(parents)}].")
    ordered = [*levels, *(titles if sorted(titles) == sorted(numeric) else numeric)]

    def rows(family: list[list[str]]) -> Floats:
        array = np.concatenate(
            [values.reshape(shape, order="F"), deviations.reshape([1, *shape[1:]], order="F")]
        )
        for axis, (parent, states) in enumerate(zip(ordered, family, strict=False), 1):
            if sorted(given := levels.get(parent, [])) != sorted(states):
                raise draft.error(
                    0, f"the table of {name!r} gives {parent!r} other states: {listing(given)}."
                )
            array = array.take([given.index(state) for state in states], axis) if given else array
        table = array.reshape(len(array), -1).T.copy()
        # R gives NA for the weight of a parent that others make redundant, and predicts with zero.
        table[:, 1:-1][np.isnan(table[:, 1:-1]) & ~np.isnan(table[:, :1])] = 0
        return table

    draft.variables.append(Variable(name, [], 0, "numeric"))
    draft.tables.append(Table(name, ordered, 0, expand=rows))
