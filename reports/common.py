"""Timing, Markdown and figures for the reports."""

import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from matplotlib.figure import Figure

from qcd.formats.files.atomic import write_file
from qcd.render.figure import to_bytes

FOLDER = Path(__file__).parent
ROOT = FOLDER.parent


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def medians(*functions: Callable[[], Any], repeats: int = 7) -> list[float]:
    """The median seconds of each function. They run in turn, so that they meet the same conditions."""
    rounds = [[timed(function)[0] for function in functions] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*rounds)]


def exponent(sizes: Sequence[float], seconds: Sequence[float]) -> float:
    return float(np.polyfit(np.log(sizes), np.log(seconds), 1)[0])


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in line) + " |" for line in lines
    )
    print(text, file=sys.stderr)
    return text


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    memory = psutil.virtual_memory().total / 2**30
    software = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{psutil.cpu_count()} cores of {model}, {memory:.0f} GiB, {software}"


def write_page(name: str, title: str, *paragraphs: str) -> None:
    origin = f"Made by `python -m reports.{name}` on {machine()}."
    write_file(FOLDER / f"{name}.md", "\n\n".join([f"# {title}", origin, *paragraphs]) + "\n")


def write_figure(figure: Figure, name: str) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    write_file(FOLDER / name, to_bytes(figure, "png"))


def peak_megabytes() -> int:
    """This process's peak resident memory. Unlike getrusage's, Linux's does not count the parent's."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 // 10**6
