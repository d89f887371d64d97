"""Which laws catch which faults, in the default run of `qcd check`."""

from functools import partial

from properties.faults import FAULTS
from qcd import testing
from reports.common import table, timed, write_page

OTHER_SEEDS = range(1, 5)


def main() -> None:
    rows = []
    for name, function in FAULTS.items():
        seconds, report = timed(partial(testing.check, function))
        laws = [failure.law for failure in report.failures]
        smallest = min((failure.case.dims for failure in report.failures), key=lambda dims: dims.side, default=None)
        again = sum(not testing.check(function, seed=seed, stop_early=True) for seed in OTHER_SEEDS)
        shrunk = "" if smallest is None else f"`{smallest}` (side {smallest.side})"
        rows.append(
            [
                f"`{name}`",
                function.__doc__,
                ", ".join(laws) or "NONE",
                shrunk,
                seconds,
                f"{again} of {len(OTHER_SEEDS)}",
            ]
        )
    controls = []
    for name in ("qcd.testing:literal", "qcd:discover"):
        runs = [timed(partial(testing.check, name, seed=seed, time_limit=60)) for seed in (0, *OTHER_SEEDS)]
        passed, slowest = sum(report.passed for _, report in runs), max(seconds for seconds, _ in runs)
        controls.append(f"`{name}` passes on {passed} of {len(runs)} seeds, and the slowest run takes {slowest:.0f} s.")
    write_page(
        "faults",
        "Faults and the laws that catch them",
        "Each fault is the literal algorithm with one mistake, in `properties/faults.py`. The time is that of the "
        "whole default run, shrinking included. The last column counts the other seeds that catch it too.",
        table(["Fault", "Mistake", "Laws broken", "Smallest counterexample", "Seconds", "Other seeds"], rows),
        " ".join(["The right algorithms run in a process of their own, as they do under the command.", *controls]),
    )


if __name__ == "__main__":
    main()
