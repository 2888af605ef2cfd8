from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from diffnet_jax.plot import layout


def network_of(graph):
    pairs = [(str(a), str(b)) for a, b in graph.edges]
    return SimpleNamespace(edges=pd.DataFrame(pairs, columns=["feature_a", "feature_b"]))


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.path_graph(3),
        nx.complete_graph(12),
        nx.star_graph(40),
        nx.barabasi_albert_graph(80, 1, seed=0),
        nx.gnm_random_graph(200, 90, seed=0),
        nx.gnm_random_graph(100, 1000, seed=0),
    ],
    ids=str,
)
def test_every_feature_has_a_place_of_its_own(graph):
    points = layout(network_of(graph))
    assert set(points) == {str(node) for node, degree in graph.degree if degree}
    assert pdist(list(points.values())).min() > 0.3
    assert points == layout(network_of(graph))


def test_distances_follow_the_graph():
    graph = nx.grid_2d_graph(6, 6)
    points = layout(network_of(graph))
    # Standardising each axis undoes the widening, since the grid is square.
    drawn = pdist([points[str(node)] for node in graph], "seuclidean")
    assert np.corrcoef(drawn, squareform(nx.floyd_warshall_numpy(graph)))[0, 1] > 0.95


def test_one_layout_serves_several_networks():
    first, second = network_of(nx.path_graph("abc")), network_of(nx.path_graph("cde"))
    assert set(layout(first, second)) == set("abcde")
    assert set(layout(first, second, top=1)) == set("abcd")
    assert layout(network_of(nx.Graph())) == {}
