"""Which nodes are linked."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Floats, length

Links = list[tuple[int, int]]
Edges = tuple[tuple[str | int, str | int], ...]
"""Between sensors by name, or rows by number."""
_SHAPES = ("complete", "ring", "line")
_CHOICES = "Choose complete, ring, line, a radio range like range:120, or links like S1:S2,S2:S3."


def checked_graph(graph: Any) -> str | Edges:
    """The name of a shape or of a radio range, or else the edges."""
    if isinstance(graph, str):
        if graph in _SHAPES or _radio_range(graph):
            return graph
        edges: Any = [[end.strip() for end in edge.split(":")] for edge in graph.split(",")]
        if graph.startswith("range:") or not all(len(edge) == 2 and all(edge) for edge in edges):
            raise InputError(f"There is no graph {graph!r}. {_CHOICES}")
    elif hasattr(graph, "is_directed"):
        edges = graph.edges()
    else:
        edges = _from_matrix(graph) or graph
    try:
        found = tuple((_end(a), _end(b)) for a, b in ([edge] if isinstance(edge, str) else edge for edge in edges))
    except (TypeError, ValueError):
        found = ()
    if not found:
        raise InputError(
            "The graph has no links that can be read. Give pairs like [('S1', 'S2'), ('S2', 'S3')], a square matrix "
            "in the order of the rows, or a NetworkX graph."
        )
    return found


def _end(node: Any) -> str | int:
    if not isinstance(node, str | numbers.Integral):
        raise TypeError
    return str(node) if isinstance(node, str) else int(node)


def _from_matrix(graph: Any) -> list[tuple[Any, Any]]:
    """A DataFrame's labels name the sensors. Two rows of two are taken for edges, unless their diagonal is 0."""
    try:
        matrix = np.asarray(graph.toarray() if hasattr(graph, "toarray") else graph)
    except ValueError:
        return []
    square = matrix.ndim == 2 and matrix.dtype.kind in "biuf" and len(matrix) == matrix.shape[1]
    if not square or (len(matrix) == 2 and matrix.diagonal().any()):
        return []
    if not np.isfinite(matrix).all() or not (linked := np.triu((matrix != 0) | (matrix.T != 0), 1)).any():
        raise InputError("The graph's matrix has no links, or a gap. Give 1 for each link, and 0 for each other pair.")
    names = list(getattr(graph, "columns", range(len(matrix))))
    return [(names[i], names[j]) for i, j in np.argwhere(linked)]


def _radio_range(graph: str) -> float | None:
    kind, _, metres = graph.partition(":")
    try:
        return float(metres) if kind == "range" and 0 < float(metres) < math.inf else None
    except ValueError:
        return None


def connect(graph: str | Edges, positions: Floats, names: Sequence[str]) -> Links:
    """The links of a graph over these sensors, without those to any other. Refuses one that falls into parts."""
    import networkx as nx

    graph, distances = checked_graph(graph), length(positions[:, None] - positions)
    if graph in _SHAPES:
        return list((nx.complete_graph, nx.cycle_graph, nx.path_graph)[_SHAPES.index(graph)](len(names)).edges)
    if isinstance(graph, str):
        network = nx.from_numpy_array(np.triu(distances <= (_radio_range(graph) or 0.0), 1))
        tree = nx.minimum_spanning_tree(nx.from_numpy_array(distances + 1e-9))
        cure = f"Use range:{math.ceil(max((distances[link] for link in tree.edges), default=0))}."
    else:
        network, cure = nx.empty_graph(len(names)), "Add a link between them, and check the names."
        network.add_edges_from(_numbered(graph, names))
    if not nx.is_connected(network):
        parts = " and ".join(
            "{" + ", ".join(names[i] for i in sorted(part)) + "}" for part in nx.connected_components(network)
        )
        called = f"{graph} " * isinstance(graph, str)
        raise UnusableEvent(f"The graph {called}falls into parts that cannot talk: {parts}. {cure}")
    return list(network.edges)


def _numbered(edges: Edges, names: Sequence[str]) -> Links:
    """A whole number is a sensor's name if every sensor is named so, and otherwise a row's place."""
    ends = {end for edge in edges for end in edge}
    named = set(names) <= set(map(str, ends)) or all(isinstance(end, str) for end in ends)
    places = {name if named else str(k): k for k, name in enumerate(names)}
    if not named and (beyond := [end for end in ends if str(end) not in places]):
        raise UnusableEvent(
            f"The graph has a node {beyond[0]!r}, and the event's rows are 0 to {len(names) - 1}. Name the sensors."
        )
    pairs = ((places.get(str(a)), places.get(str(b))) for a, b in edges)
    return sorted({(min(i, j), max(i, j)) for i, j in pairs if i is not None and j is not None and i != j})
