"""Small labelled sets of graphs, and a network that is far from where it starts."""

import networkx as nx
import numpy as np
import torch

import nlap_torch as nl


def rings_or_triangles(count, seed=0):
    """Every vertex has degree 2, so the degrees say nothing. Label 1 is a union of triangles."""
    rng = np.random.default_rng(seed)
    items = []
    for index in range(count):
        thirds = int(rng.integers(3, 9))
        label = index % 2
        pieces = [nx.cycle_graph(3)] * thirds if label else [nx.cycle_graph(3 * thirds)]
        items.append((nx.to_numpy_array(nx.disjoint_union_all(pieces)), label))
    return items


def marked_edges(count, seed=0):
    """One graph throughout, with two marked vertices. Label 1 is that they are neighbours."""
    rng = np.random.default_rng(seed)
    ring = nx.to_numpy_array(nx.cycle_graph(12))
    items = []
    for index in range(count):
        label = index % 2
        first = rng.integers(12)
        features = np.column_stack([np.full(12, 1e6), rng.normal(size=12)])
        features[[first, (first + (1 if label else rng.integers(3, 10))) % 12], 0] += 1
        items.append({"matrix": ring, "label": label, "features": features})
    return items


@torch.no_grad()
def stirred(field, seed=0):
    """A new network gives every row the shift 0 and the scale 1, which would hide most faults."""
    generator = torch.Generator().manual_seed(seed)
    field.output_weights.normal_(0, 0.3, generator=generator)
    field.field_bias.normal_(0, 0.3, generator=generator)
    field.density_weight.normal_(0, 0.1, generator=generator)
    field.fit_sizes([4, 9])
    return field


def network_learner(features=0, layers=2, sigma=None, **options):
    field = stirred(nl.NetworkField(layers, 5, features=features))
    return nl.SigmaLearner(sigma or nl.Tanh(1.3, 0.8), field=field, **options).double()
