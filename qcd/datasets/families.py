"""The keys of a suite in a recipe, and how each family draws a case from them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qcd import generators
from qcd.algebra.dims import Dims
from qcd.generators.case import Case
from qcd.generators.channels import KINDS
from qcd.generators.combs import MEMORIES
from qcd.generators.commuting import SHARINGS
from qcd.generators.noise import NOISES
from qcd.support.errors import InputError, check_choice, check_count, check_fraction
from qcd.support.limits import format_count

DEFAULT_MAX_SIDE = 256
_ATTEMPTS = 200
_PER_PARTY = ("kind", "input_dim", "wire_dim")  # lists of these are drawn from for each party or wire, not each case


def _flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false; got {value!r}.")


def _one_of(*allowed: str) -> Callable[[str, object], None]:
    return lambda name, value: check_choice(name, value, allowed)


CHECKS: dict[str, Callable[[str, object], object]] = {
    **dict.fromkeys(["parties", "padded", "max_side", "rank", "input_dim", "wire_dim", "hidden"], check_count),
    **dict.fromkeys(["edges", "parallel", "spare", "max_parents", "disguises"], lambda k, v: check_count(k, v, 0)),
    **dict.fromkeys(["terms", "memory_dim"], lambda key, value: check_count(key, value, 2)),
    **dict.fromkeys(["noise", "strength"], lambda key, value: check_fraction(key, value, closed=True)),
    **dict.fromkeys(["real", "network", "chains", "cyclic"], _flag),
    "kind": _one_of(*KINDS),
    "memory": _one_of(*MEMORIES),
    "sharing": _one_of(*SHARINGS),
    "noise_kind": _one_of(*NOISES),
    "of": _one_of("markovian", "comb"),
}
_COMMON = ("parties", "real", "max_side", "noise", "noise_kind")
_NETWORK = ("network", "disguises")
_LAYOUT = ("edges", "max_parents", "input_dim", "wire_dim", "parallel", "spare", "rank")


class Family(NamedTuple):
    draw: Callable[..., Case]
    keys: tuple[str, ...]  # that a suite of this family may have


FAMILIES = {
    "markovian": Family(generators.random_model, (*_COMMON, *_NETWORK, *_LAYOUT, "padded", "kind")),
    "open": Family(generators.open_random_model, (*_COMMON, *_NETWORK, *_LAYOUT, "kind")),
    "comb": Family(
        generators.random_comb,
        (*_COMMON, *_NETWORK, *_LAYOUT, "padded", "hidden", "memory", "strength", "memory_dim"),
    ),
    "chain": Family(generators.memory_chain, (*_COMMON, *_NETWORK, "strength", "memory_dim", "rank")),
    "mixture": Family(
        generators.random_mixture,
        (*_COMMON, "padded", "terms", "chains", "cyclic", "of", "rank", "input_dim", "wire_dim"),
    ),
    "unordered": Family(generators.random_unordered, (*_COMMON, "padded", "strength")),
    "commuting": Family(generators.random_commuting, (*_COMMON, "network", "edges", "max_parents", "sharing")),
}


def draw_case(family: str, settings: Mapping[str, Any], rng: np.random.Generator) -> tuple[Case, bool]:
    """One case, and whether it is to be stored as a network."""
    options = dict(sorted(settings.items()))
    for key, value in options.items():
        if isinstance(value, list) and key not in _PER_PARTY:
            options[key] = value[rng.integers(len(value))]
    network, disguises = options.pop("network", False), options.pop("disguises", 0)
    noise, noise_kind = options.pop("noise", 0), options.pop("noise_kind", "perturbation")
    options.setdefault("parties", 3)
    if network and noise:
        raise InputError("Noise is added to a matrix, so it does not go with network = true.")
    if "padded" in options:
        party = (options.pop("input_dim", 2), [options.pop("wire_dim", 2)] * options.pop("padded"))
        options["dims"] = Dims.of([party] * options["parties"])
    sized = network or "dims" in options or family in ("chain", "unordered") or options.get("chains")
    limit = options.pop("max_side", None if sized else DEFAULT_MAX_SIDE)
    if family in ("markovian", "comb", "mixture"):
        options["max_side"] = limit
    for _ in range(1 if sized else _ATTEMPTS):
        case = FAMILIES[family].draw(**options, seed=rng)
        if limit is None or case.dims.side <= limit:
            break
    else:
        raise InputError(f"No draw fits max_side = {limit}; the last had side {format_count(case.dims.side)}.")
    if disguises:
        case = generators.disguise(case, disguises, seed=rng)
    if noise:
        case = generators.add_noise(case, noise, noise_kind, seed=rng)
    return replace(case, family=family), network
