"""Whether the shipped recipes tell algorithms apart, and how much they give away."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import qcd
from properties.faults import FAULTS
from qcd import datasets, testing
from qcd.datasets.recipe import SHIPPED
from reports.common import table, write_page

TOLERANCES = (1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.015, 0.03, 0.11, 0.3)


def share(scores: dict[str, Any], figure: str = "correct") -> str:
    return f"{scores['overall'][figure]['value']:.1%}"


def challenge(dataset: datasets.Dataset) -> str:
    algorithms = {"qcd:discover": "qcd:discover", "qcd.testing:literal": "qcd.testing:literal"}
    algorithms |= {name: f"properties.faults:{name}" for name in FAULTS}
    rows = []
    for name, scores in datasets.score(dataset, algorithms).tables.items():
        worst = next((loss for loss in scores["losses"] if loss["by"] == "suite"), None)
        if not scores["baseline"]:
            rows.append([f"`{name}`", share(scores), "{lost} of {cases} in {kind}".format(**worst) if worst else ""])
    return table(["Algorithm", "Wholly right", "Its worst suite"], rows)


def noise(dataset: datasets.Dataset) -> str:
    algorithms = {"auto": testing.auto} | {f"{tol:g}": partial(testing.fast, tol=tol) for tol in TOLERANCES}
    tables = datasets.score(dataset, algorithms).tables
    rows = [[name, share(tables[name]), share(tables[name], "verdict")] for name in algorithms]
    return table(["tol", "Wholly right", "Verdict"], rows)


def leaks(sets: dict[str, datasets.Dataset]) -> str:
    rows = []
    for name, dataset in sets.items():
        tables = datasets.score(dataset).tables
        rows.append(
            [
                f"`{name}`",
                len(dataset),
                *(share(tables[f"baseline: {k}"], "verdict") for k in ("majority", "cheap features")),
            ]
        )
    return table(["Recipe", "Cases", "Majority", "Cheap features"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sets = {p.stem: qcd.datasets.generate(p, Path(folder) / p.stem) for p in sorted(SHIPPED.glob("*.toml"))}
        write_page(
            "suites",
            "What the shipped recipes show",
            "## The challenge",
            "The faults are those of `properties/faults.py`. One that scores 100% goes wrong only on noise or on "
            "another array layout, or only changes its argument. `qcd check` catches those.",
            challenge(sets["challenge"]),
            "## Fixed tolerances on `noise-sweep`",
            noise(sets["noise-sweep"]),
            "## What cheap features give away",
            "The share of right verdicts, for the two baselines that know nothing of causality.",
            leaks({name: each for name, each in sets.items() if len({entry.row["verdict"] for entry in each}) > 1}),
        )


if __name__ == "__main__":
    main()
