"""The power of `qcd check` against faults that nobody chose: cosmic-ray's mutants of two right algorithms.

It needs the extra `reports`, and a system with SIGALRM.
"""

import itertools
import signal
import sys
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import loky
from cosmic_ray import plugins
from cosmic_ray.mutating import mutate_code

from qcd import testing
from reports.common import FOLDER, ROOT, table, write_page

SEEDS = range(3)
HANG_SECONDS = 5
FILES = ("qcd/testing/reference.py", "properties/second_algorithm.py")


class Mutant(NamedTuple):
    original: str
    source: str

    @property
    def line(self) -> str:
        """The first line that differs from the original."""
        lines = zip(self.original.splitlines(), self.source.splitlines())
        return next(new.strip() for old, new in lines if old != new)


class Mutated:
    """A mutant as a discovery function. One that hangs raises an error instead."""

    def __init__(self, mutant: Mutant) -> None:
        names: dict[str, Any] = {}
        exec(mutant.source, names)
        self.algorithm = names.get("discover") or (lambda *arguments: names["Reference"](*arguments).answer())

    def __call__(self, matrix: object, dims: object) -> object:
        signal.signal(signal.SIGALRM, _give_up)
        signal.alarm(HANG_SECONDS)
        try:
            return self.algorithm(matrix, dims)
        finally:
            signal.alarm(0)

    def __reduce__(self) -> NoReturn:
        raise TypeError("It keeps no state, so a failure need not be tried again in a new process.")


def mutants(original: str) -> Iterator[Mutant]:
    """Every operator that needs no arguments, at every place where it applies."""
    for name in sorted(plugins.operator_names()):
        operator = plugins.get_operator(name)
        for occurrence in () if operator.arguments() else itertools.count():
            if (source := mutate_code(original, operator(), occurrence)) is None:
                break
            if source != original:
                yield Mutant(original, source)


def loads(mutant: Mutant) -> bool:
    try:
        Mutated(mutant)
    except (TypeError, SyntaxError):
        return False
    return True


def broken_law(mutant: Mutant, seed: int) -> str | None:
    report = testing.check(Mutated(mutant), seed=seed, stop_early=True)
    return None if report.passed else report.failures[0].law


def main() -> None:
    write_page(
        "mutants",
        "Mutants of two right algorithms",
        "cosmic-ray applies each of its operators at each place in a file. The only test is the default run of "
        "`qcd check`. The first file takes partial traces, as the paper does. The second reads coordinates in a basis, "
        "and shares no code with it.",
        "An equivalent mutant gives a right answer on every process that the laws may ask about. Each passed a whole "
        "run. The reasons are model-written arguments, kept in `equivalent_mutants.toml`.",
        *(paragraph for file in FILES for paragraph in _section(file)),
    )


def _section(file: str) -> list[str]:
    made = list(dict.fromkeys(mutants((ROOT / file).read_text(encoding="utf-8"))))
    running = list(filter(loads, made))
    reasons = _equivalents()
    laws: dict[Mutant, list[str | None]] = defaultdict(list)
    pool = loky.get_reusable_executor()
    for seed in SEEDS:
        # Equivalent mutants take a whole run each, so they get one seed.
        tried = [mutant for mutant in running if seed == SEEDS[0] or mutant.line not in reasons]
        for mutant, law in zip(tried, pool.map(broken_law, tried, itertools.repeat(seed))):
            laws[mutant].append(law)
            if (law is None) != (mutant.line in reasons):
                print(f"Seed {seed}, {law or 'survived'}: {mutant.line}", file=sys.stderr)
    equivalent = [mutant for mutant in running if mutant.line in reasons and not any(laws[mutant])]
    others = [mutant for mutant in running if mutant not in equivalent]
    missed = [mutant for mutant in others if not all(laws[mutant])]
    counts = [
        ("Made", len(made)),
        ("Do not load, such as those of a type annotation", len(made) - len(running)),
        ("Equivalent", len(equivalent)),
        (f"Caught on each of {len(SEEDS)} seeds", len(others) - len(missed)),
        ("Missed on some seed", len(missed)),
    ]
    by_reason = [
        (reason, "<br>".join(_as_code(mutant.line) for mutant in equivalent if reasons[mutant.line] == reason))
        for reason in dict.fromkeys(reasons[mutant.line] for mutant in equivalent)
    ]
    return [
        f"## `{file}`",
        f"The run catches **{len(others) - len(missed)} of the {len(others)}** that load and are not equivalent.",
        table(["Mutants", "Number"], counts),
        *(f"Missed on {laws[mutant].count(None)} seeds: {_as_code(mutant.line)}" for mutant in missed),
        table(["Why it is equivalent", "The mutated line"], by_reason),
    ]


def _equivalents() -> dict[str, str]:
    """For each mutated line that is held to be equivalent, the reason."""
    groups = tomllib.loads((FOLDER / "equivalent_mutants.toml").read_text(encoding="utf-8"))["group"]
    return {line: group["reason"] for group in groups for line in group["lines"]}


def _as_code(line: str) -> str:
    return "`" + line.replace("|", "\\|") + "`"


def _give_up(*_: object) -> NoReturn:
    raise TimeoutError


if __name__ == "__main__":
    main()
