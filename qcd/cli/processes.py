"""Commands on one process: discover, convert, reconstruct and simulate."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qcd
from qcd.cli.options import (
    DimsText,
    Nearest,
    NearestComb,
    Order,
    Plot,
    Tol,
    parse_steps,
    parse_tol,
    projected,
    reads_process,
)
from qcd.cli.output import Result, note
from qcd.support.errors import InputError

_DETAILED_SIDE = 1024  # up to which hidden causes and memory come unasked: both need eigenvalues
_SAID_ONCE = ("Noise", "Could see")


@reads_process
def discover(
    process: Any,
    tol: Tol = None,
    plot: Plot = None,
    markov: Annotated[str, Option(help="tensor, or commuting to let an output have several children.")] = "tensor",
    nearest: Nearest = False,
    nearest_comb: NearestComb = None,
    latent: Annotated[
        bool | None,
        Option("--latent/--no-latent", help="Find hidden causes and the memory. By default up to side 1024."),
    ] = None,
    positivity: Annotated[
        bool | None, Option("--positivity/--no-positivity", help="Check positivity. By default up to side 4096.")
    ] = None,
    model: Annotated[
        Path | None, Option(help="Save the channels, with any latent nodes, as a network in a .npz.")
    ] = None,
    order: Order = None,
) -> Result:
    """Find the causal structure of a process."""
    from qcd.discovery.hidden import extend
    from qcd.discovery.memory import memory_of
    from qcd.render.dag import check_extension

    if plot is not None:
        check_extension(plot)
    steps = parse_steps(order)
    process, moved, texts = projected(process, nearest, nearest_comb)
    found = qcd.discover(process, parse_tol(tol), markov=markov, positivity=positivity)
    data, hidden = found.to_dict() | moved, None
    texts.append(str(found))
    if found.verdict == "ordered" and (latent or model or (latent is None and process.dims.side <= _DETAILED_SIDE)):
        hidden = extend(process, found)
        data["hidden_causes"] = hidden.to_dict()
        texts.append(hidden.text(without=_SAID_ONCE))
    if hidden is not None or steps is not None:
        try:
            memory = memory_of(process, found, steps)
        except InputError as error:  # such as a matrix that is not positive; the structure above stands
            if steps is not None:
                raise
            texts.append(f"The amount of memory is left out. {error}")
        else:
            data |= {"relative_entropy": memory.relative_entropy, "negativity": memory.negativity}
            data["memory"] = memory.to_dict()
            news = tuple(warning for warning in memory.warnings if warning not in found.warnings)
            texts.append(replace(memory, warnings=news).text(without=_SAID_ONCE))
    if plot is not None:
        qcd.draw(hidden or found, plot)
    if model is not None and (network := hidden.to_network() if hidden else found.model):
        qcd.save(network, model)
    elif model is not None:
        texts.append("No model was saved: an unordered process has none.")
    return Result("\n".join(texts), data)


@reads_process
def convert(
    process: Any,
    out: Annotated[Path, Argument(help="A .npz, .npy, .mat, .csv, .tsv, .txt or W<tag>.dat file.", metavar="OUT")],
    nearest: Nearest = False,
    nearest_comb: NearestComb = None,
) -> Result:
    """Write a process in the format that OUT's extension names."""
    process, moved, texts = projected(process, nearest, nearest_comb)
    qcd.save(process, out)
    if out.suffix.lower() == ".npy":
        texts.append(f"A .npy file holds no dimensions, so read it with --dims {process.dims}.")
    return Result("\n".join([f"Wrote {out}.", *texts]), {"out": str(out), "dims": str(process.dims), **moved})


def reconstruct(
    counts: Annotated[Path, Argument(help="A table of counts, or a JSON file of two-step runs.", metavar="COUNTS")],
    out: Annotated[Path | None, Option(help="Save the physical estimate here.")] = None,
    linear: Annotated[Path | None, Option(help="Save the linear estimate here.")] = None,
    var: Annotated[str | None, Option(help="The run to read, in a file with several.")] = None,
    dims: DimsText = None,
    instruments: Annotated[Path | None, Option(help="A JSON file with instruments that are not standard.")] = None,
    alpha: Annotated[float, Option(help="The significance level.")] = 0.05,
    resamples: Annotated[int, Option(help="Splits of the data behind the intervals; 0 skips them.")] = 200,
    seed: Annotated[int, Option(help="The seed of the splits.")] = 0,
    plot: Plot = None,
    order: Order = None,
    mixture: Annotated[
        bool, Option("--mixture", help="Only test for a mixture of orders. The settings may be incomplete.")
    ] = False,
) -> Result:
    """Go from tomography counts to a process and a verdict."""
    from qcd.formats.dispatch import check_destination
    from qcd.render.dag import check_extension
    from qcd.tomography import load_counts

    for path in (out, linear):
        if path is not None and check_destination(path).resolve() == counts.resolve():
            raise InputError(f"Saving the estimate as {path} would overwrite the counts.")
    if plot is not None:
        check_extension(plot)
    if mixture and (out or linear or plot or order):
        raise InputError("--mixture makes no estimate, so it does not go with --out, --linear, --plot or --order.")
    table = load_counts(counts, dims, var=var, instruments=instruments)
    if mixture:
        test = qcd.tomography.mixture_test(table, alpha, seed=seed)
        return Result(str(test), {"mixture": test.to_dict(), "warnings": list(test.warnings)})
    result = qcd.reconstruct(table, alpha, order=parse_steps(order), resamples=resamples, seed=seed)
    for path, process in ((out, result.process), (linear, result.linear)):
        if path is not None:
            qcd.save(process, path)
            note(f"Wrote {path}.")
    if plot is not None:
        qcd.draw(result.discovery, plot)
    return Result(str(result), result.to_dict())


@reads_process
def simulate(
    process: Any,
    out: Annotated[Path, Option(help="The .csv table to write.")],
    shots: Annotated[int, Option(help="Runs of each setting.")] = 1000,
    seed: Annotated[int, Option(help="The seed of the sampling.")] = 0,
    tol: Tol = None,
) -> Result:
    """Sample tomography counts from a process."""
    counts = qcd.tomography.simulate_counts(process, shots, tol=parse_tol(tol), seed=seed)
    qcd.tomography.save_counts(counts, out)
    data = {"out": str(out), "settings": len(counts.table), "shots": counts.shots}
    return Result(f"Wrote {len(counts.table)} settings of {shots} shots to {out}.", data)
