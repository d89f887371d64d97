"""The cases that every run tries, whatever Hypothesis draws.

Random draws come in clumps, and generic ones fill every sector at once, so whole kinds of fault can hide from them.
These lists are complete within their kind. The seed chooses only the numbering, the dimensions and the channels.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.generators.case import Case
from qcd.generators.channels import KINDS
from qcd.generators.dags import Edges, wire_up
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
_ROOMY_SIDE = 64  # up to which a witness gets larger dimensions, or systems that it does not touch


@functools.lru_cache(maxsize=2)
def fixed_cases(scope: Scope, seed: int) -> tuple[Case, ...]:
    """All that the scope admits."""
    rng = np.random.default_rng(seed)
    lists = (
        _motifs,
        _on_white_noise,
        _on_markovian_processes,
        _cycles,
        _textbook,
        _every_shape,
        _every_two_sizes,
        _of_known_robustness,
    )
    cases = [case for make in lists for case in make(scope, rng) if scope.admits(case.dims)]
    return tuple(filter(scope.is_clear, cases))


def _motifs(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Small structures that are known to trip algorithms up, each with every kind of channel."""
    for dims, arrows in MOTIFS.values():
        for kind in KINDS:
            yield relabel(causal_model(dims, arrows, kind=kind, real=scope.real, seed=rng), rng)
    for kind in ("generic", *TEXTBOOK_KINDS):
        for dims, arrows in (MOTIFS["chain"], MOTIFS["fork"], ("2:1,2:1,2:1", [])):
            yield relabel(causal_model(dims, arrows, kind=kind, equal=True, real=scope.real, seed=rng), rng)


def _on_white_noise(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Every kind of sector: in each part, strong and weak; on the least dimensions, and on roomier ones."""
    for shape in sector_shapes():
        for part, strength in _terms(scope, rng):
            roomy = rng.random() < 0.5
            dims, wires = _carrier(shape, scope, rng, roomy)
            if scope.admits(dims):
                yield relabel(sector_model(dims, wires, part=part, strength=strength, seed=rng), rng)


def _on_markovian_processes(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Every sector that two or three parties can have, on top of a chain or of part of one."""
    for count in (2, 3):
        dims = Dims.of([(scope.unit, scope.unit)] * count)
        chain = [(party, 1, party + 1) for party in range(1, count)]
        for wires in _valid_sectors(dims) if scope.admits(dims) else ():
            terms = _terms(scope, rng)
            for k in range(len(terms)) if count == 2 else rng.choice(len(terms), 2, replace=False):
                part, strength = terms[k]
                arrows = [arrow for arrow in chain if rng.random() < 0.7]
                case = sector_model(dims, wires, arrows, part=part, strength=strength, real=scope.real, seed=rng)
                yield relabel(case, rng)


def _cycles(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """A chain that one term closes to a ring. In some, a party stands before or after the ring."""
    unit = scope.unit
    rings = [([(unit, unit)] * count, count) for count in (2, 3, 4)]
    rings += [([(unit, unit)] * 2 + [extra], 2) for extra in ((unit, 1), (1, unit), (unit, unit))]
    for parties, length in rings:
        chain = [(party, 1, party + 1) for party in range(1, length)]
        for part, strength in _terms(scope, rng) if scope.admits(Dims.of(parties)) else ():
            closing = [Wire(length, 1), Wire(1)]
            case = sector_model(parties, closing, chain, part=part, strength=strength, real=scope.real, seed=rng)
            yield relabel(case, rng)


def _textbook(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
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


def _every_shape(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Each shape of DAG on its least dimensions: a party without parents has no input, if that is allowed."""
    for shape in dag_shapes():
        edges = _renumbered(shape.edges, shape.parties, rng)
        parties = []
        for party in range(1, shape.parties + 1):
            has_input = any(target == party for _, target in edges) or 1 not in scope.dimensions
            children = sum(source == party for source, _ in edges)
            parties.append(Party(scope.unit if has_input else 1, (scope.unit,) * children or (1,)))
        dims = Dims(tuple(parties))
        if scope.admits(dims) and (shape.is_basic or dims.side <= scope.max_rows_of_extra_dags):
            real = scope.real or dims.side > _ROOMY_SIDE  # which halves the time of the large ones
            yield causal_model(dims, wire_up(edges, dims, rng), real=real, seed=rng)


def _every_two_sizes(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """Each two dimensions as the ends of an arrow, and as two subsystems of one output of which one is open."""
    least = min(scope.dimensions)
    for one, other in itertools.product([size for size in scope.dimensions if size > 1], repeat=2):
        for parties in ([(least, [one]), (other, [1])], [(least, [one, other]), (scope.unit, [1])]):
            if (dims := Dims.of(parties)).side <= scope.max_rows_of_draws:
                used = int(rng.integers(1, len(dims.party(1).outputs) + 1))
                yield relabel(causal_model(dims, [(1, used, 2)], real=scope.real, seed=rng), rng)


def _of_known_robustness(scope: Scope, rng: np.random.Generator) -> Iterator[Case]:
    """(1 + a 1ZZ1 + b Z1XZ)/4 has the white robustness |a| + |b| - 1, if that is positive (Branciard, Sci. Rep. 6,
    26018). Lugano has 4, and a share s of white noise turns r into (1 + r)(1 - s) - 1.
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


def _terms(scope: Scope, rng: np.random.Generator) -> list[tuple[str, float | None]]:
    """Each part of a sector, as strong as can be and barely above the tolerance."""
    parts = [part for part in PARTS if not (scope.real and part == "imaginary")]
    return [(part, strength) for part in parts for strength in (None, scope.weak_strength(rng))]


def _carrier(
    shape: Sequence[tuple[bool, int]], scope: Scope, rng: np.random.Generator, roomy: bool
) -> tuple[Dims, list[Wire]]:
    """Dimensions for a kind of sector, and its systems. If `roomy`, some systems are then enlarged at random."""
    sizes: dict[Wire, int] = {}
    touched = []
    for party, (has_input, outputs) in enumerate(shape, 1):
        sizes[Wire(party)] = 1 if 1 in scope.dimensions else scope.unit
        sizes[Wire(party, 1)] = 1
        touched += [Wire(party, k) for k in range(0 if has_input else 1, outputs + 1)]
    sizes |= dict.fromkeys(touched, scope.unit)
    for wire in sorted(sizes) if roomy else ():
        size = int(rng.choice(scope.dimensions))
        if size > sizes[wire] and np.prod(list(sizes.values())) // sizes[wire] * size <= _ROOMY_SIDE:
            sizes[wire] = size
    parties = [[size for wire, size in sorted(sizes.items()) if wire.party == p] for p in range(1, len(shape) + 1)]
    return Dims.of((own[0], own[1:]) for own in parties), touched


def _valid_sectors(dims: Dims) -> Iterator[tuple[Wire, ...]]:
    for count in range(1, len(dims.sizes)):
        for wires in itertools.combinations(dims.sizes, count):
            if any(wire.is_input and Wire(wire.party, 1) not in wires for wire in wires):
                yield wires


def _renumbered(edges: Edges, parties: int, rng: np.random.Generator) -> Edges:
    numbers = (rng.permutation(parties) + 1).tolist()
    return tuple((numbers[source - 1], numbers[target - 1]) for source, target in edges)
