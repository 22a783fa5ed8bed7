"""Test graphs, and their answers from SciPy."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from tests.support.events import Events

# Public graphs, kept beside the checkout by those who have them.
PUBLIC = Path(__file__).parents[3] / "shared" / "graphs"


def public_answers():
    return json.loads((PUBLIC / "answers.json").read_text()) if PUBLIC.exists() else {}


def public_edges(name):
    return np.loadtxt(PUBLIC / name, dtype=np.int64, usecols=(0, 1), comments=["#", "p", "c", "%"])


def weighted_he191():
    """With random weights from 1 to 4: the events, and their answers."""
    edges = public_edges("he191.gr.xz")
    weights = np.random.default_rng(0).integers(1, 5, len(edges))
    return Events.of(edges, weights), {"vertices": edges.max(), "mst-weight": forest_weight(edges, weights)}


def truth(edges):
    ids, dense = np.unique(edges, return_inverse=True)
    u, v = np.sort(dense.reshape(-1, 2), axis=1).T
    count, labels = connected_components(
        coo_array((np.ones(len(u), bool), (u, v)), (len(ids),) * 2), directed=False
    )
    return {
        "vertices": len(ids),
        "edges": len(np.unique((u * len(ids) + v)[u != v])),
        "components": count,
        "component-sizes": {
            str(size): n for size, n in sorted(Counter(np.bincount(labels).tolist()).items())
        },
    }


def forest_weight(edges, weights):
    """Of positive weights, on edges that do not repeat."""
    size = edges.max() + 1
    return minimum_spanning_tree(coo_array((weights, tuple(edges.T)), (size, size))).sum()


def clusters(vertices, seed=0):
    """Random trees of 2 vertices or more (about 3 on average), some with a cycle, one after another."""
    rng = np.random.default_rng(seed)
    sizes = 1 + rng.geometric(0.5, vertices // 2 + 1)
    first = np.repeat(np.cumsum(sizes) - sizes, sizes)[:vertices]
    members = np.flatnonzero(first != np.arange(vertices))
    members = np.sort(np.concatenate([members, members[rng.random(len(members)) < 0.2]]))
    return np.column_stack([rng.integers(first[members], members), members])


def power_law(vertices, seed=0):
    """Chung and Lu's model with exponent 2.5, with about `vertices` vertices that have an edge."""
    rng = np.random.default_rng(seed)
    return (1.75 * vertices * rng.random((int(1.1 * vertices), 2)) ** 3).astype(np.int64)


def uniform(vertices, edges, seed=0):
    return np.random.default_rng(seed).integers(0, vertices, (edges, 2))


def paths(vertices, length):
    """Equal paths with every other edge first, so that each begins as many fragments as it can."""
    u = np.flatnonzero(np.arange(vertices // length * length) % length != length - 1)
    u = u[np.argsort(u % length % 2, kind="stable")]
    return np.column_stack([u, u + 1])


def shuffled(edges, seed=0):
    return edges[np.random.default_rng(seed).permutation(len(edges))]


def write_text(path, edges, pattern="%d %d\n"):
    path.write_text(pattern * len(edges) % tuple(np.ravel(edges).tolist()))
    return path
