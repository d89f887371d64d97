"""Means and frequencies against their known values. Each bound is about five standard errors."""

import itertools
import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import scipy.stats

from qcd import generators

DRAWS = 3000


def assert_mean(samples, wanted):
    samples = np.array(samples)
    assert np.all(np.abs(samples.mean(axis=0) - wanted) <= 5 * samples.std(axis=0) / np.sqrt(len(samples)) + 1e-12)


def assert_frequencies(counts, chances):
    assert counts.keys() == chances.keys()
    expected = np.array([chances[key] for key in counts], dtype=float)
    assert scipy.stats.chisquare(list(counts.values()), expected * counts.total() / expected.sum()).pvalue > 1e-4


@pytest.mark.parametrize(("size", "rank"), [(2, 1), (2, 2), (3, 2), (4, 4)])
@pytest.mark.parametrize("real", [False, True])
def test_the_purity_of_states(size, rank, real):
    rng = np.random.default_rng(0)
    states = [generators.random_state(size, rank=rank, real=real, seed=rng) for _ in range(DRAWS)]
    assert_mean(states, np.eye(size) / size)
    assert_mean([np.linalg.norm(state) ** 2 for state in states], (size + rank + real) / (size * rank + 1 + real))


@pytest.mark.parametrize(("a", "b", "rank"), [(2, 2, 1), (2, 2, 4), (3, 2, 2), (2, 3, 6)])
def test_the_mean_and_purity_of_channels(a, b, rank):
    """The ensemble is that of a Haar isometry into b × rank dimensions, so Weingarten's formula gives the purity."""
    rng, n = np.random.default_rng(0), b * rank
    chois = [generators.random_channel(a, b, rank=rank, seed=rng) for _ in range(DRAWS)]
    purity = (a * a * (b * b * rank - b * rank * rank / n) + a * (b * rank * rank - b * b * rank / n)) / (n * n - 1)
    assert_mean(chois, np.eye(a * b) / b)
    assert_mean([np.linalg.norm(choi) ** 2 for choi in chois], purity)
    assert np.linalg.matrix_rank(chois[0]) == rank


@pytest.mark.parametrize("real", [False, True])
def test_unitaries_have_the_moments_of_the_haar_measure(real):
    rng = np.random.default_rng(0)
    traces = np.array([generators.random_unitary(3, real=real, seed=rng).trace() for _ in range(DRAWS)])
    assert_mean(traces, 0)
    assert_mean(abs(traces) ** 2, 1)


@pytest.mark.parametrize(("parties", "edges"), [(3, 1), (3, 2), (3, 3), (4, 2)])
def test_a_dag_is_as_likely_as_it_has_orders(parties, edges):
    """A uniform graph directed along a uniform permutation; the graph without its directions is uniform."""
    rng, chances = np.random.default_rng(0), Counter()
    for order in itertools.permutations(range(1, parties + 1)):
        chances.update(tuple(sorted(dag)) for dag in itertools.combinations(itertools.combinations(order, 2), edges))
    dags = [generators.random_dag(parties, edges, seed=rng) for _ in range(DRAWS)]
    assert_frequencies(Counter(dags), chances)
    graphs = Counter(frozenset(map(frozenset, dag)) for dag in dags)
    assert len(graphs) == math.comb(math.comb(parties, 2), edges)
    if len(graphs) > 1:
        assert_frequencies(graphs, dict.fromkeys(graphs, 1))


def test_the_number_of_edges_is_uniform():
    rng = np.random.default_rng(0)
    assert_frequencies(
        Counter(len(generators.random_dag(4, seed=rng)) for _ in range(DRAWS)), dict.fromkeys(range(1, 7), 1)
    )


@pytest.mark.parametrize("draw", [generators.random_model, generators.random_comb, generators.random_commuting])
def test_party_numbers_say_nothing_of_the_order(draw):
    rng = np.random.default_rng(0)
    orders = Counter(draw(3, 3, seed=rng).truth.order for _ in range(240))
    assert_frequencies(orders, dict.fromkeys(itertools.permutations([1, 2, 3]), 1))


def test_subsystem_positions_say_nothing_of_the_order_or_the_numbers():
    rng, counts = np.random.default_rng(0), Counter()
    for _ in range(1000):
        arrows = generators.random_structure(3, 3, seed=rng).arrows
        first, middle, last = nx.topological_sort(nx.DiGraph((arrow.source, arrow.target) for arrow in arrows))
        counts[(first, 1, middle) in arrows, middle < last] += 1
    assert_frequencies(counts, dict.fromkeys(itertools.product([False, True], repeat=2), 1))
