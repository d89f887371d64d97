"""Commands on mixtures of orders: decompose, robustness and witness."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import qcd
from qcd.cli.options import (
    BitOrder,
    Nearest,
    NearestComb,
    Tol,
    Verbose,
    parse_nearest,
    parse_orders,
    parse_tol,
    reads_process,
    reads_process_or_counts,
)
from qcd.cli.output import CommandOutput, note, status
from qcd.cli.plotting import draws_result
from qcd.formats.files.atomic import check_replaceable
from qcd.formats.files.locks import locked
from qcd.support.errors import InputError

if TYPE_CHECKING:
    from qcd.mixtures.result import Decomposition

Orders = Annotated[list[str] | None, Option(help="Allow only these orders, as in '1,2,3;2,1,3'. May be repeated.")]
Solver = Annotated[str, Option(help="splitting (built in), or a solver of cvxpy such as SCS or CLARABEL.")]
TimeLimit = Annotated[float, Option(help="Seconds after which to stop with what is known.")]


@reads_process
@draws_result
def decompose(
    process: "qcd.Process | qcd.Network",
    out: Annotated[Path | None, Option(help="A folder for term-1.npz, term-2.npz, …, or for witness.npz.")] = None,
    tol: Tol = None,
    orders: Orders = None,
    ranges: Annotated[bool, Option("--ranges", help="Bound each order's weight over all decompositions.")] = False,
    markovian: Annotated[
        bool, Option("--markovian/--combs", help="Seek Markovian terms, or only solve the SDP.")
    ] = True,
    max_terms: Annotated[int, Option(help="The most Markovian terms to try, besides white noise.")] = 6,
    nearest: Nearest = False,
    nearest_comb: NearestComb = None,
    solver: Solver = "splitting",
    time_limit: TimeLimit = 600.0,
    seed: Annotated[int, Option(help="The seed of the search for Markovian terms.")] = 0,
    verbose: Verbose = False,
) -> CommandOutput:
    """Split a mixture of orders, and find the DAG of each term."""
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out takes a folder, and {out} is a file.")
    with status() as progress:
        result = qcd.decompose(
            process,
            parse_tol(tol),
            orders=parse_orders(orders, process.dims),
            markovian=markovian,
            max_terms=max_terms,
            ranges=ranges,
            nearest=parse_nearest(nearest, nearest_comb, process.dims),
            solver=solver,
            time_limit=time_limit,
            progress=progress,
            seed=seed,
        )
    text = result.text(verbose=verbose)
    files = [] if out is None else _save_parts(result, out)
    if files:
        text += f"\nWrote {', '.join(map(str, files))}."
    return CommandOutput(text, result.to_dict() | {"files": list(map(str, files))}, result=result)


def _save_parts(result: "Decomposition", folder: Path) -> list[Path]:
    """Save a decomposition W = Σ q_k W_k in the folder, and return the paths of the files.

    The processes W_k go to term-1.npz, term-2.npz and so on. If the result has a witness that W is no such mixture, it
    goes to witness.npz. A warning names any term-N.npz or witness.npz in the folder that this call did not write.
    """
    files = [folder / f"term-{number}.npz" for number in range(1, len(result.terms) + 1)]
    if result.witness is not None:
        files.append(folder / "witness.npz")
    with locked(folder):
        for path in files:  # so that it is all of them or none
            check_replaceable(path)
        for term, path in zip(result.terms, files):
            qcd.save(term.process, path)
        if result.witness is not None:
            result.witness.save(files[-1])
    ours = [path for path in sorted(folder.glob("*.npz")) if re.fullmatch(r"term-\d+|witness", path.stem)]
    if older := [path.name for path in ours if path not in files]:
        note(f"Warning: {folder} also holds {', '.join(older)}, which do not belong to this result.")
    return files


@reads_process
def robustness(
    process: "qcd.Process | qcd.Network",
    noise: Annotated[str, Option(help="white or general.")] = "white",
    cone: Annotated[
        str, Option(help="fixed, dynamical or quantum (quantum-controlled) orders; or classical memory in one order.")
    ] = "fixed",
    orders: Orders = None,
    witness: Annotated[Path | None, Option(help="Save the witness in this .npz file.")] = None,
    tol: Tol = None,
    accuracy: Annotated[float, Option(help="The gap between the bounds at which to stop.")] = 1e-6,
    solver: Solver = "splitting",
    time_limit: TimeLimit = 600.0,
    settings: Annotated[
        Path | None, Option(help="A table of counts. Use only what its settings measure, for a witness that they can.")
    ] = None,
    seed: Annotated[int, Option(help="The seed of the test of a process with random noise.")] = 0,
    verbose: Verbose = False,
) -> CommandOutput:
    """Bound how much noise makes a process a mixture of orders, or its memory classical."""
    with status() as progress:
        result = qcd.robustness(
            process,
            noise,
            cone=cone,
            orders=parse_orders(orders, process.dims),
            tol=parse_tol(tol),
            accuracy=accuracy,
            solver=solver,
            time_limit=time_limit,
            progress=progress,
            settings=None if settings is None else qcd.tomography.load_counts(settings, process.dims),
            seed=seed,
        )
    if witness is not None:
        result.witness.save(witness)
        note(f"Wrote {witness}.")
    return CommandOutput(result.text(verbose=verbose), result.to_dict())


@reads_process_or_counts
def witness(
    process: "qcd.Process | qcd.Network | qcd.tomography.Counts",
    saved: Annotated[Path, Argument(help="A witness that `robustness` or `decompose` saved.", metavar="WITNESS")],
    tol: Tol = None,
    bit_order: BitOrder = None,
    verbose: Verbose = False,
) -> CommandOutput:
    """Evaluate a saved witness on a process, or on a table of counts."""
    loaded = qcd.Witness.load(saved)
    if isinstance(process, qcd.tomography.Counts):
        if tol is not None:
            raise InputError("Counts bring their own noise, so --tol does not apply.")
        readout = qcd.tomography.witness_value(loaded, process)
        return CommandOutput(readout.text(verbose=verbose), {"cone": loaded.cone.kind} | readout.to_dict())
    readout = loaded.measure(process, parse_tol(tol))
    return CommandOutput(readout.text(verbose=verbose), loaded.to_dict(process) | readout.to_dict())
