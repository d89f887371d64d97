"""The keys of a suite in a recipe, and how each family draws a case from them."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qcd import generators
from qcd.algebra.dims import Dims
from qcd.generators.case import MIN_MARGIN, Case
from qcd.generators.channels import KINDS
from qcd.generators.combs import MEMORIES
from qcd.generators.commuting import SHARINGS
from qcd.generators.dags import MAX_EDGES
from qcd.generators.free_form import free_form_model
from qcd.generators.noise import NOISES
from qcd.generators.purity import with_purity
from qcd.generators.random_sectors import BASES, random_sector_model
from qcd.generators.single_sector import PARTS
from qcd.generators.textbook_combs import TEXTBOOK_COMBS
from qcd.support.errors import InputError, TooLargeError, check_choice, check_count, check_fraction
from qcd.support.limits import MAX_MATRIX_SIDE, format_count
from qcd.testing.drawing.transforms import relabel
from qcd.testing.judging.answers import VERDICTS

DEFAULT_MAX_SIDE = 256
_ATTEMPTS = 200
_PER_PARTY = ("kind", "input_dim", "wire_dim")  # lists of these are drawn from for each party or wire, not each case


def _flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false; got {value!r}.")


def _above(least: float) -> Callable[[str, object], None]:
    def check(name: str, value: object) -> None:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least < float(value) < math.inf:
            raise InputError(f"{name} must be a number above {least:g}; got {value!r}.")

    return check


def _textbook(parties: int, seed: np.random.Generator, comb: str = "ghz", dimension: int = 2) -> Case:
    """On as many parties as that kind needs, if those are more, and renumbered."""
    return relabel(generators.textbook_comb(comb, max(parties, TEXTBOOK_COMBS[comb][1]), dimension), seed)


def _one_of(*allowed: str) -> Callable[[str, object], None]:
    return lambda name, value: check_choice(name, value, allowed)


CHECKS: dict[str, Callable[[str, object], object]] = {
    **dict.fromkeys(["parties", "padded", "max_side", "rank", "input_dim", "wire_dim", "hidden", "shots"], check_count),
    **dict.fromkeys(["edges", "parallel", "spare", "max_parents", "disguises"], lambda k, v: check_count(k, v, 0)),
    **dict.fromkeys(["terms", "memory_dim", "dimension"], lambda key, value: check_count(key, value, 2)),
    **dict.fromkeys(["noise", "strength"], lambda key, value: check_fraction(key, value, closed=True)),
    **dict.fromkeys(["real", "network", "chains", "cyclic", "equal"], _flag),
    "purity": _above(1),
    "signal_to_noise": _above(0),
    "verdict": _one_of(*VERDICTS),
    "base": _one_of(*BASES),
    "part": _one_of(*PARTS),
    "comb": _one_of(*TEXTBOOK_COMBS),
    "kind": _one_of(*KINDS),
    "memory": _one_of(*MEMORIES),
    "sharing": _one_of(*SHARINGS),
    "noise_kind": _one_of(*NOISES),
    "of": _one_of("markovian", "comb"),
}
LARGEST = {  # far beyond any use, but small enough that a draw ends, or is refused, within seconds
    **dict.fromkeys(["parties", "disguises"], 100_000),
    **dict.fromkeys(["padded", "terms", "hidden", "parallel", "spare"], 1000),
    **dict.fromkeys(["input_dim", "wire_dim", "memory_dim", "dimension"], MAX_MATRIX_SIDE),
    "edges": MAX_EDGES,
    "shots": 10**9,
}
_COMMON = ("parties", "real", "max_side", "noise", "noise_kind", "purity", "shots")
_NETWORK = ("network", "disguises")
_LAYOUT = ("edges", "max_parents", "input_dim", "wire_dim", "parallel", "spare", "rank")


class Family(NamedTuple):
    draw: Callable[..., Case]
    keys: tuple[str, ...]  # that a suite of this family may have


FAMILIES = {
    "markovian": Family(generators.random_model, (*_COMMON, *_NETWORK, *_LAYOUT, "padded", "kind", "equal")),
    "open": Family(generators.open_random_model, (*_COMMON, *_NETWORK, *_LAYOUT, "kind")),
    "comb": Family(
        generators.random_comb,
        (*_COMMON, *_NETWORK, *_LAYOUT, "padded", "hidden", "memory", "strength", "memory_dim"),
    ),
    "chain": Family(generators.memory_chain, (*_COMMON, *_NETWORK, "strength", "memory_dim", "rank")),
    "mixture": Family(
        generators.random_mixture,
        (*_COMMON, "padded", "terms", "chains", "cyclic", "of", "kind", "rank", "input_dim", "wire_dim"),
    ),
    "unordered": Family(generators.random_unordered, (*_COMMON, "padded", "strength")),
    "commuting": Family(generators.random_commuting, (*_COMMON, "network", "edges", "max_parents", "sharing")),
    "sector": Family(
        random_sector_model,
        (*_COMMON, "padded", "input_dim", "wire_dim", "verdict", "base", "part", "strength", "signal_to_noise"),
    ),
    "free": Family(free_form_model, (*_COMMON, "verdict")),
    "textbook": Family(_textbook, (*_COMMON, "network", "comb", "dimension")),
}


def draw_case(family: str, settings: Mapping[str, Any], rng: np.random.Generator) -> tuple[Case, bool]:
    """One case, and whether it is to be stored as a network. Its shots are drawn apart from it."""
    options = {key: value for key, value in sorted(settings.items()) if key != "shots"}
    for key, value in options.items():
        if isinstance(value, list) and key not in _PER_PARTY:
            options[key] = value[rng.integers(len(value))]
    network, disguises = options.pop("network", False), options.pop("disguises", 0)
    noise, noise_kind = options.pop("noise", 0), options.pop("noise_kind", "perturbation")
    purity = options.pop("purity", None)
    if network and (noise or purity):
        raise InputError(
            f"{'Noise is added to' if noise else 'Purity is set on'} a matrix, so it does not go with network = true."
        )
    if noise and noise_kind != "white" and "shots" in settings:
        raise InputError(
            'Shots are drawn from a valid process, so the only noise they go with is noise_kind = "white".'
        )
    if "signal_to_noise" in options:
        if not noise or "strength" in options:
            raise InputError("signal_to_noise needs a noise above 0, and takes the place of strength.")
        options["strength"] = min(1.0, options.pop("signal_to_noise") * noise)
    case = _clean_case(family, options, network, rng) if purity is None else _matched_case(family, options, purity, rng)
    if disguises:
        case = generators.disguise(case, disguises, seed=rng)
    if noise:
        case = generators.add_noise(case, noise, noise_kind, seed=rng)
    return replace(case, family=family), network


def _clean_case(family: str, settings: Mapping[str, Any], network: bool, rng: np.random.Generator) -> Case:
    options = {"parties": 3, **settings}
    if options["parties"] * options.get("padded", 1) > LARGEST["parties"] * 10:
        raise TooLargeError(f"A case has up to {LARGEST['parties'] * 10} subsystems, and these parties have more.")
    if "padded" in options:
        party = (options.pop("input_dim", 2), [options.pop("wire_dim", 2)] * options.pop("padded"))
        options["dims"] = Dims.of([party] * options["parties"])
    sized = network or "dims" in options or family in ("chain", "unordered", "textbook") or options.get("chains")
    limit = options.pop("max_side", None if sized else DEFAULT_MAX_SIDE)
    if limit is not None and np.min(options.get("input_dim", 2)) > 1 and options["parties"] > limit.bit_length() + 1:
        raise InputError(f"No draw fits max_side = {limit} with {options['parties']} parties. Use network = true.")
    if family in ("markovian", "comb", "mixture", "sector", "free"):
        options["max_side"] = limit
    for _ in range(1 if sized else _ATTEMPTS):
        case = FAMILIES[family].draw(**options, seed=rng)
        if limit is None or case.dims.side <= limit:
            return case
    raise InputError(f"No draw fits max_side = {limit}; the last had side {format_count(case.dims.side)}.")


def _matched_case(family: str, settings: Mapping[str, Any], purity: float, rng: np.random.Generator) -> Case:
    for _ in range(_ATTEMPTS):
        case = with_purity(_clean_case(family, settings, False, rng), purity)
        if case is not None and case.truth.margin >= MIN_MARGIN:
            return case
    raise InputError(f"No draw could be given the purity {purity:g} and keep a margin of {MIN_MARGIN:g}.")
