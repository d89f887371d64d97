"""Commands for testing algorithms: check, generate, verify, export and score.

A *case* is a process with its true causal structure, and a *family* is a kind of random case, such as "comb". A
*recipe* describes a dataset as a seed and a list of *suites*, each of which asks for a number of cases of one family. A
*conformance law* is one requirement on an algorithm's answers, such as that a change of basis leaves them the same.
"""

import contextlib
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

import qcd
from qcd.cli.options import parse_numbers, parse_tol
from qcd.cli.output import CommandOutput, note, progress_bar, status
from qcd.formats.files.locks import locked
from qcd.support.errors import InputError

Folder = Annotated[Path, Argument(help="A dataset's folder.", metavar="DIR")]
Real = Annotated[bool, Option("--real", help="Real matrices only.")]

# When several families are to have the same purities, each case is depolarised to one of these values of n · Tr ρ²,
# where ρ is the n×n process matrix scaled to trace 1. White noise has the value 1. Every family can reach these.
_MATCHED_PURITIES = [1.05, 1.1, 1.15]


def check(
    function: Annotated[
        str | None, Argument(help="Called as function(matrix, dims).", metavar="[MODULE:FUNCTION]")
    ] = None,
    command: Annotated[str | None, Option(help="Check this program instead, in any language.")] = None,
    examples: Annotated[int, Option(help="Scales the number of random draws.")] = 60,
    seed: Annotated[int, Option(help="The seed of the draws.")] = 0,
    laws: Annotated[str | None, Option(help="Only these laws, joined by commas.")] = None,
    families: Annotated[str | None, Option(help="Only these of markovian, comb, mixture, unordered.")] = None,
    real: Real = False,
    max_side: Annotated[int | None, Option(help="The largest matrix. By default 128, and 1024 for a few.")] = None,
    max_parties: Annotated[int | None, Option(help="The most parties. By default 5, and 12 for a few.")] = None,
    dimensions: Annotated[str, Option(help="The dimensions that a system may have.")] = "2,3,1,4,6,5,7,8,9,16",
    tol: Annotated[
        str, Option(help="The function's tolerance as a relative norm, or auto if it measures the noise.")
    ] = "1e-6",
    out: Annotated[Path, Option(help="Where counterexamples are saved.")] = Path("qcd-failures"),
    replay: Annotated[Path | None, Option(help="Run one saved counterexample instead.")] = None,
    time_limit: Annotated[float, Option(help="Seconds for each call.")] = 60.0,
    stop_early: Annotated[bool, Option("--stop-early", help="Stop at the first failure.")] = False,
    min_parties: Annotated[int, Option(help="The fewest parties.")] = 1,
    skip_tags: Annotated[str | None, Option(help="Leave out the cases with any of these tags.")] = None,
    exotic_arrays: Annotated[
        bool, Option("--exotic-arrays", help="Pass arrays that no file gives too, such as booleans.")
    ] = False,
    cases: Annotated[
        str | None, Option(help="Your own cases: a dataset's folder, or the MODULE:NAME of a strategy or a list.")
    ] = None,
    verbose: Annotated[bool, Option("--verbose", help="List what the cases covered, with their tags.")] = False,
) -> CommandOutput:
    """Run the conformance laws on a discovery function. Exit status 1 if it fails."""
    if (function is None) == (command is None):
        raise InputError("Name either a MODULE:FUNCTION, such as qcd:discover, or a program with --command.")
    algorithm = function if function is not None else qcd.testing.Command(str(command))
    with status() as progress:
        if replay is not None:
            report = qcd.testing.replay(algorithm, replay, time_limit=time_limit)
        else:
            report = qcd.testing.check(
                algorithm,
                _split_at_commas(laws),
                examples=examples,
                seed=seed,
                families=_split_at_commas(families),
                real=real,
                max_side=max_side,
                max_parties=max_parties,
                dimensions=parse_numbers(dimensions, "--dimensions"),
                tol=parse_tol(tol),
                save_to=out,
                time_limit=time_limit,
                stop_early=stop_early,
                min_parties=min_parties,
                skip_tags=_split_at_commas(skip_tags) or (),
                exotic_arrays=exotic_arrays,
                cases=None if cases is None else _own_cases(cases),
                progress=lambda law: progress("checking the laws"),
            )
    data, text = report.to_dict(), str(report)
    if verbose:
        text += "".join(f"\n{topic}: {line}" for topic, (line,) in report.coverage.rows())
    for failure, described in zip(report.failures, data["failures"]):
        if failure.file is not None and replay is None:
            described["figure"] = str(failure.file.with_suffix(".png"))
            qcd.draw(failure, described["figure"])
    if any("figure" in described for described in data["failures"]):
        text += f"\nBeside each counterexample in {out} is a .png of the expected and the actual graph."
    return CommandOutput(text, data, status=0 if report.passed else 1)


def _own_cases(name: str) -> "qcd.testing.drawing.draws.OwnCases":
    """The cases that --cases names: a dataset's folder, or the Python object that MODULE:NAME imports.

    That object is a list of cases, or a strategy of the Hypothesis library, which generates cases at random.
    """
    from qcd.testing.algorithms import import_named

    return qcd.datasets.Dataset(name) if Path(name).is_dir() or ":" not in name else cast(Any, import_named(name))


def generate(
    out: Annotated[Path, Option(help="The dataset's folder: new, empty, or this same dataset to resume or repair.")],
    recipe: Annotated[
        Path | None,
        Argument(
            help="A TOML recipe, or the name of a shipped one. Without one, flags describe the set.", metavar="[RECIPE]"
        ),
    ] = None,
    seed: Annotated[int | None, Option(help="Replaces the recipe's seed.")] = None,
    jobs: Annotated[int | None, Option(help="Local processes. By default one a core.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to run on instead.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only estimate the disk and memory needs.")] = False,
    family: Annotated[str | None, Option(help="Families, joined by commas. By default markovian.")] = None,
    count: Annotated[
        int | None, Option(help="Cases of each family, by default 100. With a recipe, the most of each suite.")
    ] = None,
    parties: Annotated[str | None, Option(help="Numbers of parties to draw from, as in 2,3. By default 3.")] = None,
    padded: Annotated[int | None, Option(help="Give every party this many output qubits.")] = None,
    max_side: Annotated[int | None, Option(help="The largest matrix. By default 256.")] = None,
    noise: Annotated[float | None, Option(help="The relative size of a perturbation.")] = None,
    real: Real = False,
    shots: Annotated[
        str | None, Option(help="Give only so many randomised shots of each case, as in 1000,10000.")
    ] = None,
    match: Annotated[bool, Option(help="Give several families the same purity and rank.")] = True,
) -> CommandOutput:
    """Build a benchmark dataset."""
    from qcd.datasets.estimate import estimate

    numbers = None if parties is None else parse_numbers(parties, "--parties")
    flags: dict[str, Any] = {
        "count": count,
        "parties": numbers,
        "padded": padded,
        "max_side": max_side,
        "noise": noise,
        "real": real or None,
    }
    flags = {key: value for key, value in flags.items() if value is not None}
    if shots is not None:
        flags["sweep"] = {"shots": parse_numbers(shots, "--shots")}
    if recipe is None:
        chosen = _recipe_from_flags(_split_at_commas(family) or ["markovian"], flags, seed, match, out)
    elif flags.keys() - {"count"} or family or not match:
        raise InputError("Give either a recipe or the flags that describe a set, not both. --count goes with either.")
    else:
        chosen = qcd.datasets.Recipe.of(recipe, seed)
        chosen = chosen if count is None else chosen.shrunk(count)
    data: dict[str, Any] = {"out": str(out), "cases": len(chosen), "seed": chosen.seed}
    if dry_run:
        needs = estimate(chosen)
        return CommandOutput(f"{needs}.", data | {"disk": needs.disk, "memory_per_job": needs.memory_per_job})
    with progress_bar("Generating") as progress:
        dataset = qcd.datasets.generate(chosen, out, jobs=jobs, scheduler=scheduler, announce=note, progress=progress)
    text = f"Wrote {len(dataset)} cases to {out}."
    if len(dataset) < len(chosen):
        text += f" It was begun when the recipe had fewer suites. A new folder gets all {len(chosen)}."
    return CommandOutput(text, data | {"cases": len(dataset), "checksums": dataset.manifest["checksums"]})


def _recipe_from_flags(
    families: list[str], flags: dict[str, Any], seed: int | None, match: bool, out: Path
) -> "qcd.datasets.Recipe":
    """The recipe that the flags of `qcd generate` describe, with one suite for each family.

    With `match`, several families get the same purities, so that purity does not give the family away. If the folder
    `out` already holds the set of these flags without that matching, its recipe is kept, so that it can be resumed.
    """
    from qcd.datasets.dataset import read_manifest

    def recipe(**more: object) -> "qcd.datasets.Recipe":
        suites = [{"family": name, "count": 100, **flags, **more} for name in families]
        return qcd.datasets.Recipe.of({"name": "quick", "suite": suites}, seed)

    plain = recipe()
    with contextlib.suppress(InputError):
        if read_manifest(out)["recipe"] == plain.to_dict():
            return plain
    return recipe(purity=_MATCHED_PURITIES) if match and len(families) > 1 else plain


def verify(folder: Folder) -> CommandOutput:
    """Check every file of a dataset against its checksum. Exit status 2 if one fails."""
    from qcd.support.summary import shortened

    dataset = qcd.datasets.Dataset(folder)
    problems = dataset.verify()
    lines = [f"{folder} is damaged:", *(f"  {line}" for line in shortened(problems)), "`qcd generate` repairs it."]
    text = "\n".join(lines) if problems else f"All {len(dataset)} cases match their checksums."
    return CommandOutput(
        text, {"ok": not problems, "cases": len(dataset), "problems": problems}, status=2 if problems else 0
    )


def export(
    folder: Folder,
    out: Annotated[Path, Option(help="A new folder, or for hdf5 a file.")],
    format: Annotated[str, Option(help="npz, mat, dat for the paper's three files, or hdf5 to train on.")] = "npz",
    blind: Annotated[bool, Option("--blind", help="Leave out the truth.")] = False,
    labels: Annotated[str | None, Option(help="For hdf5: memory, robustness, or both joined by a comma.")] = None,
    test_share: Annotated[float, Option(help="For hdf5: the share of the cases to set aside for testing.")] = 0.2,
    seed: Annotated[int, Option(help="For hdf5: the seed of the split and of the order of the rows.")] = 0,
) -> CommandOutput:
    """Copy a dataset's inputs in another format, or as a blind set."""
    qcd.datasets.export(
        folder, out, format=format, blind=blind, labels=_split_at_commas(labels) or (), test_share=test_share, seed=seed
    )
    return CommandOutput(f"Wrote {out}.", {"out": str(out), "format": format, "blind": blind})


def score(
    folder: Folder,
    functions: Annotated[
        list[str] | None, Argument(help="The functions to run.", metavar="[MODULE:FUNCTION]...")
    ] = None,
    command: Annotated[list[str] | None, Option(help="A program to run, in any language. May be repeated.")] = None,
    answers: Annotated[list[Path] | None, Option(help="A file of answers to score. May be repeated.")] = None,
    out: Annotated[Path, Option(help="A folder for the report and the journals.")] = Path("qcd-report"),
    time_limit: Annotated[float, Option(help="Seconds for each case.")] = 60.0,
    fresh: Annotated[bool, Option("--fresh", help="Run every case again instead of resuming.")] = False,
) -> CommandOutput:
    """Score algorithms on a dataset, and write a report."""
    from qcd.render.report import write_report

    algorithms: list[str | qcd.testing.Command] = [*(functions or ()), *map(qcd.testing.Command, command or ())]
    if not algorithms and not answers:
        raise InputError("Name a MODULE:FUNCTION such as qcd:discover, a --command, or a file with --answers.")
    with locked(out), progress_bar("Scoring") as progress:
        scores = qcd.datasets.score(
            folder,
            algorithms,
            answers=answers or (),
            time_limit=time_limit,
            journal=out / "answers",
            fresh=fresh,
            progress=progress,
        )
        page = write_report(scores, out)
    return CommandOutput(f"{scores}\nThe report is {page}.", scores.to_dict() | {"report": str(page)})


def _split_at_commas(text: str | None) -> list[str] | None:
    """The parts of an option's value between its commas, or None if the option was not given."""
    return None if text is None else [word.strip() for word in text.split(",")]
