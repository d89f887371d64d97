"""Probabilistic mixtures of causal orders, and processes with no definite order.

A mixture is W = Σ q_k W_k, and each W_k is called a *term*. A process is *unordered* if no single order of the parties
fits it. So an unordered process may still be causally separable, as every mixture drawn here is.

A generator returns a `Case`: the process together with its *truth*, which is the verdict, causal order and arrows that
hold by construction. A `Structure` is the parties' dimensions and the arrows of a DAG, without channels.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypedDict, Unpack

import numpy as np

from qcd.algebra.basis import keep_sectors
from qcd.algebra.dims import Arrow, Dims, DimsLike, Wire
from qcd.algebra.graph import edges_of, layers_of
from qcd.algebra.sectors import all_sectors, valid_sectors
from qcd.generators import margins
from qcd.generators.case import MIN_MARGIN, Case, Term, Truth, structure_tags, with_margin
from qcd.generators.channels import ginibre
from qcd.generators.combs import hidden_model
from qcd.generators.dags import (
    MOST_STRUCTURE_DRAWS,
    Edges,
    Sizes,
    Structure,
    assign_subsystems,
    count_parties,
    fit_dims,
    random_dag,
    random_order,
)
from qcd.generators.markovian import causal_model, sources_by_party
from qcd.processes.process import Process
from qcd.support.errors import InputError, NoDrawFitsError, TooLargeError, check_choice, check_count, check_fraction
from qcd.support.limits import require_matrix
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import counted

_EVEN_SHARE = 0.2  # this share of the weight is spread evenly, so that each of n random weights is at least 0.2 / n


class _MixtureOptions(TypedDict, total=False):
    """The keyword options of `mixture_model`, which `random_mixture` hands on to it."""

    weights: Sequence[float] | None
    of: str
    kind: str | Sequence[str]
    rank: int | None
    real: bool
    margin: float


def mixture_model(
    dims: DimsLike,
    dags: Sequence[Sequence[Sequence[int]]],
    *,
    weights: Sequence[float] | None = None,
    of: str = "markovian",
    kind: str | Sequence[str] = "generic",
    rank: int | None = None,
    real: bool = False,
    margin: float = MIN_MARGIN,
    seed: Seed = None,
) -> Case:
    """A mixture W = Σ q_k W_k, with one random term for each DAG.

    It is unordered exactly if the arrows together contain a cycle.

    Args:
        dims: The dimensions, as in "2:2x2,2:1" or [(2, [2, 2]), (2, 1)]: each party's input and its output subsystems.
        dags: For each term, its arrows as (source, subsystem, target).
        weights: The q_k. By default they are random, and none is negligible.
        of: Whether the terms are "markovian" or each a "comb".
        kind: The channels of Markovian terms, as in `causal_model`.
        rank: The Kraus rank of each party's channel, or the nearest that its dimensions allow. By default it is full.
        real: Whether the entries are real instead of complex.
        margin: A draw is repeated if a signal or correlation that its truth rests on has a smaller relative norm.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case`, whose truth has the `terms`.

    >>> mixture_model("2:2,2:2", [[(1, 1, 2)], [(2, 1, 1)]], weights=[0.3, 0.7], seed=0).truth.verdict
    'unordered'
    """
    rng, dims = as_rng(seed), Dims.of(dims)
    check_choice("of", of, ("markovian", "comb"))
    check_count("The number of terms", len(dags), 2)
    require_matrix(dims.side, 16 * (len(dags) + 1))
    if len(dims.inputs) < 2:
        raise InputError(f"With fewer than two inputs above dimension 1 a mixture is Markovian; got {dims}.")
    if weights is not None and (len(weights) != len(dags) or min(weights) <= 0 or not math.isclose(sum(weights), 1)):
        raise InputError(f"weights must be {len(dags)} positive numbers that sum to 1; got {list(weights)}.")
    model: Callable[..., Case] = functools.partial(causal_model, kind=kind)
    if of == "comb" and kind != "generic":
        raise InputError("kind applies to Markovian terms only.")
    if of == "comb":  # hidden nodes add signalling, which must not close a cycle that the arrows do not have
        dags = [_nontrivial_arrows(Structure.of(dims, arrows)) for arrows in dags]
        declared = [Arrow(*arrow) for arrows in dags for arrow in arrows]
        model = functools.partial(hidden_model, order=random_order(dims, declared, rng) or None)

    def draw() -> Case:
        """One mixture over the DAGs, with new random terms, and with new weights unless they were given."""
        shares = _EVEN_SHARE / len(dags) + (1 - _EVEN_SHARE) * rng.dirichlet(np.ones(len(dags)))
        terms = tuple(
            Term(float(weight), model(dims, arrows, rank=rank, real=real, seed=rng))
            for weight, arrows in zip(shares if weights is None else weights, dags)
        )
        process = Process(sum(term.weight * term.case.matrix for term in terms), dims)
        signalling = sorted({arrow for term in terms for arrow in term.case.truth.signalling})
        weakest = margins.weakest_signal(process, signalling)
        if not _has_cycle(dims, signalling):
            pairs = itertools.combinations([wire.party for wire in dims.inputs], 2)
            weakest = min(weakest, max(margins.correlation(process, pair, signalling, rng) for pair in pairs))
        truth = Truth.from_signalling(dims, signalling, weakest, terms=terms)
        return Case(process, truth, "mixture", tuple(sorted({f"{of}-terms", *structure_tags(dims, truth)})))

    return with_margin(draw, margin)


def random_mixture(
    parties: int | None = None,
    terms: int = 2,
    *,
    dims: DimsLike | None = None,
    chains: bool = False,
    cyclic: bool | None = None,
    input_dim: Sizes = 2,
    wire_dim: Sizes = 2,
    max_side: int | None = None,
    seed: Seed = None,
    **options: Unpack[_MixtureOptions],
) -> Case:
    """A `mixture_model` over different random DAGs. Each DAG's number of edges is random too, and may be 0.

    Args:
        parties, terms: The number of parties, and the number of terms in the mixture.
        dims: Fixed dimensions. By default every party gets as many subsystems as any term needs.
        chains: Whether each DAG is a chain through all parties instead.
        cyclic: True requires a cycle among the terms' arrows, and False forbids one.
        input_dim, wire_dim, max_side: As in `random_structure`.
        seed: An integer, a `SeedSequence` or a `Generator`.
        options: The other options of `mixture_model`.

    Returns:
        A `Case`, whose truth has the `terms`.

    >>> len(random_mixture(3, 3, chains=True, seed=0).truth.terms)
    3
    """
    rng = as_rng(seed)
    count, fixed = count_parties(parties, dims)
    check_count("parties", count, 2)
    if check_count("terms", terms, 2) > MOST_STRUCTURE_DRAWS:
        raise TooLargeError(f"A random mixture has up to {MOST_STRUCTURE_DRAWS} terms; got {terms}.")
    if chains and fixed is None and isinstance(input_dim, int) and isinstance(wire_dim, int):
        fixed = Dims.of([(input_dim, wire_dim)] * count)
    subsystem_counts = None if fixed is None else [len(fixed.outputs_of(party)) for party in fixed.numbers]

    def draw_dag() -> Edges:
        """The edges of one term: a chain in a random order if `chains`, or else a random DAG that may be empty."""
        if chains:
            return tuple(itertools.pairwise((rng.permutation(count) + 1).tolist()))
        empty = rng.integers(count * (count - 1) // 2 + 1) == 0
        return random_dag(count, 0 if empty else None, max_children=subsystem_counts, seed=rng)

    has_fitted = False
    for _ in range(min(MOST_STRUCTURE_DRAWS, 10 * MOST_STRUCTURE_DRAWS // terms)):
        dags = [draw_dag() for _ in range(terms)]
        drawn_dims = fixed or fit_dims(count, dags, input_dim, wire_dim, 0, rng)
        is_too_large = max_side is not None and drawn_dims.side > max_side
        has_fitted |= not is_too_large
        if is_too_large or len(drawn_dims.inputs) < 2:
            continue
        wired = [_nontrivial_arrows(Structure(drawn_dims, assign_subsystems(dag, drawn_dims, rng))) for dag in dags]
        is_cyclic = _has_cycle(drawn_dims, [arrow for arrows in wired for arrow in arrows])
        if len(set(wired)) == terms and (cyclic is None or cyclic == is_cyclic):
            return mixture_model(drawn_dims, wired, seed=rng, **options)
    if not has_fitted:
        raise NoDrawFitsError(f"Found no {terms} different DAGs that fit max_side={max_side}. Ask for fewer parties.")
    raise InputError(
        f"Found no {terms} different DAGs on {counted(count, 'party', 'parties')} that meet these options."
    )


def random_unordered(
    parties: int | None = None,
    *,
    dims: DimsLike | None = None,
    strength: float = 1.0,
    real: bool = False,
    margin: float = MIN_MARGIN,
    seed: Seed = None,
) -> Case:
    """A valid process with no definite order: W ∝ 1 + strength · G / |λ|.

    G is a matrix with Gaussian entries, projected onto the traceless Hermitian matrices that meet the linear conditions
    on a process matrix, and λ is its least eigenvalue. Whether W is a mixture of orders is not known from its
    construction.

    Args:
        parties, dims: A number of qubit parties, or else the dimensions.
        strength: The share of the way from white noise to the boundary of positivity.
        real: Whether the entries are real instead of complex.
        margin: A draw is repeated if a signal or correlation that its truth rests on has a smaller relative norm.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> random_unordered(2, seed=0).truth.verdict
    'unordered'
    """
    rng = as_rng(seed)
    count, fixed = count_parties(parties, dims)
    drawn_dims = fixed or Dims.of([(2, 2)] * count)
    check_fraction("strength", strength, closed=True)
    require_matrix(drawn_dims.side, 96)
    signalling = [w.to(to.party) for w in drawn_dims.outputs for to in drawn_dims.inputs if to.party != w.party]
    if not _has_cycle(drawn_dims, signalling):
        raise InputError(f"Every process on {drawn_dims} is ordered: two parties need an input and an output above 1.")
    allowed = valid_sectors(drawn_dims) & (all_sectors(drawn_dims) != 0)

    def draw() -> Case:
        """One process, along a new random direction G."""
        direction = keep_sectors(ginibre((drawn_dims.side,) * 2, real, rng), tuple(drawn_dims.sizes.values()), allowed)
        matrix = np.eye(drawn_dims.side) - strength * direction / np.linalg.eigvalsh(direction)[0]
        process = Process(matrix * (drawn_dims.trace / drawn_dims.side), drawn_dims)
        truth = Truth.from_signalling(drawn_dims, signalling, margins.weakest_signal(process, signalling))
        return Case(process, truth, "unordered", tuple(sorted(structure_tags(drawn_dims, truth))))

    return with_margin(draw, margin)


def _nontrivial_arrows(structure: Structure) -> tuple[Arrow, ...]:
    """The arrows of a structure that can carry a signal, since both their ends are above dimension 1."""
    wires: dict[int, dict[Wire, int]] = sources_by_party(structure)
    return tuple(sorted(wire.to(party) for party, sources in wires.items() for wire in sources))


def _has_cycle(dims: Dims, arrows: Sequence[Arrow]) -> bool:
    """Whether the arrows contain a directed cycle of parties."""
    return layers_of(dims.numbers, edges_of(arrows)) is None
