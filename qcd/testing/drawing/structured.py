"""Hypothesis strategies for structured processes: those of textbooks, and those with a single sector.

Unlike generic draws they leave most sectors empty. The options are as in `strategies.py`.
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
from qcd.testing.drawing.strategies import FAMILIES, Limits, Option, Size, seeds, structures, value_of
from qcd.testing.drawing.transforms import relabel


def structured_cases(families: Iterable[str] = tuple(FAMILIES), **options: Unpack[Limits]) -> st.SearchStrategy[Case]:
    """Structured processes of any of these families.

    Markovian ones have identity wires, or Pauli, Clifford or classical channels, which may all be equal. Mixtures mix
    those. Combs are the `textbook_comb` kinds. Markovian processes, combs and unordered processes also come from
    `sector_model`.

    Args:
        families: Some of "markovian", "comb", "mixture" and "unordered".
        options: `real`, `max_side`, `max_parties` and `dimensions`, as in `markovian_cases`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(structured_cases(["comb"]), lambda case: "ghz" in case.tags).truth.verdict
    'ordered'
    """
    real = options.pop("real", strategies.EITHER)
    size = Size(**options)  # type: ignore[typeddict-unknown-key]
    by_family = {
        "markovian": st.one_of(_textbook_models(real, size), _sector_on_white_noise(real, size, inputs=1)),
        "comb": st.one_of(_textbook_combs(size), _sector_on_white_noise(real, size, inputs=2)),
        "mixture": strategies.mixture_cases(kind=st.just(TEXTBOOK_KINDS), of="markovian", real=real, **size),
        "unordered": _closed_chains(real, size),
    }
    return st.one_of([by_family[family] for family in check_choices("A family", families, FAMILIES)])


@st.composite
def _textbook_models(draw: st.DrawFn, real: Option[bool], size: Size) -> Case:
    structure = draw(structures(**size))
    kind: str | Sequence[str] = draw(st.sampled_from([*TEXTBOOK_KINDS, TEXTBOOK_KINDS]))
    equal = draw(st.booleans())
    return causal_model(
        structure.dims, structure.arrows, kind=kind, equal=equal, real=value_of(draw, real), seed=draw(seeds)
    )


def _textbook_combs(size: Size) -> st.SearchStrategy[Case]:
    """Those that fit the limits, renumbered."""
    dimensions = set(size.get("dimensions", strategies.DIMENSIONS))
    side = size.get("max_side", strategies.DEFAULT_SIDE)
    fitting = []
    for kind, (_, fewest) in TEXTBOOK_COMBS.items():
        for parties in range(fewest, size.get("max_parties", strategies.DEFAULT_PARTIES) + 1):
            for dimension in sorted(d for d in dimensions if 1 < d**parties <= side):
                case = textbook_comb(kind, parties, dimension)
                if case.dims.side <= side and {party.input for party in case.dims} <= dimensions:
                    fitting.append(case)
    if not fitting:
        return st.nothing()
    fitting.sort(key=lambda case: case.dims.side)
    return st.builds(lambda case, seed: relabel(case, as_rng(seed)), st.sampled_from(fitting), seeds)


@st.composite
def _sector_on_white_noise(draw: st.DrawFn, real: Option[bool], size: Size, inputs: int) -> Case:
    """With one input in the sector the process is Markovian, and with two or more it is a comb."""
    dims = draw(structures(min_inputs=inputs, **size)).dims
    most = 1 if inputs == 1 else len(dims.inputs)
    ends = draw(st.permutations(dims.inputs))[: draw(st.integers(inputs, most))]
    outputs = [wire for wire in dims.outputs if wire.party != ends[0].party and draw(st.booleans())]
    return sector_model(dims, [*ends, *outputs], part=_part(draw, real), strength=_strength(draw), seed=draw(seeds))


@st.composite
def _closed_chains(draw: st.DrawFn, real: Option[bool], size: Size) -> Case:
    """A chain, and one term by which its last party signals to its first."""
    dims, two_way = strategies.two_way_layout(draw, **size)
    ring = two_way[: draw(st.integers(2, len(two_way)))]
    chain = [dims.outputs_of(early)[0].to(late) for early, late in zip(ring, ring[1:])]  # noqa: RUF007
    closing = [dims.outputs_of(ring[-1])[0], Wire(ring[0])]
    if draw(st.booleans()):  # the message needs a key
        closing.append(Wire(ring[-1]))
    is_real = value_of(draw, real)
    case = sector_model(dims, closing, chain, part=_part(draw, is_real), real=is_real, seed=draw(seeds))
    assume(case.truth.margin >= MIN_MARGIN)
    return case


def _part(draw: st.DrawFn, real: Option[bool]) -> str:
    return draw(st.sampled_from(PARTS[:2])) if value_of(draw, real) else draw(st.sampled_from([*PARTS, "imaginary"]))


def _strength(draw: st.DrawFn) -> float | None:
    return draw(st.sampled_from([None, 0.03, 2 * MIN_MARGIN]))
