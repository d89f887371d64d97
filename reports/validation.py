"""The validation report: our algorithm with three choices of tolerance, and the literal one, on a noisy dataset."""

import tempfile
from typing import Any

from qcd import datasets, testing
from qcd.formats.files.atomic import write_file
from qcd.render import charts
from qcd.render.figure import to_bytes
from qcd.render.report import write_report
from reports.common import FOLDER


def tolerant(matrix: Any, dims: Any) -> dict[str, Any]:
    return testing.fast(matrix, dims, tol=2e-3)


def main() -> None:
    algorithms = {
        "qcd.discover, tol auto": "qcd.testing:auto",
        "qcd.discover, tol 0.002": "reports.validation:tolerant",
        "qcd.discover, no tol: refuses noise": "qcd:discover",
        "literal algorithm": "qcd.testing:literal",
    }
    with tempfile.TemporaryDirectory() as folder:
        scores = datasets.score(datasets.generate(FOLDER / "validation.toml", folder), algorithms)
        verdicts = {name: table["overall"]["verdict"] for name, table in scores.tables.items()}
        assert verdicts["baseline: cheap features"]["low"] <= verdicts["baseline: majority"]["value"], "The set leaks."
        write_report(scores, FOLDER / "validation")
        chart = charts.accuracy_against_noise(scores)
        assert chart is not None, "The set has several levels of noise."
        write_file(FOLDER / "validation" / "accuracy.png", to_bytes(chart, "png"))
    print(scores)


if __name__ == "__main__":
    main()
