"""Commands on one process: discover, convert, reconstruct and simulate."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import qcd
from qcd.cli.help import ANALYSIS, OUTPUT, READING, under
from qcd.cli.options import (
    BitOrder,
    DimsText,
    Nearest,
    NearestComb,
    Order,
    Tol,
    Verbose,
    parse_nearest,
    parse_steps,
    parse_tol,
    reads_process,
    say_source,
)
from qcd.cli.output import CommandOutput, note
from qcd.cli.plotting import draws_result
from qcd.support.errors import InputError
from qcd.support.limits import format_square
from qcd.support.summary import counted


@reads_process
@draws_result
def discover(
    process: "qcd.Process | qcd.Network",
    tol: Tol = None,
    markov: Annotated[
        str,
        under(
            ANALYSIS,
            "Which processes count as Markovian. tensor: each output subsystem feeds one party. commuting: "
            "the channels commute, and an output may feed several parties. cyclic: as commuting, and the "
            "graph may have cycles.",
            "tensor|commuting|cyclic",
        ),
    ] = "tensor",
    nearest: Nearest = False,
    nearest_comb: NearestComb = None,
    latent: Annotated[
        bool | None,
        under(
            ANALYSIS,
            "Find the hidden common causes and the amount of memory. By default for a matrix up to 1024×1024.",
            flag="--latent/--no-latent",
        ),
    ] = None,
    positivity: Annotated[
        bool | None,
        under(
            ANALYSIS,
            "Check that the matrix is positive semidefinite. By default up to 4096×4096.",
            flag="--positivity/--no-positivity",
        ),
    ] = None,
    model: Annotated[
        Path | None,
        under(
            OUTPUT, "Save the causal model, its channels and any latent nodes, as a network in an .npz file.", "FILE"
        ),
    ] = None,
    order: Order = None,
    verbose: Verbose = False,
) -> CommandOutput:
    """Find the causal structure of a process."""
    from qcd.formats.dispatch import check_destination

    if model is not None:
        check_destination(model)
    result = qcd.analyse(
        process,
        parse_tol(tol),
        markov=markov,
        nearest=parse_nearest(nearest, nearest_comb, process.dims),
        positivity=positivity,
        latent=True if model is not None else latent,
        order=parse_steps(order, process.dims),
    )
    text = result.text(verbose=verbose)
    if model is not None:
        if (network := result.model) is None:
            text += "\nNo model was saved: an unordered process has none, unless --markov cyclic finds one."
        else:
            qcd.save(network, model)
    return CommandOutput(text, result.to_dict(), result=result)


@reads_process
def convert(
    process: "qcd.Process | qcd.Network",
    out: Annotated[Path, Argument(help="A .npz, .npy, .mat, .csv, .tsv, .txt or W<tag>.dat file.", metavar="OUT")],
    nearest: Nearest = False,
    nearest_comb: NearestComb = None,
) -> CommandOutput:
    """Write a process in the format that OUT's extension names."""
    from qcd.processes.nearest import nearest_if_asked

    texts = list(process.notes)  # which the new file will not carry
    data: dict[str, Any] = {"out": str(out), "dims": str(process.dims), "warnings": list(process.notes)}
    if projection := nearest_if_asked(process, parse_nearest(nearest, nearest_comb, process.dims)):
        process = projection.process
        texts.append(str(projection))
        data["moved"] = projection.moved
    qcd.save(process, out)
    is_network = isinstance(process, qcd.Network) and out.suffix.lower() == ".npz"
    form = "network of channels" if is_network else f"{format_square(process.dims.side)} process matrix"
    texts.insert(0, f"Wrote {out}: the {form} of {counted(len(process.dims), 'party', 'parties')}.")
    if out.suffix.lower() == ".npy":
        texts.append(f"A .npy file holds no dimensions, so read it with --dims {process.dims}.")
    return CommandOutput("\n".join(texts), data)


@draws_result
def reconstruct(
    counts: Annotated[
        Path,
        Argument(help="Counts as a table, a workbook or JSON, or an .npz of randomised shots.", metavar="COUNTS"),
    ],
    out: Annotated[
        Path | None, under(OUTPUT, "Save the estimate of the process matrix, which is a valid process.", "FILE")
    ] = None,
    linear: Annotated[
        Path | None, under(OUTPUT, "Save the estimate by linear inversion, which need not be positive.", "FILE")
    ] = None,
    var: Annotated[str | None, under(READING, "The run to read, in a file with several.", "NAME")] = None,
    sum_runs: Annotated[
        bool, under(READING, "Add up the runs. Drift between them mimics memory.", flag="--sum")
    ] = False,
    bit_order: BitOrder = None,
    dims: DimsText = None,
    instruments: Annotated[
        Path | None, under(READING, "A JSON file with instruments that are not standard.", "FILE")
    ] = None,
    alpha: Annotated[float, under(ANALYSIS, "The significance level of the tests.", "NUMBER")] = 0.05,
    resamples: Annotated[
        int,
        under(
            ANALYSIS,
            "How often the data are split at random to find the confidence intervals. 0 skips the intervals.",
            "N",
        ),
    ] = 200,
    seed: Annotated[int, under(ANALYSIS, "The seed of the random splits.", "N")] = 0,
    plot: Path | None = None,
    order: Order = None,
    mixture: Annotated[
        bool,
        under(
            ANALYSIS,
            "Only test whether the process is a mixture of fixed causal orders. The settings need not be "
            "tomographically complete.",
            flag="--mixture",
        ),
    ] = False,
    verbose: Verbose = False,
) -> CommandOutput:
    """Find the causal structure from measured counts or shots."""
    from qcd.formats.dispatch import check_destination
    from qcd.tomography import load_counts
    from qcd.tomography.shots.table import may_hold_shots

    for path in (out, linear):
        if path is not None:
            check_destination(path)
    if may_hold_shots(counts):
        if linear or var or dims or instruments or order or mixture or sum_runs or bit_order:
            raise InputError("A file of randomised shots goes with --alpha, --out and --plot only.")
        return _reconstruct_from_shots(counts, alpha, out, verbose)
    if mixture and (out or linear or plot or order):
        raise InputError("--mixture makes no estimate, so it does not go with --out, --linear, --plot or --order.")
    table = load_counts(counts, dims, var=var, instruments=instruments, sum_runs=sum_runs, bit_order=bit_order)
    source = {"source": say_source(table, counts)}
    if mixture:
        test = qcd.tomography.mixture_test(table, alpha, seed=seed)
        return CommandOutput(
            test.text(verbose=verbose), {"mixture": test.to_dict(), "warnings": list(test.warnings)} | source
        )
    result = qcd.reconstruct(table, alpha, order=parse_steps(order, table.dims), resamples=resamples, seed=seed)
    for path, process in ((out, result.process), (linear, result.linear)):
        if path is not None:
            qcd.save(process, path)
            note(f"Wrote {path}.")
    return CommandOutput(result.text(verbose=verbose), result.to_dict() | source, result=result)


def _reconstruct_from_shots(path: Path, alpha: float, out: Path | None, verbose: bool) -> CommandOutput:
    """Run `reconstruct` on a file of randomised shots. `out` gets the channels, if the process is Markovian.

    A randomised shot is one run of the experiment in which every output gets a random state and every input is measured
    in a random basis.
    """
    result = qcd.reconstruct(qcd.tomography.load_shots(path), alpha)
    if out is not None and result.discovery.model is None:
        note(f"{out} was not written: from shots, only the channels of a Markovian process are estimated.")
    elif out is not None and result.discovery.model is not None:
        qcd.save(result.discovery.model, out)
        note(f"Wrote {out}.")
    return CommandOutput(result.text(verbose=verbose), result.to_dict(), result=result)


@reads_process
def simulate(
    process: "qcd.Process | qcd.Network",
    out: Annotated[Path, under(OUTPUT, "A .csv for counts of every setting, or an .npz for randomised shots.", "FILE")],
    shots: Annotated[
        int, under("Sampling", "Runs of each setting or circuit, or the number of randomised shots.", "N")
    ] = 1000,
    seed: Annotated[int, under("Sampling", "The seed of the sampling.", "N")] = 0,
    tol: Tol = None,
    circuits: Annotated[
        int | None,
        under(
            "Sampling",
            "Draw N random settings and repeat each, as a device runs circuits. By default each randomised "
            "shot has its own.",
            "N",
        ),
    ] = None,
) -> CommandOutput:
    """Sample tomography counts or randomised shots of a process."""
    from qcd.tomography.shots.table import holds_shots

    if out.suffix.lower() == ".npz":
        if out.is_file() and not holds_shots(out):
            raise InputError(f"{out} holds something other than shots. It was left untouched; choose another --out.")
        table = qcd.tomography.simulate_shots(process, shots, circuits=circuits, tol=parse_tol(tol), seed=seed)
        qcd.tomography.save_shots(table, out)
        what = counted(shots, "randomised shot", "randomised shots")
        if circuits:
            what = f"{counted(circuits, 'circuit', 'circuits')} of {counted(shots, 'shot', 'shots')}"
        return CommandOutput(f"Wrote {what} to {out}.", {"out": str(out), "shots": len(table), "circuits": circuits})
    if circuits is not None:
        raise InputError("--circuits gives randomised shots, so --out must be an .npz.")
    counts = qcd.tomography.simulate_counts(process, shots, tol=parse_tol(tol), seed=seed)
    qcd.tomography.save_counts(counts, out)
    data = {"out": str(out), "settings": len(counts.table), "shots": counts.shots}
    settings = counted(len(counts.table), "measurement setting", "measurement settings")
    return CommandOutput(f"Wrote counts to {out}: {settings} with {counted(shots, 'shot', 'shots')} each.", data)
