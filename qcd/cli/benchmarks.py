"""Commands for testing algorithms: check, generate, verify, export and score.

A *case* is a process with its true causal structure, and a *family* is a kind of random case, such as "comb". A
*recipe* describes a dataset as a seed and a list of *suites*, each of which asks for a number of cases of one family. A
*conformance law* is one requirement on an algorithm's answers, such as that a change of basis leaves them the same.
"""

import contextlib
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument

import qcd
from qcd.cli.help import OUTPUT, under
from qcd.cli.options import parse_numbers, parse_tol
from qcd.cli.output import CommandOutput, note, progress_bar, status
from qcd.formats.files.locks import locked
from qcd.support.errors import InputError
from qcd.support.summary import counted

# Headings of --help.
_ALGORITHM = "The algorithm"
_CASES = "The cases"
_FLAGS = "The cases, if there is no recipe"

Folder = Annotated[Path, Argument(help="A dataset's folder.", metavar="DIR")]

# When several families are to have the same purities, each case is depolarised to one of these values of n · Tr ρ²,
# where ρ is the n×n process matrix scaled to trace 1. White noise has the value 1. Every family can reach these.
_MATCHED_PURITIES = [1.05, 1.1, 1.15]


def check(
    function: Annotated[
        str | None, Argument(help="Called as function(matrix, dims).", metavar="[MODULE:FUNCTION]")
    ] = None,
    command: Annotated[
        str | None, under(_ALGORITHM, "Check this program, in any language, in place of a Python function.", "PROGRAM")
    ] = None,
    examples: Annotated[int, under(_CASES, "The number of random cases grows in proportion to N.", "N")] = 60,
    seed: Annotated[int, under(_CASES, "The seed of the random cases.", "N")] = 0,
    laws: Annotated[str | None, under("The laws", "Only these laws, joined by commas.", "LAW,...")] = None,
    families: Annotated[
        str | None, under(_CASES, "Only these families, of markovian, comb, mixture and unordered.", "FAMILY,...")
    ] = None,
    real: Annotated[bool, under(_CASES, "Real matrices only.", flag="--real")] = False,
    max_side: Annotated[
        int | None, under(_CASES, "The largest matrix is N×N. By default N is 128, and 1024 for a few cases.", "N")
    ] = None,
    max_parties: Annotated[
        int | None, under(_CASES, "The most parties. By default 5, and 12 for a few cases.", "N")
    ] = None,
    dimensions: Annotated[
        str, under(_CASES, "The dimensions that a system may have.", "N,...")
    ] = "2,3,1,4,6,5,7,8,9,16",
    tol: Annotated[
        str,
        under(
            _ALGORITHM, "The function's tolerance as a relative norm, or auto if it measures the noise.", "auto|NUMBER"
        ),
    ] = "1e-6",
    out: Annotated[Path, under(OUTPUT, "Where counterexamples are saved.", "DIR")] = Path("qcd-failures"),
    replay: Annotated[Path | None, under("The laws", "Run one saved counterexample instead.", "FILE")] = None,
    time_limit: Annotated[float, under(_ALGORITHM, "The time allowed for each call.", "SECONDS")] = 60.0,
    stop_early: Annotated[bool, under("The laws", "Stop at the first failure.", flag="--stop-early")] = False,
    min_parties: Annotated[int, under(_CASES, "The fewest parties.", "N")] = 1,
    skip_tags: Annotated[
        str | None, under(_CASES, "Leave out the cases with any of these tags, which --verbose lists.", "TAG,...")
    ] = None,
    exotic_arrays: Annotated[
        bool, under(_CASES, "Also pass unusual kinds of array, such as booleans.", flag="--exotic-arrays")
    ] = False,
    cases: Annotated[
        str | None,
        under(
            _CASES, "Your own cases: a dataset's folder, or a Python list or Hypothesis strategy.", "DIR|MODULE:NAME"
        ),
    ] = None,
    verbose: Annotated[
        bool, under(OUTPUT, "Also list what the cases covered, with their tags, and other details.", flag="--verbose")
    ] = False,
) -> CommandOutput:
    """Test a causal discovery algorithm on random processes.

    Its answers are held against laws, such as that a change of basis leaves them the same. The exit status is 1 if it
    breaks one.
    """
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
    data, text = report.to_dict(), report.text(verbose=verbose)
    for failure, described in zip(report.failures, data["failures"]):
        if failure.file is not None and replay is None:
            figure = failure.file.with_suffix(".png")
            try:
                qcd.draw(failure, figure)
                described["figure"] = str(figure)
            except (InputError, OSError) as error:  # the report matters more than its pictures
                note(f"Warning: The picture {figure} was not written. {error}")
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
    out: Annotated[
        Path, under(OUTPUT, "The dataset's folder: new, empty, or this same dataset to resume or repair.", "DIR")
    ],
    recipe: Annotated[
        Path | None,
        Argument(
            help="A TOML recipe, or the name of a shipped one. Without one, flags describe the set.", metavar="[RECIPE]"
        ),
    ] = None,
    seed: Annotated[int | None, under(_CASES, "The seed of the random cases. It replaces a recipe's own.", "N")] = None,
    jobs: Annotated[int | None, under("Running", "How many cores to use. By default all.", "N")] = None,
    scheduler: Annotated[str | None, under("Running", "Run on the cluster of this Dask scheduler.", "ADDRESS")] = None,
    dry_run: Annotated[bool, under("Running", "Only estimate the disk and memory needs.", flag="--dry-run")] = False,
    family: Annotated[
        str | None,
        under(
            _FLAGS,
            "Any of markovian (the default), open, comb, chain, mixture, unordered, commuting, sector, free "
            "and textbook.",
            "FAMILY,...",
        ),
    ] = None,
    count: Annotated[
        int | None, under(_CASES, "Cases of each family, by default 100. With a recipe, the most of each suite.", "N")
    ] = None,
    parties: Annotated[
        str | None, under(_FLAGS, "Numbers of parties to draw from, as in 2,3. By default 3.", "N,...")
    ] = None,
    padded: Annotated[
        int | None,
        under(_FLAGS, "Give every party N output qubits, so that the dimensions do not betray the DAG.", "N"),
    ] = None,
    max_side: Annotated[int | None, under(_FLAGS, "The largest matrix is N×N. By default N is 256.", "N")] = None,
    noise: Annotated[float | None, under(_FLAGS, "Perturb each matrix by this share of its norm.", "NUMBER")] = None,
    real: Annotated[bool, under(_FLAGS, "Real matrices only.", flag="--real")] = False,
    network: Annotated[
        bool,
        under(
            _FLAGS, "Store each case as its channels and not as a matrix, which allows many parties.", flag="--network"
        ),
    ] = False,
    shots: Annotated[
        str | None,
        under(_FLAGS, "Store so many randomised shots of each case in place of its matrix, as in 1000,10000.", "N,..."),
    ] = None,
    match: Annotated[
        bool, under(_FLAGS, "Give several families the same purity and rank, so that neither betrays the family.")
    ] = True,
) -> CommandOutput:
    """Build a dataset of processes with known causal structure."""
    from qcd.datasets.estimate import estimate
    from qcd.datasets.spelling import given_as_flags

    numbers = None if parties is None else parse_numbers(parties, "--parties")
    flags: dict[str, Any] = {
        "count": count,
        "parties": numbers,
        "padded": padded,
        "max_side": max_side,
        "noise": noise,
        "real": real or None,
        "network": network or None,
    }
    flags = {key: value for key, value in flags.items() if value is not None}
    if shots is not None:
        flags["sweep"] = {"shots": parse_numbers(shots, "--shots")}
    if recipe is None:
        with given_as_flags(True):
            chosen = _recipe_from_flags(
                _split_at_commas(family) or ["markovian"], flags, seed, match and not network, out
            )
    elif flags.keys() - {"count"} or family or not match:
        raise InputError("Give either a recipe or the flags that describe a set, not both. --count goes with either.")
    else:
        chosen = qcd.datasets.Recipe.of(recipe, seed)
        chosen = chosen if count is None else chosen.shrunk(count)
    data: dict[str, Any] = {"out": str(out), "cases": len(chosen), "seed": chosen.seed}
    if dry_run:
        with given_as_flags(recipe is None):
            needs = estimate(chosen)
        text = f"The dataset would have {needs}. Nothing was written."
        return CommandOutput(text, data | {"disk": needs.disk, "memory_per_job": needs.memory_per_job})
    with given_as_flags(recipe is None), progress_bar("Generating") as progress:
        dataset = qcd.datasets.generate(
            chosen,
            out,
            jobs=jobs,
            scheduler=scheduler,
            announce=lambda needs: note(f"Generating {needs}."),
            progress=progress,
        )
    text = f"Wrote {counted(len(dataset), 'case', 'cases')} to {out}."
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
    """Check that no file of a dataset is damaged.

    Each file is compared with its checksum. The exit status is 2 if one differs.
    """
    from qcd.support.summary import shortened

    dataset = qcd.datasets.Dataset(folder)
    problems = dataset.verify()
    text = f"All {len(dataset)} cases match their checksums." if len(dataset) > 1 else "The case matches its checksums."
    if problems:
        advice = "To repair it, run the `qcd generate` command that made it again."
        if dataset.blind:
            advice = "A blind set cannot be repaired. Copy it again, or export it again from the whole dataset."
        text = "\n".join([f"{folder} is damaged:", *(f"  {line}" for line in shortened(problems)), advice])
    return CommandOutput(
        text, {"ok": not problems, "cases": len(dataset), "problems": problems}, status=2 if problems else 0
    )


def export(
    folder: Folder,
    out: Annotated[Path, under(OUTPUT, "A new folder, or for hdf5 a file.", "PATH")],
    format: Annotated[
        str,
        under(
            OUTPUT,
            "npz for NumPy, mat for MATLAB, dat for the text files of Giarmatzi and Costa's code, or hdf5 for"
            " one file to train a model on.",
            "npz|mat|dat|hdf5",
        ),
    ] = "npz",
    blind: Annotated[bool, under(OUTPUT, "Leave out the true answers.", flag="--blind")] = False,
    labels: Annotated[
        str | None,
        under("For hdf5 only", "Also store this number for each case. Join both with a comma.", "memory|robustness"),
    ] = None,
    test_share: Annotated[
        float, under("For hdf5 only", "The share of the cases to set aside for testing.", "NUMBER")
    ] = 0.2,
    seed: Annotated[int, under("For hdf5 only", "The seed of that split and of the order of the rows.", "N")] = 0,
) -> CommandOutput:
    """Copy a dataset in another format, or without its answers."""
    qcd.datasets.export(
        folder, out, format=format, blind=blind, labels=_split_at_commas(labels) or (), test_share=test_share, seed=seed
    )
    truth = "without" if blind or qcd.datasets.Dataset(folder).blind else "with"
    text = f"Exported {folder} to {out} as {format}, {truth} the true answers."
    return CommandOutput(text, {"out": str(out), "format": format, "blind": blind})


def score(
    folder: Folder,
    functions: Annotated[
        list[str] | None, Argument(help="The functions to run.", metavar="[MODULE:FUNCTION]...")
    ] = None,
    command: Annotated[
        list[str] | None, under("The algorithms", "A program to run, in any language. May be repeated.", "PROGRAM")
    ] = None,
    answers: Annotated[
        list[Path] | None, under("The algorithms", "A file of answers to score. May be repeated.", "FILE")
    ] = None,
    out: Annotated[
        Path, under(OUTPUT, "A folder for the report, and for the answers from which a run resumes.", "DIR")
    ] = Path("qcd-report"),
    time_limit: Annotated[float, under("The algorithms", "The time allowed for each case.", "SECONDS")] = 60.0,
    fresh: Annotated[
        bool, under("The algorithms", "Run every case again instead of resuming.", flag="--fresh")
    ] = False,
    verbose: Annotated[bool, under(OUTPUT, "Also print the details.", flag="--verbose")] = False,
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
    return CommandOutput(
        f"{scores.text(verbose=verbose)}\nThe report is {page}.", scores.to_dict() | {"report": str(page)}
    )


def _split_at_commas(text: str | None) -> list[str] | None:
    """The parts of an option's value between its commas, or None if the option was not given."""
    return None if text is None else [word.strip() for word in text.split(",")]
