import functools
import itertools

import numpy as np
import pytest

import qcd
from properties import oracles
from qcd import generators
from qcd.algebra import basis, product, sectors
from qcd.algebra.operator import Operator
from qcd.algebra.weights import sector_weights


def gaussian_matrix(dimension, seed=0, real=False):
    return generators.channels.ginibre((dimension, dimension), real, np.random.default_rng(seed))


@pytest.mark.parametrize("sizes", [(), (2,), (3, 2), (4, 6), (37, 2), (2, 37), (2, 3, 2, 5, 4), (6, 2, 2, 3, 8)])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("layout", ["C", "F"])
def test_sector_weights_match_trace_and_replace(sizes, real, layout):
    matrix = np.asarray(gaussian_matrix(int(np.prod(sizes)), real=real), order=layout)
    parts = [matrix]
    for k in range(len(sizes)):
        idle = [oracles.replaced(part, sizes, [k]) for part in parts]
        parts = idle + [part - rest for part, rest in zip(parts, idle)]
    assert np.allclose(sector_weights(matrix, sizes), [np.linalg.norm(part) ** 2 for part in parts])


def test_coordinates_are_an_isometry():
    matrix = gaussian_matrix(12) + gaussian_matrix(12).conj().T
    coordinates = basis.to_coordinates(matrix, (2, 3, 2))
    assert np.linalg.norm(coordinates) == pytest.approx(np.linalg.norm(matrix))
    assert np.allclose(basis.from_coordinates(coordinates, (2, 3, 2)), matrix)


@pytest.mark.parametrize("order", list(itertools.permutations([1, 2, 3])))
def test_comb_sectors_give_combs_in_that_order_only(order):
    dims = qcd.Dims.of("2:2,2:2,2:2")
    matrix = basis.keep_sectors(gaussian_matrix(64), (2,) * 6, sectors.comb_sectors(dims, order))
    assert oracles.comb_defect(matrix, dims, order) < 1e-12
    assert oracles.comb_defect(matrix, dims, order[::-1]) > 0.1


def test_partial_trace_reordering_and_transposition():
    a, b, c = gaussian_matrix(2, 1), gaussian_matrix(3, 2), gaussian_matrix(4, 3)
    operator = Operator(functools.reduce(np.kron, [a, b, c]), {"a": 2, "b": 3, "one": 1, "c": 4})
    assert np.allclose(operator.trace_out("b").matrix, b.trace() * np.kron(a, c))
    assert np.allclose(
        operator.on({"c": 4, "new": 2, "a": 2, "b": 3}).matrix, functools.reduce(np.kron, [c, np.eye(2), a, b])
    )
    assert np.allclose(operator.transposed("b").matrix, functools.reduce(np.kron, [a, b.T, c]))


def test_the_link_product_composes_channels():
    first, second = generators.random_unitary(3, seed=1), generators.random_unitary(3, seed=2)
    state = generators.random_state(3, seed=3)
    steps = [qcd.Channel.from_kraus(first, {"a": 3}, {"b": 3}), qcd.Channel.from_kraus(second, {"b": 3}, {"c": 3})]
    result = qcd.link(qcd.link(steps[1].operator, steps[0].operator), Operator(state, {"a": 3}))
    assert np.allclose(result.matrix, second @ first @ state @ (second @ first).conj().T)
    with pytest.raises(qcd.InputError, match="differ in dimension"):
        qcd.link(steps[0].operator, Operator(np.eye(2), {"b": 2}))


def test_the_born_rule_takes_transposed_choi_matrices():
    gate, state, effect = (
        generators.random_unitary(2, seed=1),
        generators.random_state(2, seed=2),
        generators.random_state(2, seed=3),
    )
    process = qcd.Process(qcd.Channel.from_kraus(gate, {"1o": 2}, {"2i": 2}).choi, "1:2,2:1")
    table = qcd.probabilities(process, [[state.T], [effect, np.eye(2) - effect]])
    assert table[0, 0] == pytest.approx(np.trace(effect @ gate @ state @ gate.conj().T).real)


@pytest.mark.parametrize("layout", ["C", "F"])
def test_interleaved_products(layout):
    systems = {"a": 2, "b": 9, "c": 2, "d": 4, "e": 3}
    factors = [Operator(gaussian_matrix(6, 1), {"e": 3, "a": 2}), Operator(gaussian_matrix(36, 2), {"b": 9, "d": 4})]
    wanted = np.einsum("eaEA,bdBD,cC->abcdeABCDE", factors[0].tensor, factors[1].tensor, np.eye(2)).reshape(432, 432)
    assert np.allclose(product.assemble(factors, systems), wanted)
    other = Operator(np.asarray(wanted + 1e-10 * gaussian_matrix(432), order=layout), systems)
    assert product.squared_distance(other, factors) == pytest.approx(
        1e-20 * np.linalg.norm(gaussian_matrix(432)) ** 2, rel=1e-4, abs=0
    )


def test_finest_factors_find_a_correlation_that_no_pair_shows():
    parity = Operator(np.diag([1.0, 0, 0, 1, 0, 1, 1, 0]), dict.fromkeys("ace", 2))
    systems = dict.fromkeys("abcde", 2)
    factors = [parity, Operator(generators.random_state(2, seed=0), {"b": 2})]
    found = product.finest_factors(Operator(product.assemble(factors, systems), systems), 1e-12)
    assert sorted("".join(factor.systems) for factor in found) == ["ace", "b", "d"]


@pytest.mark.parametrize("labels", [[], ["a"], ["b", "one"], ["c", "a"], ["a", "b", "c"]])
def test_trace_and_replace_agrees_with_its_definition(labels):
    matrix, axes = gaussian_matrix(24), {"a": 0, "b": 1, "c": 2}
    found = Operator(matrix, {"a": 2, "b": 3, "one": 1, "c": 4}).trace_and_replace(labels)
    expected = oracles.replaced(matrix, [2, 3, 4], [axes[label] for label in labels if label in axes])
    np.testing.assert_allclose(found.matrix, expected, atol=1e-14)
    assert found.trace_out(["one"]).systems == {"a": 2, "b": 3, "c": 4}


def test_touching_and_within_select_the_dependent_part_and_the_marginal():
    dims, matrix = qcd.Dims.of([(2, 3), (2, 2)]), gaussian_matrix(24)
    weights, whole = sector_weights(matrix, tuple(dims.sizes.values())), Operator(matrix, dims.sizes)
    for sector in sectors.all_sectors(dims):
        wires = sectors.wires_of(dims, sector)
        assert sectors.bits(dims, wires) == sector
        dependent = matrix - whole.trace_and_replace(wires).matrix
        marginal = whole.trace_and_replace(dims.sizes.keys() - set(wires)).matrix
        assert weights[sectors.touching(dims, wires)].sum() == pytest.approx(np.linalg.norm(dependent) ** 2)
        assert weights[sectors.within(dims, wires)].sum() == pytest.approx(np.linalg.norm(marginal) ** 2)
