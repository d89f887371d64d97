"""Recipes: what a dataset holds, and the identity of each of its cases."""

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
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike
from qcd.formats.stored import check_version
from qcd.formats.text.decoding import read_text
from qcd.generators.case import Case
from qcd.support.errors import InputError, TooLargeError, check_choice, check_count
from qcd.support.limits import format_bytes, format_count
from qcd.tomography.shots.sampling import simulate_shots
from qcd.tomography.shots.table import Shots

VERSION = 1
MAX_CASES = 10**7
MAX_VARIANTS = 10**4  # suites, with each combination of a sweep counted as one
_MAX_BYTES = 10**6

_PACKAGE = Path(__file__).parents[1]
# A wheel has a copy of the recipes inside the package, and a clone has them beside it.
SHIPPED = _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent / "generators"


@dataclass(frozen=True)
class Plan:
    """One case before it is drawn. It depends on the seed, its suite's label and its index, and on no other case."""

    seed: int
    suite: str  # the suite's name, with the values of its sweep
    index: int
    family: str
    settings: Mapping[str, Any]

    @property
    def id(self) -> str:
        """A name that gives away neither the family nor the random stream."""
        return self._digest("id").hex()[:16]

    def draw(self) -> tuple[Case, bool]:
        try:
            return draw_case(self.family, self.settings, np.random.default_rng(int.from_bytes(self._digest("draw"))))
        except InputError as error:
            raise type(error)(f"Suite {self.suite}, case {self.index}: {error}") from None

    def shots(self, case: Case) -> Shots | None:
        """The shots of the case that `draw` gave, if its suite asks for any."""
        if "shots" not in self.settings:
            return None
        rng = np.random.default_rng(int.from_bytes(self._digest("shots")))
        return simulate_shots(case.process, int(rng.choice(np.atleast_1d(self.settings["shots"]))), seed=rng)

    def _digest(self, purpose: str) -> bytes:
        return hashlib.sha256(f"{purpose}|{self.seed}|{self.suite}|{self.index}".encode()).digest()


@dataclass(frozen=True)
class Recipe:
    """What a dataset holds: a `seed`, and `suites` that each draw cases from one family. `Recipe.of` reads one."""

    name: str
    seed: int
    suites: tuple[Mapping[str, Any], ...]

    @classmethod
    def of(cls, source: "Recipe | Mapping[str, Any] | PathLike", seed: int | None = None) -> "Recipe":
        """From a TOML file, a shipped recipe's name, or a mapping of the same shape. `seed` replaces its own."""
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
        check_version(path, data.get("version", VERSION), VERSION)
        _check_keys(data, ("version", "name", "seed", "suite"), path.name)
        suites = data.get("suite")
        if not isinstance(suites, list) or not suites or not all(isinstance(suite, Mapping) for suite in suites):
            raise InputError(f"{path.name} needs at least one [[suite]] table.")
        recipe = cls(
            str(data.get("name", path.stem)), check_count("seed", data.get("seed", 0), 0), tuple(map(_suite, suites))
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
        """With the first `count` cases of each suite and each combination of its sweep."""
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
        return sum(count for _, count in self.variants())

    def variants(self) -> Iterator[tuple[Plan, int]]:
        """The first case and the number of cases, for each suite and each combination of its sweep."""
        for suite in self.suites:
            sweep = dict(sorted(suite.get("sweep", {}).items()))
            fixed = {key: value for key, value in suite.items() if key in CHECKS}
            for values in itertools.product(*sweep.values()):
                label = " ".join([suite["name"], *(f"{key}={value}" for key, value in zip(sweep, values))])
                yield Plan(self.seed, label, 0, suite["family"], fixed | dict(zip(sweep, values))), suite["count"]

    def plans(self) -> Iterator[Plan]:
        """Every case, before it is drawn."""
        return (replace(first, index=index) for first, count in self.variants() for index in range(count))


def _recipe_file(source: PathLike) -> Path:
    """A file of the user's comes before a shipped recipe of the same name."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if not Path(source).is_file() and re.fullmatch(r"[\w-]+", str(source)):
        if str(source) not in shipped:
            raise InputError(f"{source} is neither a file nor a shipped recipe. Those are {', '.join(shipped)}.")
        return shipped[str(source)]
    return existing_file(source)


def _read_toml(path: Path) -> dict[str, Any]:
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


def _suite(data: Mapping[str, Any]) -> dict[str, Any]:
    name = data.get("name", data.get("family"))
    try:
        if "family" not in data:
            _check_keys(data, ("name", "family", "count", "sweep", *CHECKS), "it")
        check_choice("family", data.get("family"), FAMILIES)
        allowed, sweep = FAMILIES[data["family"]].keys, data.get("sweep", {})
        _check_keys(data, ("name", "family", "count", "sweep", *allowed), f"the family {data['family']}")
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
            raise InputError("name must start with a letter or digit, and hold only those, spaces and . + - _")
        if not isinstance(sweep, Mapping) or not all(isinstance(values, list) for values in sweep.values()):
            raise InputError("sweep must be a table of lists, as in sweep = { noise = [0, 1e-6] }.")
        _check_keys(sweep, [key for key in allowed if key not in data], "sweep")
        for key, value in {**{key: data[key] for key in allowed if key in data}, **sweep}.items():
            for each in value if isinstance(value, list) and value else [value]:
                CHECKS[key](key, each)
                if key in LARGEST and each > LARGEST[key]:
                    raise TooLargeError(f"{key} can be at most {LARGEST[key]}; got {format_count(each)}.")
        return {**data, "name": name, "count": check_count("count", data.get("count"))}
    except InputError as error:
        raise type(error)(f"Suite {name!r}: {error}") from None


def _check_keys(data: Mapping[str, Any], allowed: Collection[str], owner: str) -> None:
    for key in data:
        if key not in allowed:
            guess = "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(str(key), allowed, 1))
            raise InputError(f"{owner} has no key {key!r}.{guess} The allowed keys are {', '.join(allowed)}.")
