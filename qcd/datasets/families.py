"""The keys of a suite in a recipe, and how each family draws a case from them.

A *case* is a process with its true causal structure. A *family* is a kind of random process, such as "markovian" or
"comb". A *recipe* describes a dataset as a seed and a list of suites. A *suite* asks for a number of cases of one
family, and its other keys are its *settings*.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qcd import generators
from qcd.algebra.dims import Dims
from qcd.datasets.spelling import flags_or_recipe, setting
from qcd.generators.case import MIN_MARGIN, Case
from qcd.generators.channels import KINDS
from qcd.generators.combs import MEMORIES
from qcd.generators.commuting import SHARINGS
from qcd.generators.dags import MAX_RANDOM_DAG_EDGES
from qcd.generators.free_form import free_form_model
from qcd.generators.noise import NOISES
from qcd.generators.purity import with_purity
from qcd.generators.random_sectors import BASES, random_sector_model
from qcd.generators.single_sector import PARTS
from qcd.generators.textbook_combs import TEXTBOOK_COMBS
from qcd.support.errors import InputError, NoDrawFitsError, TooLargeError, check_choice, check_count, check_fraction
from qcd.support.limits import MAX_MATRIX_DIMENSION, format_square
from qcd.support.summary import counted
from qcd.testing.drawing.transforms import relabel
from qcd.testing.judging.answers import VERDICTS

SUITE_MAX_SIDE = 256  # unless a suite says otherwise, draws above 256×256 are repeated, so that datasets stay small
_ATTEMPTS = 200  # the draws that may miss the size limit or the purity before the settings are refused
# A list under one of these keys is drawn from anew for each party or wire. Any other list is drawn from once for each
# case.
_PER_PARTY = ("kind", "input_dim", "wire_dim")


def _check_flag(name: str, value: object) -> None:
    """Raise `InputError` unless the setting's value is true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false; got {value!r}.")


def _check_above(least: float) -> Callable[[str, object], None]:
    """A check that raises `InputError` unless a setting's value is a finite number above `least`."""

    def check(name: str, value: object) -> None:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least < float(value) < math.inf:
            raise InputError(f"{name} must be a number above {least:g}; got {value!r}.")

    return check


def _textbook(parties: int, seed: np.random.Generator, comb: str = "ghz", dimension: int = 2) -> Case:
    """One of the fixed examples of `generators.textbook_comb`, with its parties renumbered at random.

    `comb` names the example: in "ghz", for instance, all inputs share a GHZ state. If the example needs more parties
    than `parties`, it gets the fewest that it needs.
    """
    return relabel(generators.textbook_comb(comb, max(parties, TEXTBOOK_COMBS[comb][1]), dimension), seed)


def _check_one_of(*allowed: str) -> Callable[[str, object], None]:
    """A check that raises `InputError` unless a setting's value is one of these words."""
    return lambda name, value: check_choice(name, value, allowed)


# Each setting, with a function of its name and one value that raises `InputError` if the value is wrong.
CHECKS: dict[str, Callable[[str, object], object]] = {
    **dict.fromkeys(["parties", "padded", "max_side", "rank", "input_dim", "wire_dim", "hidden", "shots"], check_count),
    **dict.fromkeys(["edges", "parallel", "spare", "max_parents", "disguises"], lambda k, v: check_count(k, v, 0)),
    **dict.fromkeys(["terms", "memory_dim", "dimension"], lambda key, value: check_count(key, value, 2)),
    **dict.fromkeys(["noise", "strength"], lambda key, value: check_fraction(key, value, closed=True)),
    **dict.fromkeys(["real", "network", "chains", "cyclic", "equal"], _check_flag),
    "purity": _check_above(1),
    "signal_to_noise": _check_above(0),
    "verdict": _check_one_of(*VERDICTS),
    "base": _check_one_of(*BASES),
    "part": _check_one_of(*PARTS),
    "comb": _check_one_of(*TEXTBOOK_COMBS),
    "kind": _check_one_of(*KINDS),
    "memory": _check_one_of(*MEMORIES),
    "sharing": _check_one_of(*SHARINGS),
    "noise_kind": _check_one_of(*NOISES),
    "of": _check_one_of("markovian", "comb"),
}
# The largest value of a setting: far beyond any use, but such that a draw ends, or is refused, within seconds.
LARGEST = {
    **dict.fromkeys(["parties", "disguises"], 100_000),
    **dict.fromkeys(["padded", "terms", "hidden", "parallel", "spare"], 1000),
    **dict.fromkeys(["input_dim", "wire_dim", "memory_dim", "dimension"], MAX_MATRIX_DIMENSION),
    "edges": MAX_RANDOM_DAG_EDGES,
    "shots": 10**9,
}
_COMMON_KEYS = ("parties", "real", "max_side", "noise", "noise_kind", "purity", "shots")  # every family has these
_NETWORK_KEYS = ("network", "disguises")  # for families that can be stored as a network of channels and disguised
# The settings of a random DAG, its dimensions and the rank of its channels.
_GRAPH_KEYS = ("edges", "max_parents", "input_dim", "wire_dim", "parallel", "spare", "rank")


class CaseFamily(NamedTuple):
    """A kind of random process: the generator that draws it, and the settings that it accepts."""

    draw: Callable[..., Case]
    keys: tuple[str, ...]  # the keys that a suite of this family may have


# Each family by its name in a recipe.
FAMILIES = {
    "markovian": CaseFamily(
        generators.random_model, (*_COMMON_KEYS, *_NETWORK_KEYS, *_GRAPH_KEYS, "padded", "kind", "equal")
    ),
    "open": CaseFamily(generators.open_random_model, (*_COMMON_KEYS, *_NETWORK_KEYS, *_GRAPH_KEYS, "kind")),
    "comb": CaseFamily(
        generators.random_comb,
        (*_COMMON_KEYS, *_NETWORK_KEYS, *_GRAPH_KEYS, "padded", "hidden", "memory", "strength", "memory_dim"),
    ),
    "chain": CaseFamily(generators.memory_chain, (*_COMMON_KEYS, *_NETWORK_KEYS, "strength", "memory_dim", "rank")),
    "mixture": CaseFamily(
        generators.random_mixture,
        (*_COMMON_KEYS, "padded", "terms", "chains", "cyclic", "of", "kind", "rank", "input_dim", "wire_dim"),
    ),
    "unordered": CaseFamily(generators.random_unordered, (*_COMMON_KEYS, "padded", "strength")),
    "commuting": CaseFamily(generators.random_commuting, (*_COMMON_KEYS, "network", "edges", "max_parents", "sharing")),
    "sector": CaseFamily(
        random_sector_model,
        (*_COMMON_KEYS, "padded", "input_dim", "wire_dim", "verdict", "base", "part", "strength", "signal_to_noise"),
    ),
    "free": CaseFamily(free_form_model, (*_COMMON_KEYS, "verdict")),
    "textbook": CaseFamily(_textbook, (*_COMMON_KEYS, "network", "comb", "dimension")),
}


def draw_case(family: str, settings: Mapping[str, Any], rng: np.random.Generator) -> tuple[Case, bool]:
    """One case of a family, and whether it is to be stored as a network of channels in place of a matrix.

    Where a setting is a list, one value is picked at random. The process is drawn, and then up to three settings are
    applied in turn. `purity` depolarises its inputs until it has that purity. `disguises` rewires its network so many
    times, in ways that leave the process matrix the same. `noise` adds noise of that size. Simulated measurement
    results, which the setting `shots` asks for, are not drawn here, but by `CasePlan.shots`.
    """
    options = {key: value for key, value in sorted(settings.items()) if key != "shots"}
    for key, value in options.items():
        if isinstance(value, list) and key not in _PER_PARTY:
            options[key] = value[rng.integers(len(value))]
    network, disguises = options.pop("network", False), options.pop("disguises", 0)
    noise, noise_kind = options.pop("noise", 0), options.pop("noise_kind", "perturbation")
    purity = options.pop("purity", None)
    if network and (noise or purity):
        change = "Noise is added to" if noise else "Purity is set on"
        raise InputError(f"{change} a matrix, so it does not go with {setting('network', True)}.")
    if noise and noise_kind != "white" and "shots" in settings:
        remedy = flags_or_recipe(
            f"they do not go with {setting('noise')}", 'the only noise they go with is noise_kind = "white"'
        )
        raise InputError(f"Shots are drawn from a valid process, so {remedy}.")
    if "signal_to_noise" in options:
        if not noise or "strength" in options:
            raise InputError("signal_to_noise needs a noise above 0, and takes the place of strength.")
        options["strength"] = min(1.0, options.pop("signal_to_noise") * noise)
    try:
        case = (
            _noiseless_case(family, options, network, rng)
            if purity is None
            else _case_with_purity(family, options, purity, rng)
        )
    except NoDrawFitsError:
        count, limit = options.get("parties", 3), options.get("max_side", SUITE_MAX_SIDE)
        chain_of_qubits_fits = count <= 1 + math.log(MAX_MATRIX_DIMENSION, 4)
        larger = f", or a larger {setting('max_side')}" if chain_of_qubits_fits else ""
        raise InputError(
            f"No draw fits a matrix of at most {format_square(limit)} with {counted(count, 'party', 'parties')}. "
            f"Ask for fewer parties{larger}.{advice_on_networks(family, settings)}"
        ) from None
    if disguises:
        case = generators.disguise(case, disguises, seed=rng)
    if noise:
        case = generators.add_noise(case, noise, noise_kind, seed=rng)
    return replace(case, family=family), network


def advice_on_networks(family: str, settings: Mapping[str, Any]) -> str:
    """A sentence that advises storing large cases as networks, with a space in front, or "" if that cannot be done."""
    if "network" not in FAMILIES[family].keys or settings.get("noise") or settings.get("purity"):
        return ""
    in_place = f" in place of {setting('max_side')}" if "max_side" in settings else ""
    return f" With {setting('network', True)}{in_place}, each case is stored as its channels and needs no matrix."


def _noiseless_case(family: str, settings: Mapping[str, Any], network: bool, rng: np.random.Generator) -> Case:
    """One case from the family's generator, drawn again up to 200 times until its matrix is within `max_side`.

    By default the limit is 256×256. There is no default limit, and only one draw, for a network or where the settings
    fix the size. `padded = n` gives every party n output subsystems, so that the dimensions do not betray the DAG.
    Raises NoDrawFitsError if no draw is small enough.
    """
    options = {"parties": 3, **settings}
    if options["parties"] * options.get("padded", 1) > LARGEST["parties"] * 10:
        raise TooLargeError(f"A case has up to {LARGEST['parties'] * 10} subsystems, and these parties have more.")
    if "padded" in options:
        party = (options.pop("input_dim", 2), [options.pop("wire_dim", 2)] * options.pop("padded"))
        options["dims"] = Dims.of([party] * options["parties"])
    needs_no_size_limit = (
        network or "dims" in options or family in ("chain", "unordered", "textbook") or options.get("chains")
    )
    limit = options.pop("max_side", None if needs_no_size_limit else SUITE_MAX_SIDE)
    each_party_doubles_size = np.min(options.get("input_dim", 2)) > 1
    if limit is not None and each_party_doubles_size and options["parties"] > limit.bit_length() + 1:
        raise NoDrawFitsError
    if family in ("markovian", "comb", "mixture", "sector", "free"):
        options["max_side"] = limit
    for _ in range(1 if needs_no_size_limit else _ATTEMPTS):
        case = FAMILIES[family].draw(**options, seed=rng)
        if limit is None or case.dims.side <= limit:
            return case
    raise NoDrawFitsError


def _case_with_purity(family: str, settings: Mapping[str, Any], purity: float, rng: np.random.Generator) -> Case:
    """One noiseless case whose inputs are depolarised until its purity d · Tr ρ² has this value, for ρ = W / Tr W.

    Here W is a d×d matrix. A draw is repeated, up to 200 times, if it is less pure than that already, or if
    depolarising makes its causal structure too faint. That is so if the weakest signal or correlation on which the
    structure rests has a relative Frobenius norm below `MIN_MARGIN`, which is 1e-4.
    """
    for _ in range(_ATTEMPTS):
        case = with_purity(_noiseless_case(family, settings, False, rng), purity)
        if case is not None and case.truth.margin >= MIN_MARGIN:
            return case
    advice = flags_or_recipe(f" With {setting('no_match')}, the families keep their own purities.", "")
    raise InputError(f"No draw could be given the purity {purity:g} and keep a margin of {MIN_MARGIN:g}.{advice}")
