"""The cases that every run of `check` tries, whatever Hypothesis draws.

A *case* is a process together with its true causal structure. The *scope* holds the limits of the algorithm under test:
its tolerance, the dimensions and sizes that it handles, and whether it takes real matrices only.

A *term* is a product of Pauli or Gell-Mann matrices, such as Z ⊗ Z on A's output and B's input. It *touches* the
systems on which it is not the identity. A *sector* is the set of terms that touch the same systems. Two sectors are of
one *kind* if they differ only in how the parties and their output subsystems are numbered.

A *generic* channel is a random one with no special structure. The *textbook* channels are the identity, Pauli, Clifford
and classical ones.

Random draws tend to resemble each other, and generic channels fill every allowed sector at once, so some mistakes never
show on them. The lists here go through all the possibilities instead, such as every small DAG. The seed chooses the
details, such as the numbering, the dimensions, the channels and the strength of a weak term.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.generators.case import Case
from qcd.generators.channels import KINDS
from qcd.generators.dags import Edges, assign_subsystems
from qcd.generators.markovian import causal_model
from qcd.generators.mixtures import mixture_model
from qcd.generators.named import classical_switch, lugano, ocb, quantum_switch
from qcd.generators.noise import white_noise
from qcd.generators.single_sector import PARTS, sector_model
from qcd.generators.textbook_channels import TEXTBOOK_KINDS
from qcd.generators.textbook_combs import TEXTBOOK_COMBS, textbook_comb
from qcd.processes.process import Process
from qcd.testing.drawing.scope import Scope
from qcd.testing.drawing.shapes import dag_shapes, sector_shapes
from qcd.testing.drawing.transforms import relabel, rotate

# Small structures that are known to trip algorithms up. Each has its dimensions, and its arrows as triples of source
# party, output subsystem and target party.
MOTIFS = {
    "arrow": ("2:2,2:1", [(1, 1, 2)]),
    "trivial subsystem": ("2:1x2,2:1", [(1, 1, 2), (1, 2, 2)]),
    "trivial party": ("1:1,2:2,2:1", [(2, 1, 3)]),
    "open subsystem": ("2:2x2,2:1", [(1, 2, 2)]),
    "open party": ("2:2,2:2", [(2, 1, 1)]),
    "parallel arrows": ("2:2x2,2:1", [(1, 1, 2), (1, 2, 2)]),
    "qutrits": ("2:3,3:1", [(1, 1, 2)]),
    "unequal subsystems": ("1:2x3,3:1,2:1", [(1, 1, 3), (1, 2, 2)]),
    "composite wire": ("1:4,4:1", [(1, 1, 2)]),
    "composite input": ("1:2,1:3,6:1", [(1, 1, 3), (2, 1, 3)]),
    "composite output": ("1:6x2,2:1", [(1, 1, 2)]),
    "chain": ("2:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)]),
    "fork": ("2:2x2,2:1,2:1", [(1, 1, 2), (1, 2, 3)]),
    "collider": ("2:2,2:2,2:1", [(1, 1, 3), (2, 1, 3)]),
    "triangle": ("2:2x2,2:2,2:1", [(1, 1, 2), (1, 2, 3), (2, 1, 3)]),
}
# Matrices with up to this many rows are cheap. So systems are enlarged at random only up to this size, and the cases
# for the shapes of DAG are complex only up to this size.
_MAX_ROWS_OF_CHEAP_CASES = 64


@functools.lru_cache(maxsize=2)
def fixed_cases(scope: Scope, seed: int) -> tuple[Case, ...]:
    """All the fixed cases whose dimensions the scope allows, and which have only one right answer at its tolerance.

    A case is left out if its answer rests on a signal or a correlation that is weaker than twice the tolerance.
    """
    rng = np.random.default_rng(seed)
    lists = (
        _motifs,
        _one_term_on_white_noise,
        _one_term_on_markovian_processes,
        _cycles,
        _textbook,
        _every_dag_shape,
        _every_pair_of_dimensions,
        _of_known_robustness,
    )
    cases = [case for make in lists for case in make(scope, rng) if scope.admits_fixed_case(case.dims)]
    return tuple(filter(scope.is_unambiguous, cases))


def _motifs(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields a Markovian process for each entry of `MOTIFS` with each kind of channel in `KINDS`, such as "unitary".

    Then come a chain, a fork and three unconnected parties whose channels are made equal to each other.
    """
    for dims, arrows in MOTIFS.values():
        for kind in KINDS:
            yield relabel(causal_model(dims, arrows, kind=kind, real=scope.real, seed=rng), rng)
    for kind in ("generic", *TEXTBOOK_KINDS):
        for dims, arrows in (MOTIFS["chain"], MOTIFS["fork"], ("2:1,2:1,2:1", [])):
            yield relabel(causal_model(dims, arrows, kind=kind, equal=True, real=scope.real, seed=rng), rng)


def _one_term_on_white_noise(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields white noise plus one term, for every kind of sector in `sector_shapes`.

    The term's matrix is diagonal, real and off the diagonal, or imaginary. It is either as strong as positivity allows,
    or just above the tolerance. About half of the cases have the least dimensions that the sector needs, and in the
    others some systems may be enlarged.
    """
    for shape in sector_shapes():
        for part, strength in _parts_and_strengths(scope, rng):
            enlarge = rng.random() < 0.5
            dims, wires = _dims_for_sector(shape, scope, rng, enlarge)
            if scope.admits_fixed_case(dims):
                yield relabel(sector_model(dims, wires, part=part, strength=strength, seed=rng), rng)


def _one_term_on_markovian_processes(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields a Markovian process plus one term, for every valid sector of two and of three parties.

    The Markovian process is a chain that keeps each of its arrows with probability 0.7. With two parties every variant
    of the term (diagonal, real or imaginary, and strong or weak) is tried, and with three parties two random variants.
    """
    for count in (2, 3):
        dims = Dims.of([(scope.least_dimension, scope.least_dimension)] * count)
        chain = [(party, 1, party + 1) for party in range(1, count)]
        if not scope.admits_fixed_case(dims):
            continue
        for wires in _list_valid_sectors(dims):
            variants = _parts_and_strengths(scope, rng)
            for k in range(len(variants)) if count == 2 else rng.choice(len(variants), 2, replace=False):
                part, strength = variants[k]
                arrows = [arrow for arrow in chain if rng.random() < 0.7]
                case = sector_model(dims, wires, arrows, part=part, strength=strength, real=scope.real, seed=rng)
                yield relabel(case, rng)


def _cycles(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields unordered processes: a chain of two to four parties, plus one term by which the last signals to the first.

    The parties of the chain then signal in a cycle. Some of the two-party cycles have a third party beside them, which
    takes no part in the cycle.
    """
    unit = scope.least_dimension
    rings = [([(unit, unit)] * count, count) for count in (2, 3, 4)]
    rings += [([(unit, unit)] * 2 + [extra], 2) for extra in ((unit, 1), (1, unit), (unit, unit))]
    for parties, length in rings:
        chain = [(party, 1, party + 1) for party in range(1, length)]
        if not scope.admits_fixed_case(Dims.of(parties)):
            continue
        for part, strength in _parts_and_strengths(scope, rng):
            closing = [Wire(length, 1), Wire(1)]
            case = sector_model(parties, closing, chain, part=part, strength=strength, real=scope.real, seed=rng)
            yield relabel(case, rng)


def _textbook(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields the textbook combs up to 256×256, the quantum and the classical switch, and mixtures of textbook channels.

    The textbook combs are those of `textbook_comb`, such as a GHZ state that all inputs share, or a one-time pad.

    The mixtures are of the two orders of two parties, of two DAGs that together make a cycle of three, and of two DAGs
    with a common order. Each comes with random weights, and with the weights 0.998 and 0.002.
    """
    for kind, (_, fewest) in TEXTBOOK_COMBS.items():
        for parties, size in ((fewest, 2), (fewest + 1, 2), (fewest + 2, 2), (fewest, 3), (fewest, 4)):
            case = textbook_comb(kind, parties, size)
            if case.dims.side <= 256:
                yield relabel(case, rng)
    for named in (quantum_switch, classical_switch):
        yield relabel(named(), rng)
    both_ways = [[(1, 1, 2)], [(2, 1, 1)]]
    ring = [[(1, 1, 2), (2, 1, 3)], [(3, 1, 1)]]
    one_way = [[(1, 1, 2), (2, 1, 3)], [(1, 1, 3)]]
    for kind in TEXTBOOK_KINDS:
        for dims, dags in (("2:2,2:2", both_ways), ("2:2,2:2,2:2", ring), ("1:2,2:2,2:1", one_way)):
            yield relabel(mixture_model(dims, dags, kind=kind, real=scope.real, seed=rng), rng)
            yield relabel(mixture_model(dims, dags, weights=[0.998, 0.002], kind=kind, real=scope.real, seed=rng), rng)


def _every_dag_shape(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields a Markovian process with generic channels for each DAG in `dag_shapes`, on the least dimensions.

    A party has one output subsystem for each child. A party without parents has no input, if dimension 1 is allowed.
    """
    for shape in dag_shapes():
        edges = _renumbered(shape.edges, shape.parties, rng)
        parties = []
        for party in range(1, shape.parties + 1):
            has_input = any(target == party for _, target in edges) or 1 not in scope.dimensions
            children = sum(source == party for source, _ in edges)
            outputs = (scope.least_dimension,) * children if children else (1,)
            parties.append(Party(scope.least_dimension if has_input else 1, outputs))
        dims = Dims(tuple(parties))
        if scope.admits_fixed_case(dims) and (shape.is_basic or dims.side <= scope.max_rows_of_extra_dags):
            real = scope.real or dims.side > _MAX_ROWS_OF_CHEAP_CASES  # which halves the time of the large ones
            yield causal_model(dims, assign_subsystems(edges, dims, rng), real=real, seed=rng)


def _every_pair_of_dimensions(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields two Markovian processes with one arrow, for each ordered pair (d, d′) of allowed dimensions above 1.

    In the first, the arrow leads from an output of dimension d to an input of dimension d′. In the second, the sender's
    output has subsystems of dimensions d and d′, of which one carries the arrow and the other influences nothing.
    """
    least = min(scope.dimensions)
    for one, other in itertools.product([size for size in scope.dimensions if size > 1], repeat=2):
        for parties in ([(least, [one]), (other, [1])], [(least, [one, other]), (scope.least_dimension, [1])]):
            if (dims := Dims.of(parties)).side <= scope.max_rows_of_draws:
                used = int(rng.integers(1, len(dims.party(1).outputs) + 1))
                yield relabel(causal_model(dims, [(1, used, 2)], real=scope.real, seed=rng), rng)


def _of_known_robustness(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Yields unordered processes whose random robustness against mixtures of fixed orders is known from a formula.

    The random robustness of W is the least r ≥ 0 for which (W + r N)/(1 + r) is a mixture of fixed causal orders, where
    N is the white-noise process.

    - The process of Oreshkov, Costa and Brukner has √2 - 1.
    - The Lugano process has 4. A share s of white noise turns a robustness r into (1 + r)(1 - s) - 1, and the shares
      here are 0.7 and 0.85.
    - (1 + a 1ZZ1 + b Z1XZ)/4 has |a| + |b| - 1 (Branciard, Sci. Rep. 6, 26018), where |a| + |b| is from 0.6 to 1.3.
      The four Pauli matrices act on A's input, A's output, B's input and B's output, in this order.

    Where a formula gives a negative number, the robustness is 0.
    """
    one, x, z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
    forward, backward = functools.reduce(np.kron, [one, z, z, one]), functools.reduce(np.kron, [z, one, x, z])
    known = [(ocb(), 2**0.5 - 1), (lugano(), 4.0)]
    known += [(replace(lugano(), process=white_noise(lugano().process, s)), 5 * (1 - s) - 1) for s in (0.7, 0.85)]
    for total in (0.6, 0.97, 1.03, 1.1, 1.2, 1.3):
        a, b = rng.permutation([0.6 * total, 0.4 * total]) * rng.choice([1, -1], 2)
        known.append(
            (replace(ocb(), process=Process((np.eye(16) + a * forward + b * backward) / 4, "2:2,2:2")), total - 1)
        )
    for case, robustness in known:
        changed = relabel(rotate(case, rng, scope.real) if case.dims.side == 16 and rng.random() < 0.5 else case, rng)
        yield replace(changed, truth=replace(changed.truth, robustness=max(0.0, robustness)))


def _parts_and_strengths(scope: Scope, rng: np.random.Generator) -> list[tuple[str, float | None]]:
    """The variants of a term, as pairs of the arguments `part` and `strength` of `sector_model`.

    The part says whether the term's matrix is "diagonal", "real" or "imaginary". The last is left out if the algorithm
    takes real matrices only. The strength is the term's norm relative to W. Each part comes with two strengths: None,
    which means as strong as positivity allows, and 2.5 to 4 times the larger of the tolerance and 1e-6.
    """
    parts = [part for part in PARTS if not (scope.real and part == "imaginary")]
    return [(part, strength) for part in parts for strength in (None, scope.weak_strength(rng))]


def _dims_for_sector(
    shape: Sequence[tuple[bool, int]], scope: Scope, rng: np.random.Generator, enlarge: bool
) -> tuple[Dims, list[Wire]]:
    """Dimensions on which a kind of sector exists, and the systems that the sector touches.

    `shape` says for each party whether its input is touched, and how many of its output subsystems. Touched systems get
    the least dimension above 1, and other systems get dimension 1 where that is allowed. With `enlarge`, each system
    may then get a larger random dimension, as long as the matrix stays within 64×64.
    """
    sizes: dict[Wire, int] = {}
    touched = []
    for party, (has_input, outputs) in enumerate(shape, 1):
        sizes[Wire(party)] = 1 if 1 in scope.dimensions else scope.least_dimension
        sizes[Wire(party, 1)] = 1
        touched += [Wire(party, k) for k in range(0 if has_input else 1, outputs + 1)]
    sizes |= dict.fromkeys(touched, scope.least_dimension)
    if enlarge:
        for wire in sorted(sizes):
            size = int(rng.choice(scope.dimensions))
            rows_if_enlarged = np.prod(list(sizes.values())) // sizes[wire] * size
            if size > sizes[wire] and rows_if_enlarged <= _MAX_ROWS_OF_CHEAP_CASES:
                sizes[wire] = size
    parties = [[size for wire, size in sorted(sizes.items()) if wire.party == p] for p in range(1, len(shape) + 1)]
    return Dims.of((own[0], own[1:]) for own in parties), touched


def _list_valid_sectors(dims: Dims) -> Iterator[tuple[Wire, ...]]:
    """Yields every set of systems that a term of a valid process may touch, if each party has one output subsystem.

    Such a set has the input of some party without the output of that party.
    """
    for count in range(1, len(dims.sizes)):
        for wires in itertools.combinations(dims.sizes, count):
            if any(wire.is_input and Wire(wire.party, 1) not in wires for wire in wires):
                yield wires


def _renumbered(edges: Edges, parties: int, rng: np.random.Generator) -> Edges:
    """The edges of a DAG on this many parties, after a random permutation of the parties' numbers."""
    numbers = (rng.permutation(parties) + 1).tolist()
    return tuple((numbers[source - 1], numbers[target - 1]) for source, target in edges)
