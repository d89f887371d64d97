"""Hypothesis strategies for structured processes: textbook examples, and simple processes with one term added.

A *term* is a product of Pauli or Gell-Mann matrices. For example, white noise plus the term Z ⊗ Z on A's output and B's
input is a process in which A signals to B. An algorithm that overlooks this one term gets the answer wrong.

A *sector* is the set of terms of W that are traceless on certain systems and the identity on the rest. A generic random
process has terms in every sector that it may have, so an algorithm that looks at only some sectors still gets it right.
The processes here leave most sectors empty. The options are as in `strategies.py`.
"""

from collections.abc import Iterable, Sequence
from typing import Unpack

from hypothesis import assume
from hypothesis import strategies as st

from qcd.algebra.dims import Wire
from qcd.generators.case import MIN_MARGIN, Case
from qcd.generators.markovian import causal_model
from qcd.generators.single_sector import PARTS, sector_model
from qcd.generators.textbook_channels import TEXTBOOK_KINDS
from qcd.generators.textbook_combs import TEXTBOOK_COMBS, textbook_comb
from qcd.support.errors import check_choices
from qcd.support.seeds import as_rng
from qcd.testing.drawing import strategies
from qcd.testing.drawing.strategies import FAMILIES, CaseOptions, Option, SizeOptions, seeds, structures, value_of
from qcd.testing.drawing.transforms import relabel


def structured_cases(
    families: Iterable[str] = tuple(FAMILIES), **options: Unpack[CaseOptions]
) -> st.SearchStrategy[Case]:
    """Structured processes of any of these families.

    Markovian ones have identity wires, or Pauli, Clifford or classical channels, which may all be equal. Mixtures mix
    such processes. Combs are examples such as a shared GHZ state or a one-time pad, from `textbook_comb`. Other
    Markovian processes and combs are white noise plus one product of traceless matrices. An unordered process is a
    Markovian chain plus one such product, by which the last party signals to the first.

    Args:
        families: Some of "markovian", "comb", "mixture" and "unordered".
        options: `real`, `max_side`, `max_parties` and `dimensions`, as in `markovian_cases`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(structured_cases(["comb"]), lambda case: "ghz" in case.tags).truth.verdict
    'ordered'
    """
    real = options.pop("real", strategies.TRUE_OR_FALSE)
    size = SizeOptions(**options)  # type: ignore[typeddict-unknown-key]
    by_family = {
        "markovian": st.one_of(_textbook_models(real, size), _sector_on_white_noise(real, size, inputs=1)),
        "comb": st.one_of(_textbook_combs(size), _sector_on_white_noise(real, size, inputs=2)),
        "mixture": strategies.mixture_cases(kind=st.just(TEXTBOOK_KINDS), of="markovian", real=real, **size),
        "unordered": _closed_chains(real, size),
    }
    return st.one_of([by_family[family] for family in check_choices("A family", families, FAMILIES)])


@st.composite
def _textbook_models(draw: st.DrawFn, real: Option[bool], size: SizeOptions) -> Case:
    """A strategy for Markovian processes on a random DAG, with textbook channels such as identity or Pauli channels.

    The channels are all of one kind or of mixed kinds, and may be made equal to each other.
    """
    structure = draw(structures(**size))
    kind: str | Sequence[str] = draw(st.sampled_from([*TEXTBOOK_KINDS, TEXTBOOK_KINDS]))
    equal = draw(st.booleans())
    return causal_model(
        structure.dims, structure.arrows, kind=kind, equal=equal, real=value_of(draw, real), seed=draw(seeds)
    )


def _textbook_combs(size: SizeOptions) -> st.SearchStrategy[Case]:
    """A strategy for the processes of `textbook_comb` that fit the limits, with their parties renumbered at random.

    These are non-Markovian combs such as a shared GHZ state or a one-time pad. The strategy shrinks towards the
    smallest matrix, and is empty if no such comb fits.
    """
    dimensions = set(size.get("dimensions", strategies.DEFAULT_DIMENSIONS))
    max_side = size.get("max_side", strategies.DEFAULT_MAX_SIDE)
    fitting = []
    for kind, (_, fewest) in TEXTBOOK_COMBS.items():
        for parties in range(fewest, size.get("max_parties", strategies.DEFAULT_MAX_PARTIES) + 1):
            for dimension in sorted(d for d in dimensions if 1 < d**parties <= max_side):
                case = textbook_comb(kind, parties, dimension)
                if case.dims.side <= max_side and {party.input for party in case.dims} <= dimensions:
                    fitting.append(case)
    if not fitting:
        return st.nothing()
    fitting.sort(key=lambda case: case.dims.side)
    return st.builds(lambda case, seed: relabel(case, as_rng(seed)), st.sampled_from(fitting), seeds)


@st.composite
def _sector_on_white_noise(draw: st.DrawFn, real: Option[bool], size: SizeOptions, inputs: int) -> Case:
    """A strategy for white noise plus one product of traceless matrices on some inputs and outputs.

    With `inputs` = 1 the term acts on exactly one input, and the process is Markovian. With `inputs` = 2 it acts on two
    or more, and the process is a non-Markovian comb.
    """
    dims = draw(structures(min_inputs=inputs, **size)).dims
    most = 1 if inputs == 1 else len(dims.inputs)
    ends = draw(st.permutations(dims.inputs))[: draw(st.integers(inputs, most))]
    outputs = [wire for wire in dims.outputs if wire.party != ends[0].party and draw(st.booleans())]
    return sector_model(
        dims, [*ends, *outputs], part=_draw_part(draw, real), strength=_draw_strength(draw), seed=draw(seeds)
    )


@st.composite
def _closed_chains(draw: st.DrawFn, real: Option[bool], size: SizeOptions) -> Case:
    """A strategy for unordered processes: a Markovian chain, plus one term by which its last party signals to its
    first.
    """
    dims, two_way = strategies.draw_two_way_dims(draw, **size)
    ring = two_way[: draw(st.integers(2, len(two_way)))]
    chain = [dims.outputs_of(early)[0].to(late) for early, late in zip(ring, ring[1:])]  # noqa: RUF007
    closing = [dims.outputs_of(ring[-1])[0], Wire(ring[0])]
    if draw(st.booleans()):  # the signal then shows only together with the last party's input, as if that were its key
        closing.append(Wire(ring[-1]))
    is_real = value_of(draw, real)
    case = sector_model(dims, closing, chain, part=_draw_part(draw, is_real), real=is_real, seed=draw(seeds))
    assume(case.truth.margin >= MIN_MARGIN)
    return case


def _draw_part(draw: st.DrawFn, real: Option[bool]) -> str:
    """Draw whether a term is "diagonal", "real" or "imaginary". A real process gets one of the first two.

    In a complex process half of the terms are imaginary.
    """
    return draw(st.sampled_from(PARTS[:2])) if value_of(draw, real) else draw(st.sampled_from([*PARTS, "imaginary"]))


def _draw_strength(draw: st.DrawFn) -> float | None:
    """Draw the relative norm of a term: None for the most that positivity allows, or 0.03, or 2e-4."""
    return draw(st.sampled_from([None, 0.03, 2 * MIN_MARGIN]))
