"""Each property hunts for a counterexample to one thing that the manual or a result states as sure.

Generic draws find none. So these are structured, of low rank, symmetric, or on the boundary of what is claimed.
"""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qcd
from properties import estimates, oracles
from qcd import generators as g
from qcd import testing
from qcd.testing.drawing.strategies import seeds
from tests.textbook import TWO_STEPS, printed

fewer = settings(max_examples=settings().max_examples // 4)  # each draw solves an SDP, or makes many runs
GENERALITY = {"markovian": 0, "ordered": 1, "unordered": 2}
TEXTBOOK = ("identity", "pauli", "clifford", "classical")
OCB = g.ocb().process

small_cases = testing.structured_cases(max_side=32, max_parties=3) | testing.markovian_cases(
    max_side=32, kind="low-rank"
)
mixtures = testing.structured_cases(["mixture"], max_side=16) | testing.mixture_cases(max_side=16, rank=1)
sizes = st.sampled_from([1e-4, 3e-3, 0.05])


def white(dims):
    return np.eye(dims.side) * dims.trace / dims.side


def with_uneven_error(process, size, seed):
    """The process with an error of relative norm below `size`, in one sector, in one entry, or of white noise."""
    rng, matrix, dims = np.random.default_rng(seed), process.matrix, process.dims
    sector = g.random_state(dims.side, rank=1, seed=rng)
    for axis in range(2 * len(dims)):
        idle = oracles.replaced(sector, oracles.sizes_of(dims), [axis])
        sector = sector - idle if rng.random() < 0.5 and oracles.sizes_of(dims)[axis] > 1 else idle
    error = [sector, np.diag(np.eye(dims.side)[rng.integers(dims.side)]), white(dims) - matrix][seed % 3]
    error = error - np.eye(dims.side) * error.trace() / dims.side
    assume(np.linalg.norm(error) > 1e-9)
    matrix = matrix + error * size * (1 - size) * np.linalg.norm(matrix) / np.linalg.norm(error)
    return qcd.Process(matrix, dims, uncertainty=size)


def has_false_finding(result, case):
    """Whether the result has a more general verdict than the truth, or an influence that the truth lacks."""
    false = [arrow for arrow in result.influences if case.dense.influences(arrow.target)[arrow.wire] < 1e-12]
    return bool(false) or GENERALITY[result.verdict] > GENERALITY[case.truth.verdict]


# Bounds


@given(small_cases, st.sampled_from(["%.3f", "%.4f", "%.3g", "%g"]), st.floats(0.01, 0.99), st.sampled_from([1, 4]))
@pytest.mark.filterwarnings("ignore::qcd.TraceWarning")
def test_the_bound_from_rounding_is_sure(covered, case, spec, noise, scale):
    """Rounding may go unnoticed only if it leaves a valid process, which cannot be told from one that is exact."""
    true = g.white_noise(covered(case).process, noise).matrix
    process = qcd.Process(printed(true / scale, spec), case.dims)
    if process.uncertainty.kind == "bound":
        assert oracles.distance(true, process.matrix) <= process.uncertainty.size
    else:
        assert oracles.distance(estimates.as_valid(process.matrix, case.dims), process.matrix) < 1e-9


@given(small_cases, sizes, seeds)
def test_no_error_within_a_stated_bound_invents_anything(covered, case, size, seed):
    assert not has_false_finding(qcd.discover(with_uneven_error(covered(case).process, size, seed)), case)


@given(small_cases, st.sampled_from([1e-8, 1e-7, 1e-3]), seeds)
def test_the_violations_are_upper_bounds(covered, case, size, seed):
    matrix = with_uneven_error(covered(case).process, size, seed).matrix
    validity = qcd.discover(qcd.Process(matrix, case.dims), max(1e-6, 5 * size)).validity
    negative = np.linalg.norm(np.minimum(np.linalg.eigvalsh(matrix), 0)) / np.linalg.norm(matrix)
    assert oracles.distance(estimates.as_valid(matrix, case.dims), matrix) <= validity.linear + 1e-14
    assert negative <= validity.positive + 1e-14


@given(testing.structured_cases(["markovian", "comb"], max_side=32), sizes, seeds, st.booleans())
def test_the_intervals_from_a_bound_hold_the_true_amounts(covered, case, size, seed, in_steps):
    order = covered(case).truth.order if in_steps else None
    true, found = (
        qcd.memory(case.process, order=order),
        qcd.memory(with_uneven_error(case.process, size, seed), order=order),
    )
    low, high = found.intervals["relative_entropy"]
    assert low - 1e-9 <= true.relative_entropy <= high + 1e-9
    if found.cut is not None:  # the interval is of the cut that is named
        state = qcd.Operator(case.matrix / case.dims.trace, case.dims.sizes).transposed(found.cut.transposed)
        assert -np.minimum(np.linalg.eigvalsh(state.matrix), 0).sum() <= found.intervals["negativity"][1] + 1e-9
        assert true.negativity >= found.intervals["negativity"][0] - 1e-9 or not in_steps


@fewer
@given(st.sampled_from([0, 0.2, 1 - 0.5**0.5, 0.4]), sizes, seeds)
def test_the_bounds_on_a_robustness_hold_the_true_one(share, size, seed):
    """OCB with this share of white noise has the robustness √2 (1 - share) - 1."""
    result = qcd.robustness(with_uneven_error(g.white_noise(OCB, share), size, seed))
    true = max(0, 2**0.5 * (1 - share) - 1)
    assert result.lower - 1e-9 <= true <= result.upper + 1e-9
    assert true > 1e-9 or not result.detected


@given(testing.structured_cases(["comb", "mixture", "unordered"], max_side=64) | testing.unordered_cases(max_side=32))
def test_an_error_of_the_size_of_nearest_simpler_explains_the_verdict(covered, case):
    simpler = qcd.discover(covered(case).dense).nearest_simpler
    assume(simpler is not None and simpler["distance"] < 1)
    again = qcd.discover(qcd.Process(case.matrix, case.dims, uncertainty=simpler["distance"]))
    assert GENERALITY[again.verdict] <= GENERALITY[simpler["verdict"]]
    if simpler["verdict"] == "ordered":  # no comb is nearer than the linear conditions of the best order allow
        orders = itertools.permutations(case.dims.numbers)
        least = min(oracles.distance(estimates.as_comb(case.matrix, case.dims, each), case.matrix) for each in orders)
        assert least <= simpler["distance"] + 1e-12


@given(small_cases, sizes, seeds)
def test_the_accepting_tolerance_invents_nothing_where_the_noise_can_be_measured(covered, case, size, seed):
    noisy = g.perturb(covered(case).process, size, seed=seed)
    assume(qcd.discover(noisy, "auto").uncertainty.kind == "gaussian")
    with pytest.raises(qcd.InvalidProcessError) as caught:
        qcd.discover(noisy)
    assert caught.value.accepting_tol is None or not has_false_finding(
        qcd.discover(noisy, caught.value.accepting_tol), case
    )


# Proofs


@fewer
@given(mixtures, st.sampled_from(["exact", "%.4f", "bound", *estimates.METHODS]), seeds)
def test_a_mixture_is_never_proved_to_be_none(covered, case, treatment, seed):
    if treatment in estimates.METHODS:
        noisy = g.perturb(covered(case).process, 0.02, seed=seed).matrix
        result = qcd.decompose(
            qcd.Process(estimates.physical_estimate(noisy, case.dims, treatment), case.dims),
            "auto",
            markovian=False,
            time_limit=5,
        )
        assert result.verdict != "not-a-mixture" or result.uncertainty.reliability != "known"
        return
    rounded = qcd.Process(printed(case.matrix, "%.4f"), case.dims)
    process = {"exact": case.process, "%.4f": rounded}.get(treatment) or with_uneven_error(case.process, 0.01, seed)
    assert qcd.decompose(process, markovian=False, time_limit=5).verdict != "not-a-mixture"


@st.composite
def mixtures_with_shared_arrows(draw):
    """Terms on parts of one DAG, or of a chain and its reverse, whose channels may be equal or have few sectors."""
    dims, possible = draw(
        st.sampled_from(
            [
                ("1:2,2:1,2:1", [[], [(1, 1, 2)], [(1, 1, 3)]]),
                ("2:2,2:2", [[], [(1, 1, 2)], [(2, 1, 1)]]),
                (
                    "2:2,2:2,2:1",
                    [[(1, 1, 2)], [(2, 1, 1)], [(1, 1, 2), (2, 1, 3)], [(1, 1, 3), (2, 1, 1)], [(1, 1, 3)]],
                ),
            ]
        )
    )
    dags = draw(st.lists(st.sampled_from(possible), min_size=2, max_size=3))
    if draw(st.booleans()):
        dags = [dags[0]] * 2
    kind, faded = (
        draw(st.sampled_from([*TEXTBOOK, "generic"])),
        draw(st.booleans()),
    )
    terms = []
    for dag in dags:
        network = g.causal_model(dims, dag, kind=kind, seed=draw(st.integers(0, 2))).process
        kept = draw(st.sampled_from([0.1, 0.2, 0.3])) if faded else 1
        channels = [
            qcd.Channel(kept * c.choi + (1 - kept) * np.eye(len(c.choi)) / c.target_size, c.sources, c.targets)
            for c in network.channels
        ]
        terms.append(qcd.Network(channels, dims).matrix)
    return qcd.Process(np.mean(terms, axis=0), dims, uncertainty=0), dags


@st.composite
def mixtures_of_one_weak_wire(draw):
    """Both terms pass party 1's qubit to party 2 now and then, and differ in the state of party 3."""
    wire, bias = np.outer([1, 0, 0, 1], [1, 0, 0, 1]), draw(st.floats(0.1, 0.9))
    channels = [p * wire + (1 - p) * np.eye(4) / 2 for p in draw(st.tuples(*[st.floats(0.05, 0.6)] * 2))]
    terms = [np.kron(channel, np.diag([1 + z, 1 - z]) / 2) for channel, z in zip(channels, (bias, -bias))]
    return qcd.Process(np.mean(terms, axis=0), "1:2,2:1,2:1", uncertainty=0), [[(1, 1, 2)]] * 2


@settings(max_examples=settings().max_examples // 2)
@given(mixtures_with_shared_arrows() | mixtures_of_one_weak_wire())
def test_what_was_mixed_has_no_fewer_terms_and_no_other_arrows_than_were_proved(drawn):
    process, mixed = drawn
    result = qcd.decompose(process, max_terms=3, time_limit=5)
    found = [term.discovery.arrows for term in result.terms if not term.is_white_noise]
    assert not result.fewest_terms or len(found) <= len(mixed)
    if result.unique_dags and len(found) == len(mixed):
        assert sorted(map(sorted, found)) == sorted(map(sorted, mixed))


@given(st.integers(1, 3), st.sampled_from(["2:2,2:1", TWO_STEPS, "2:2,2:2,2:1", "2:2,1:2,2:1"]), seeds)
def test_a_classical_memory_has_no_negativity_between_time_steps(count, dims, seed):
    """The first step applies an instrument of pure operations, and its outcome picks the later channels."""
    rng, dims = np.random.default_rng(seed), qcd.Dims.of(dims)
    steps = [(1, dims.party(1).input)] + [(a.output, b.input) for a, b in itertools.pairwise(dims)]
    matrix = 0
    source, target = steps[0] if steps[0] != (1, 1) else steps.pop(1)
    isometry = g.random_unitary(count * target * source, seed=rng)[:, :source].reshape(-1, target, source)
    for kraus in isometry:
        term = np.outer(kraus.T.ravel(), kraus.T.ravel().conj())
        for a, b in steps[1:]:
            term = np.kron(term, g.random_channel(a, b, rank=math.ceil(a / b), seed=rng))
        matrix = matrix + term
    assert qcd.memory(qcd.Process(matrix, dims), order=list(dims.numbers)).negativity < 1e-9
