"""A graph as someone wrote it: edges, and perhaps states and hidden nodes, but no tables."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from causal_gym.errors import CausalGymError, NetworkError, listing
from causal_gym.formats.limits import MAX_GRAPH_EDGES, MAX_GRAPH_PARENTS, MAX_HIDDEN_NODES, MAX_NAME
from causal_gym.networks.graph import Graph, Node, State
from causal_gym.networks.hidden import Confounders, project


@dataclass
class Sketch:
    """Each node's parents in order of mention, the states of some, and the nodes that are never seen.

    Attributes:
        aliases: A node's other name, where the text gives both an id and a label.
        suspects: The error for each name that looks like syntax which was not understood.
        remarks: Choices that were made in reading it.
        is_written: Whether it comes from a text, and not from a network that others made.
    """

    parents: dict[Node, dict[Node, None]] = field(default_factory=dict)
    states: dict[Node, Sequence[State]] = field(default_factory=dict)
    hidden: set[Node] = field(default_factory=set)
    utilities: Sequence[Node] = ()  # of a diagram, which are no nodes here
    aliases: dict[Node, Node] = field(default_factory=dict)
    suspects: dict[Node, NetworkError] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    is_written: bool = False
    _n_links: int = 0

    @classmethod
    def of(cls, graph: Graph, hidden: Iterable[Node] = ()) -> "Sketch":
        """The sketch of a whole graph."""
        parents = {name: dict.fromkeys(graph.parent_names(node)) for node, name in enumerate(graph.nodes)}
        return cls(parents, dict(zip(graph.nodes, graph.states, strict=True)), set(hidden))

    @property
    def observed(self) -> list[Node]:
        """The nodes that are not hidden."""
        return [node for node in self.parents if node not in self.hidden]

    def add(self, node: Node) -> None:
        """Mention a node."""
        if len(str(node)) > MAX_NAME:
            raise NetworkError(
                f"The name that begins {str(node)[:30]!r} is longer than the limit of {MAX_NAME:,} "
                "characters."
            )
        self.parents.setdefault(node, {})

    def link(self, left: Node, arrow: str, right: Node) -> None:
        """Add an edge, `->` or `<-`, or a hidden common cause, `<->`."""
        self.add(left)
        self.add(right)
        if arrow == "<->":
            self.hidden.add(cause := " <-> ".join(sorted(map(str, (left, right)))))
            self.link(cause, "->", left)
            self.link(cause, "->", right)
        elif arrow == "<-":
            self.link(right, "->", left)
        else:
            self.parents[right][left] = None
            self._n_links += 1
            if self._n_links > MAX_GRAPH_EDGES:
                raise NetworkError(f"The graph has more than the limit of {MAX_GRAPH_EDGES:,} edges.")
            if len(self.parents[right]) > MAX_GRAPH_PARENTS:
                raise NetworkError(f"{right!r} has more than the limit of {MAX_GRAPH_PARENTS:,} parents.")

    def labelled(self, labels: Mapping[Node, str], *, prefers_labels: bool) -> "Sketch":
        """The sketch of nodes that have these labels beside their ids. A shared label names no node."""
        uses = Counter([*labels.values(), *(node for node in self.parents if labels.get(node) != node)])
        labels = {node: own for node, own in labels.items() if node in self.parents and uses[own] == 1}
        sketch = replace(self, aliases={node: own for node, own in labels.items() if own not in ("", node)})
        return sketch._under_aliases(sketch.aliases) if prefers_labels else sketch

    def _under_aliases(self, nodes: Collection[Node]) -> "Sketch":
        def name(node: Node) -> Node:
            return self.aliases[node] if node in nodes else node

        return replace(
            self,
            parents={name(node): dict.fromkeys(map(name, own)) for node, own in self.parents.items()},
            states={name(node): own for node, own in self.states.items()},
            hidden=set(map(name, self.hidden)),
            aliases={name(node): node if node in nodes else own for node, own in self.aliases.items()},
        )

    def resolved(self, known: Callable[[list[Node]], Collection[Node]]) -> "Sketch":
        """The sketch under the names that its reader knows, which `known` picks from a list.

        A suspect name that the reader does not know is refused.
        """
        if not (self.aliases or self.suspects):
            return self
        found = known([*self.parents, *self.aliases.values()])
        for name, error in self.suspects.items():
            if name in self.parents and name not in found:
                raise error
        return self._under_aliases(
            {node for node, alias in self.aliases.items() if alias in found and node not in found}
        )

    def whole(self, states: Mapping[Node, Sequence[State]]) -> Graph:
        """The checked graph, hidden nodes and all. A node whose states are nowhere given has one."""
        known: dict[Node, Any] = {**self.states, **states}
        parents = {node: list(own) for node, own in self.parents.items()}
        return Graph.from_names({node: known.get(node, [None]) for node in parents}, parents)

    def projected(self, states: Mapping[Node, Sequence[State]]) -> tuple[Graph, Confounders]:
        """The graph among the observed nodes, and its confounders."""
        settled = {*self.hidden, *states, *self.states}
        if lacking := [node for node in self.parents if node not in settled]:
            raise CausalGymError(f"No states are given for {listing(lacking)}.")
        if extra := [node for node in states if node not in self.parents]:
            raise CausalGymError(f"States are given for {listing(extra)}, which the graph lacks.")
        graph = self.whole(states)
        # Hidden nodes with no observed effect leave no trace, and projecting a long chain of them is slow.
        kept = {graph.nodes[node] for node in graph.ancestry(graph.indices(self.observed))} or set(
            graph.nodes
        )
        if len(hidden := self.hidden & kept) > MAX_HIDDEN_NODES:
            raise NetworkError(f"The graph has more than the limit of {MAX_HIDDEN_NODES:,} hidden causes.")
        if len(kept) < len(graph.nodes):
            order = [name for name in graph.nodes if name in kept]
            graph = replace(self, parents={name: self.parents[name] for name in order}).whole(states)
        return project(graph, set(graph.indices(hidden)))


def is_hidden(attributes: Mapping[str, Any]) -> bool:
    """Whether a node's attributes say that it is never seen, as dagitty's and DoWhy's do."""
    no = ("false", "no", "0")
    marks = (str(attributes[key]).lower() not in no for key in ("latent", "unobserved") if key in attributes)
    return any(marks) or str(attributes.get("observed")).lower() in no
