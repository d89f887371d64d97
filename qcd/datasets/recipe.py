"""Recipes: what a dataset holds, and the identity of each of its cases.

A *case* is one process of a dataset, with its true causal structure. A recipe has a seed and *suites*. Each suite asks
for a number of cases from one *family*, which is a kind of random process such as "comb", with *settings* such as the
number of parties or the noise. A suite's *sweep* lists several values for some settings, and the suite is repeated for
every combination. Each repeat is a *variant*, with a label such as "comb noise=0.01".

A *shipped* recipe is one that comes with qcd and is known by a name, such as "smoke". A suite may give algorithms only
*randomised shots* of each process. Each is one simulated run of the experiment in which every output gets a random
state and every input is measured in a random basis.
"""

import difflib
import hashlib
import itertools
import math
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qcd.datasets.families import CHECKS, FAMILIES, LARGEST, draw_case
from qcd.datasets.spelling import flags_or_recipe, setting
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike
from qcd.formats.stored import check_version
from qcd.formats.text.decoding import read_text
from qcd.generators.case import Case
from qcd.support.errors import InputError, TooLargeError, check_choice, check_count, check_path
from qcd.support.limits import format_bytes, format_count
from qcd.tomography.shots.sampling import simulate_shots
from qcd.tomography.shots.table import Shots

VERSION = 1  # of the format of a recipe
MAX_CASES = 10**7  # in one dataset, so that a mistyped count is refused at once
MAX_VARIANTS = 10**4  # in one recipe: suites, with each combination of a sweep counted as one
_MAX_BYTES = 10**6  # of a recipe's file. A larger file is refused before it is parsed

_PACKAGE = Path(__file__).parents[1]  # the folder of qcd itself, from which the shipped recipes are found
# A wheel has a copy of the recipes inside the package, and a clone has them beside it.
SHIPPED = _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent / "generators"


@dataclass(frozen=True)
class CasePlan:
    """One case before it is drawn. It depends on the seed, its suite's label and its index, and on no other case."""

    seed: int
    suite: str  # the suite's name, with the values of its sweep
    index: int
    family: str
    settings: Mapping[str, Any]

    @property
    def id(self) -> str:
        """The case's name: 16 hexadecimal digits of a hash of the seed, the suite's label and the index.

        The random generator of `draw` is seeded with a different hash, so the name shows neither that seed nor the
        family.
        """
        return self._digest("id").hex()[:16]

    def draw(self) -> tuple[Case, bool]:
        """The case, which is the same at every call, and whether it is to be stored as a network of channels."""
        try:
            return draw_case(self.family, self.settings, np.random.default_rng(int.from_bytes(self._digest("draw"))))
        except InputError as error:
            place = flags_or_recipe(f"Family {self.family}", f"Suite {self.suite}, case {self.index}")
            raise type(error)(f"{place}: {error}") from None

    def shots(self, case: Case) -> Shots | None:
        """Simulated measurement shots of the case that `draw` gave, or None if its suite asks for none."""
        if "shots" not in self.settings:
            return None
        rng = np.random.default_rng(int.from_bytes(self._digest("shots")))
        return simulate_shots(case.process, int(rng.choice(np.atleast_1d(self.settings["shots"]))), seed=rng)

    def _digest(self, purpose: str) -> bytes:
        """The SHA-256 of the seed, the suite's label and the index. Each `purpose` gives an independent hash."""
        return hashlib.sha256(f"{purpose}|{self.seed}|{self.suite}|{self.index}".encode()).digest()


@dataclass(frozen=True)
class Recipe:
    """What a dataset holds: a `seed`, and `suites` that each draw cases from one family. `Recipe.of` reads one."""

    name: str
    seed: int
    suites: tuple[Mapping[str, Any], ...]

    @classmethod
    def of(cls, source: "Recipe | Mapping[str, Any] | PathLike", seed: int | None = None) -> "Recipe":
        """The recipe in a TOML file, under a shipped name, or in a mapping of that shape. `seed` replaces its own."""
        if isinstance(source, Recipe):
            recipe = source
        elif isinstance(source, Mapping):
            recipe = cls._checked(source, Path("recipe"))
        else:
            path = _recipe_file(source)
            recipe = cls._checked(_read_toml(path), path)
        return recipe if seed is None else replace(recipe, seed=check_count("seed", seed, 0))

    @classmethod
    def _checked(cls, data: Mapping[str, Any], path: Path) -> "Recipe":
        """The recipe in a parsed file, after checking its keys, its suites and its size. Errors name the `path`."""
        check_version(path, data.get("version", VERSION), VERSION)
        _check_keys(data, ("version", "name", "seed", "suite"), path.name)
        suites = data.get("suite")
        if not isinstance(suites, list) or not suites or not all(isinstance(suite, Mapping) for suite in suites):
            raise InputError(f"{path.name} needs at least one [[suite]] table.")
        recipe = cls(
            str(data.get("name", path.stem)),
            check_count("seed", data.get("seed", 0), 0),
            tuple(map(_checked_suite, suites)),
        )
        variants = [math.prod(map(len, suite.get("sweep", {}).values())) for suite in recipe.suites]
        if sum(variants) > MAX_VARIANTS:
            raise TooLargeError(
                f"A recipe has up to {MAX_VARIANTS} suites and combinations of sweeps, and this has "
                f"{format_count(sum(variants))}."
            )
        cases = sum(count * suite["count"] for count, suite in zip(variants, recipe.suites))
        if cases > MAX_CASES:
            raise TooLargeError(f"A dataset holds up to {MAX_CASES} cases, and this recipe has {format_count(cases)}.")
        label, times = Counter(plan.suite for plan, _ in recipe.variants()).most_common(1)[0]
        if times > 1:
            raise InputError(f"Two suites are called {label}. Give each its own name, and each sweep distinct values.")
        return recipe

    def shrunk(self, count: int) -> "Recipe":
        """A smaller recipe, with only the first `count` cases of each suite and each combination of its sweep."""
        most = check_count("count", count)
        return replace(self, suites=tuple({**suite, "count": min(suite["count"], most)} for suite in self.suites))

    @property
    def has_shots(self) -> bool:
        """Whether some suite gives randomised shots in place of the process."""
        return any("shots" in plan.settings for plan, _ in self.variants())

    def to_dict(self) -> dict[str, Any]:
        """The recipe in the shape of its TOML file."""
        return {
            "version": VERSION,
            "name": self.name,
            "seed": self.seed,
            "suite": [dict(suite) for suite in self.suites],
        }

    def __len__(self) -> int:
        """The number of cases in all."""
        return sum(count for _, count in self.variants())

    def variants(self) -> Iterator[tuple[CasePlan, int]]:
        """For each suite and each combination of its sweep: the plan of its first case, and its number of cases."""
        for suite in self.suites:
            sweep = dict(sorted(suite.get("sweep", {}).items()))
            fixed = {key: value for key, value in suite.items() if key in CHECKS}
            for values in itertools.product(*sweep.values()):
                label = " ".join([suite["name"], *(f"{key}={value}" for key, value in zip(sweep, values))])
                yield CasePlan(self.seed, label, 0, suite["family"], fixed | dict(zip(sweep, values))), suite["count"]

    def plans(self) -> Iterator[CasePlan]:
        """The plan of every case, in the dataset's order. A plan is a case before it is drawn."""
        return (replace(first, index=index) for first, count in self.variants() for index in range(count))


def _recipe_file(source: PathLike) -> Path:
    """The file that a path or a shipped recipe's name stands for. A user's file of that name comes first."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if not check_path("A recipe that is no dict", source).is_file() and re.fullmatch(r"[\w-]+", str(source)):
        if str(source) not in shipped:
            raise InputError(
                f"{source} is neither a file nor a shipped recipe. The shipped recipes are {', '.join(shipped)}."
            )
        return shipped[str(source)]
    return existing_file(source)


def _read_toml(path: Path) -> dict[str, Any]:
    """The parsed contents of a recipe's file. A file that is too large or nested too deeply is refused."""
    if path.stat().st_size > _MAX_BYTES:
        raise TooLargeError(f"A recipe has up to {format_bytes(_MAX_BYTES)}, and {path.name} is larger.")
    text = read_text(path)
    try:
        if re.search(r"""(?m)^[\s\[]{0,99}+(?:(?:[\w -]++|"[^"\n]*+"|'[^'\n]*+')\.){20}""", text):
            raise RecursionError  # a key of so many levels takes the parser quadratic time
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be a recipe.") from None
    except ValueError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None


def _checked_suite(data: Mapping[str, Any]) -> dict[str, Any]:
    """One [[suite]] table with its keys and values checked. If it has no name, it is named after its family."""
    name = data.get("name", data.get("family"))
    try:
        if "family" not in data:
            _check_keys(data, ("name", "family", "count", "sweep", *CHECKS), "it")
        check_choice(setting("family"), data.get("family"), FAMILIES)
        allowed, sweep = FAMILIES[data["family"]].keys, data.get("sweep", {})
        _check_keys(data, ("name", "family", "count", "sweep", *allowed), f"the family {data['family']}")
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
            raise InputError("name must start with a letter or digit, and hold only those, spaces and . + - _")
        if not isinstance(sweep, Mapping) or not all(isinstance(values, list) for values in sweep.values()):
            raise InputError("sweep must be a table of lists, as in sweep = { noise = [0, 1e-6] }.")
        _check_keys(sweep, allowed, "sweep")
        if twice := [key for key in sweep if key in data]:
            raise InputError(f"{setting(twice[0])} is both fixed and swept. Give it in one place.")
        for key, value in {**{key: data[key] for key in allowed if key in data}, **sweep}.items():
            for each in value if isinstance(value, list) and value else [value]:
                CHECKS[key](setting(key), each)
                if key in LARGEST and each > LARGEST[key]:
                    raise TooLargeError(f"{setting(key)} can be at most {LARGEST[key]}; got {format_count(each)}.")
        return {**data, "name": name, "count": check_count(setting("count"), data.get("count"))}
    except InputError as error:
        raise type(error)(flags_or_recipe(str(error), f"Suite {name!r}: {error}")) from None


def _check_keys(data: Mapping[str, Any], allowed: Collection[str], owner: str) -> None:
    """Raise `InputError` for a key that is not allowed, and suggest the most similar key that is."""
    for key in data:
        if key not in allowed:
            guess = "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(str(key), allowed, 1))
            for_recipe = f"{owner} has no key {key!r}.{guess} The allowed keys are {', '.join(allowed)}."
            raise InputError(flags_or_recipe(f"{setting(str(key))} does not apply to {owner}.", for_recipe))
