"""Commands on mixtures of orders: decompose, robustness and witness."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import qcd
from qcd.cli.help import ANALYSIS, OUTPUT, SOLVER, under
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

Orders = Annotated[
    list[str] | None,
    under(ANALYSIS, "Allow only these causal orders, as in '1,2,3;2,1,3'. May be repeated.", "ORDER;..."),
]
Solver = Annotated[
    str,
    under(
        SOLVER,
        "The SDP solver: splitting is built in, and any other is one that cvxpy has installed.",
        "splitting|SCS|CLARABEL|...",
    ),
]
TimeLimit = Annotated[float, under(SOLVER, "Stop after this time, and report what is known.", "SECONDS")]


@reads_process
@draws_result
def decompose(
    process: "qcd.Process | qcd.Network",
    out: Annotated[
        Path | None,
        under(OUTPUT, "Save the terms here as term-1.npz, term-2.npz, …, or the witness as witness.npz.", "DIR"),
    ] = None,
    tol: Tol = None,
    orders: Orders = None,
    ranges: Annotated[
        bool, under(ANALYSIS, "Bound each order's weight over all decompositions.", flag="--ranges")
    ] = False,
    markovian: Annotated[
        bool,
        under(
            ANALYSIS,
            "Seek Markovian terms, each with a DAG; or only solve the SDP for one comb in each order.",
            flag="--markovian/--combs",
        ),
    ] = True,
    max_terms: Annotated[int, under(ANALYSIS, "The most Markovian terms to try, besides white noise.", "N")] = 6,
    nearest: Nearest = False,
    nearest_comb: NearestComb = None,
    solver: Solver = "splitting",
    time_limit: TimeLimit = 600.0,
    seed: Annotated[int, under(SOLVER, "The seed of the search for Markovian terms.", "N")] = 0,
    verbose: Verbose = False,
) -> CommandOutput:
    """Test causal separability, and split a mixture of orders."""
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
    noise: Annotated[
        str,
        under(
            ANALYSIS,
            "What is mixed in: white noise for the random robustness, or any process for the generalised robustness.",
            "white|general",
        ),
    ] = "white",
    cone: Annotated[
        str,
        under(
            ANALYSIS,
            "The processes to reach. fixed: mixtures of fixed causal orders. dynamical: circuits with "
            "classical control of the order (QC-CC). quantum: those with quantum control (QC-QC). classical: "
            "classical memory, in the one order that --orders gives.",
            "fixed|dynamical|quantum|classical",
        ),
    ] = "fixed",
    orders: Orders = None,
    witness: Annotated[Path | None, under(OUTPUT, "Save the witness in this .npz file.", "FILE")] = None,
    tol: Tol = None,
    accuracy: Annotated[
        float, under(SOLVER, "Stop when the lower and the upper bound are this close.", "NUMBER")
    ] = 1e-6,
    solver: Solver = "splitting",
    time_limit: TimeLimit = 600.0,
    settings: Annotated[
        Path | None,
        under(ANALYSIS, "Seek only a witness that the settings in this table of counts can measure.", "COUNTS"),
    ] = None,
    seed: Annotated[int, under(SOLVER, "The seed of the statistical test of a noisy process.", "N")] = 0,
    verbose: Verbose = False,
) -> CommandOutput:
    """Find the random or generalised robustness, and a witness.

    The robustness is the least noise that makes the process a mixture of causal orders, or a member of another --cone.
    """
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
    """Evaluate a saved causal witness on a process or on counts."""
    loaded = qcd.Witness.load(saved)
    if isinstance(process, qcd.tomography.Counts):
        if tol is not None:
            raise InputError("Counts bring their own noise, so --tol does not apply.")
        readout = qcd.tomography.witness_value(loaded, process)
        return CommandOutput(readout.text(verbose=verbose), {"cone": loaded.cone.kind} | readout.to_dict())
    readout = loaded.measure(process, parse_tol(tol))
    return CommandOutput(readout.text(verbose=verbose), loaded.to_dict(process) | readout.to_dict())
