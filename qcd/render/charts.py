"""The charts of a score report, which shows how well algorithms for causal discovery did on a dataset.

A *case* is one process of the dataset, with its known causal structure. An answer is *right* if its verdict,
order and arrows are all right, and so is whatever else in it is checked. The *baselines* are guesses that know nothing
of causality, and are scored beside the algorithms for comparison.
"""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from qcd.datasets.scoring import Scores

_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's colour-blind set
_MARKERS = "osD^vP"


def accuracy_against_noise(scores: Scores) -> Figure | None:
    """A chart of each algorithm's share of right answers against the noise level; None with only one level."""
    levels = _groups(scores, "by_noise", "correct")
    if len(levels) < 2:
        return None
    figure, axes = _empty_chart()
    _plot_algorithms(axes, scores, "by_noise", "correct", {level: k for k, level in enumerate(levels)})
    axes.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
    axes.set(
        xlabel="relative size of the noise", ylabel="right answers", ylim=(-0.04, 1.04), xlim=(-0.4, len(levels) - 0.6)
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def accuracy_against_shots(scores: Scores) -> Figure | None:
    """A chart of each algorithm's share of right answers against the number of shots; None unless it varies."""
    counts = [count for count in _groups(scores, "by_shots", "correct") if count]
    if len(counts) < 2:
        return None
    figure, axes = _empty_chart()
    _plot_algorithms(axes, scores, "by_shots", "correct", {count: count for count in counts})
    axes.set(xlabel="shots", ylabel="right answers", ylim=(-0.04, 1.04), xscale="log")
    axes.set_xticks(counts, [f"{count:,}" for count in counts])
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def time_against_size(scores: Scores) -> Figure | None:
    """A chart of each algorithm's median time against log₂ of the matrix's rows; None unless two sizes were timed."""
    sizes = _groups(scores, "by_qubits", "seconds")
    times = [table["overall"]["seconds"] for table in scores.tables.values()]
    if len(sizes) < 2 or not any(time and time["high"] > 0 for time in times):
        return None
    figure, axes = _empty_chart()
    _plot_algorithms(axes, scores, "by_qubits", "seconds", {size: size for size in sizes})
    axes.set(xlabel="size in qubits (log₂ of the matrix's rows, rounded up)", ylabel="median time in s", yscale="log")
    if max(sizes) > 40:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _groups(scores: Scores, grouping: str, metric: str) -> list[float]:
    """The groups, such as the noise levels of "by_noise", in which some algorithm has a score in this column."""
    return sorted({row["group"] for table in scores.tables.values() for row in table[grouping] if row[metric]})


def _empty_chart() -> tuple[Figure, Axes]:
    """A figure with one set of axes, in the style that all the charts share."""
    figure = Figure(figsize=(6, 4.3), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e6e6e6")
    return figure, axes


def _plot_algorithms(axes: Axes, scores: Scores, grouping: str, metric: str, x_of_group: dict[float, float]) -> None:
    """Plot one line for each algorithm, with error bars, and the legend. Baselines are grey and have no bars.

    `grouping` names the table of scores, such as "by_noise", and `metric` its column, such as "correct". `x_of_group`
    gives the position of each of the table's groups on the horizontal axis.
    """
    lines, names = [], []
    for k, (name, table) in enumerate(scores.tables.items()):
        scored = [row for row in table[grouping] if row[metric] and row["group"] in x_of_group]
        if rows := [(x_of_group[row["group"]], row[metric]) for row in scored]:
            xs, values = [x for x, _ in rows], [score["value"] for _, score in rows]
            colour, style = ("#999999", ":") if table["baseline"] else (_PALETTE[k % len(_PALETTE)], "-")
            size = 3.5 if table["baseline"] else max(4, 8 - 2 * k)  # so that equal scores stay visible
            lines += axes.plot(
                xs, values, color=colour, linestyle=style, marker=_MARKERS[k % len(_MARKERS)], markersize=size
            )
            if not table["baseline"]:
                lows, highs = ([score[end] for _, score in rows] for end in ("low", "high"))
                axes.vlines(xs, lows, highs, color=colour, alpha=0.35, linewidth=2.5)
            names.append(name if len(name) <= 40 else f"{name[:14]}…{name[-25:]}")
    legend = axes.legend(
        lines, [" "] * len(lines), loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False, fontsize=9
    )
    for text, name in zip(legend.get_texts(), names):
        text.set(text=name, parse_math=False)
