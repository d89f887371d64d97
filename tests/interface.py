"""Describe the public interface of the qcd that is on the path, as a sorted list of facts.

To pin a release, run `python tests/interface.py > tests/interfaces/COMMIT.txt` with that release on the path.
"""

import contextlib
import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import typer.main
from typer.testing import CliRunner

import qcd
from qcd.cli.app import app

COMMANDS = [
    "demo",
    "discover chain.npz",
    "discover comb.npz --nearest",
    "discover absent.npz",
    "convert chain.npz other.mat --nearest",
    "simulate comb.npz --out counts.csv --shots 500",
    "reconstruct counts.csv --resamples 20",
    "decompose mixture.npz --ranges --out terms",
    "decompose ocb.npz",
    "robustness ocb.npz --witness witness.npz",
    "witness ocb.npz witness.npz",
    "check builtins:max --examples 1 --laws layers",
    "generate --out set --count 2 --jobs 1 --dry-run",
    "generate --out set --count 2 --jobs 1",
    "verify set",
    "export set --out copy",
    "score set qcd:discover",
]


def describe():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        facts = {*names(), *result_fields(), *flags(), *json_keys(), *replay_names()}
    return sorted(facts)


def names():
    for module in (qcd, qcd.generators, qcd.testing, qcd.datasets, qcd.tomography):
        for name in module.__all__:
            value, label = getattr(module, name), f"{module.__name__}.{name}"
            yield f"name {label}"
            if inspect.isclass(value):
                yield from members(label, value)
            if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
                yield from arguments(label, value)
    yield from (f"law {law}" for law in qcd.testing.LAWS)


def arguments(label, function):
    """As in `call qcd.discover(process, tol=, *, markov=)`, where = marks a default and * the start of keywords."""
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.kind is parameter.VAR_KEYWORD:
            words.append("**")
        elif parameter.name != "self":
            words.append(parameter.name if parameter.default is parameter.empty else f"{parameter.name}=")
    yield f"call {label}({', '.join(words)})"


def members(label, kind):
    inherited = {name for base in (tuple, Exception) if issubclass(kind, base) for name in dir(base)}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in {*dir(kind), *fields} - inherited:
        if not name.startswith("_"):
            yield f"member {label}.{name}"
            if inspect.isfunction(member := getattr(kind, name, None)) or inspect.ismethod(member):
                yield from arguments(f"{label}.{name}", member)


def result_fields():
    """The results whose types have no public name."""
    generators = qcd.generators
    comb = generators.memory_chain(2, seed=0).process
    hidden, decomposition = qcd.hidden_causes(comb), qcd.decompose(generators.random_mixture(2, seed=0).process)
    robustness = qcd.robustness(generators.ocb().process)
    dataset = qcd.datasets.generate({"suite": [{"family": "comb", "count": 1}]}, "one", jobs=1)
    results = {
        "hidden_causes": hidden,
        "hidden_causes.nodes": hidden.nodes[0],
        "discover.decisions": hidden.discovery.decisions[0],
        "discover.validity": hidden.discovery.validity,
        "memory": qcd.memory(comb),
        "nearest": qcd.nearest(comb),
        "decompose": decomposition,
        "decompose.terms": decomposition.terms[0],
        "robustness": robustness,
        "robustness.cone": robustness.cone,
        "reconstruct.tests": qcd.reconstruct(qcd.tomography.simulate_counts(comb, 100, seed=0), resamples=0).tests[0],
        "Dims.parties": comb.dims.parties[0],
        "Dataset.entry": dataset[0],
        "score": qcd.datasets.score(dataset),
    }
    for label, result in results.items():
        yield from members(f"result of {label}", type(result))


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        positional = [each for each in command.params if each.param_type_name == "argument"]
        words = [each.name if each.required else f"{each.name}=" for each in positional]
        words.append("*")
        for option in (each for each in command.params if each.param_type_name == "option"):
            words += [flag if option.required else f"{flag}=" for flag in (*option.opts, *option.secondary_opts)]
        yield f"call qcd {name}({', '.join(words)})"


def json_keys():
    generators = qcd.generators
    cases = {
        "chain": generators.causal_model("2:2x2,2:1", [(1, 1, 2)], seed=0),
        "comb": generators.memory_chain(2, seed=0),
        "mixture": generators.random_mixture(2, chains=True, seed=0),
        "ocb": generators.ocb(),
    }
    for name, case in cases.items():
        qcd.save(case.dense, Path(f"{name}.npz"))
    for command in COMMANDS:
        data = json.loads(CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False).stdout)
        yield from (f"key qcd {command.split()[0]} {path}" for path in key_paths(data, 1 if command == "demo" else 4))


def key_paths(data, depth):
    if isinstance(data, list):
        for item in data:
            yield from key_paths(item, depth)
    elif isinstance(data, dict) and depth:
        for key, value in data.items():
            if key.startswith("baseline:"):
                continue  # they have the keys of any other algorithm
            yield key
            if key not in ("coverage", "confusion"):  # whose keys are values that happened to be drawn
                yield from (f"{key}/{path}" for path in key_paths(value, depth - 1))


def replay_names():
    """A saved replay command names a function by its module, so that module must keep it."""
    for function in (qcd.discover, qcd.testing.fast, qcd.testing.literal):
        yield f"replay {function.__module__}:{function.__qualname__}"


if __name__ == "__main__":
    print(*describe(), sep="\n")
