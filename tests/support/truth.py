"""Every metric by NetworkX."""

from collections import Counter
from math import fsum

import networkx as nx


def _is_connected(graph):
    return nx.number_connected_components(graph) <= 1


def _odd(graph):
    return sum(degree % 2 for _, degree in graph.degree)


def _k_connected(connectivity):
    return lambda graph, k=2: len(graph) > k and _is_connected(graph) and connectivity(graph) >= k


def _sizes(graph):
    sizes = Counter(map(len, nx.connected_components(graph)))
    return {str(size): count for size, count in sorted(sizes.items())}


TRUTH = {
    "vertices": len,
    "edges": nx.number_of_edges,
    "components": nx.number_connected_components,
    "component-sizes": _sizes,
    "mst-weight": lambda graph: fsum(edge["weight"] for *_, edge in nx.minimum_spanning_edges(graph)),
    "connected": _is_connected,
    "edge-connected": _k_connected(nx.edge_connectivity),
    "vertex-connected": _k_connected(nx.node_connectivity),
    "cycle-free": lambda graph: not graph or nx.is_forest(graph),
    "eulerian": lambda graph: _is_connected(graph) and _odd(graph) <= 2,
    "bipartite": nx.is_bipartite,
}


def _joins(graph):
    return nx.number_connected_components(graph) - 1


def _missing_degree(graph, k=2):
    return max(_joins(graph), sum(max(k - degree, 0) for _, degree in graph.degree) / 2)


# At least so many edges must change to give a graph the property.
EDITS = {
    "connected": _joins,
    "edge-connected": _missing_degree,
    "vertex-connected": _missing_degree,
    "cycle-free": lambda graph: graph.size() - len(graph) + _joins(graph) + 1,
    "eulerian": lambda graph: max(_joins(graph), _odd(graph) / 2 - 1),
    "bipartite": lambda graph: sum(
        not nx.is_bipartite(graph.subgraph(part)) for part in nx.connected_components(graph)
    ),
}
