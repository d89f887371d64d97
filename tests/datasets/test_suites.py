"""Datasets that tell algorithms apart: the challenge, matched families, terms and shots."""

import json
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import qcd
from properties import oracles
from properties.faults import FAULTS
from qcd import datasets, testing
from qcd.datasets.metrics import Marks
from qcd.testing.runners.running import AlgorithmCall, call

# These give the right answer on every exact array in the plain layout.
RIGHT_ON_EXACT_ARRAYS = {"NoRoomForNoise", "NormalisesInPlace", "ReadsMemoryInOrder", "KeepsTheNumberType"}
NEED_A_RUN_OF_CALLS = {"CachesByRoundedEntries", "CachesByTheEntriesAlone", "EmptiesItsCachedAnswer"}


def drawn(suite, count=6):
    return [plan.draw()[0] for plan in datasets.Recipe.of({"suite": [{**suite, "count": count}]}).plans()]


def verdict_shares(dataset):
    tables = datasets.score(dataset).tables
    return [tables[f"baseline: {name}"]["overall"]["verdict"]["value"] for name in ("majority", "cheap features")]


@pytest.mark.long
def test_right_algorithms_lose_no_case_of_the_challenge_and_every_wrong_one_loses_some():
    cases = sorted((plan.draw()[0] for plan in datasets.Recipe.of("challenge").plans()), key=lambda c: c.dims.side)
    assert (1400 < len(cases) < 1600, cases[-1].dims.side, {case.noise for case in cases}) == (True, 256, {0})

    def is_always_right(function):
        attempts = ((call(function, AlgorithmCall(case.matrix, case.dims)), case) for case in cases)
        return all(Marks.of(attempt, case, is_exact=True).correct for attempt, case in attempts)

    assert is_always_right(testing.fast)
    assert is_always_right(testing.literal)
    with warnings.catch_warnings(action="ignore"):
        faults = {name: function for name, function in FAULTS.items() if name not in NEED_A_RUN_OF_CALLS}
        assert {name for name, function in faults.items() if is_always_right(function)} == RIGHT_ON_EXACT_ARRAYS


def test_a_recipe_is_found_by_name_and_count_keeps_its_first_cases(cli):
    cli("generate", "hard", "--count", 1, "--out", "hard", "--jobs", 1)
    cli("generate", "hard", "--count", 1, "--out", "hard", "--jobs", 1)  # the folder has the recipe's name
    firsts = [plan.id for plan in datasets.Recipe.of("hard").plans() if plan.index == 0]
    assert [entry.id for entry in datasets.Dataset("hard")] == firsts
    assert "recipes are challenge, combs" in cli.error("generate", "chalenge", "--out", "x")
    assert "not both" in cli.error("generate", "hard", "--parties", 2, "--out", "x")


@pytest.mark.parametrize(
    "suite",
    [
        {"family": "markovian", "kind": ["identity", "unitary", "xor"]},
        {"family": "comb", "memory": ["quantum", "classical", "initial"]},
        {"family": "mixture", "cyclic": [False, True], "padded": 1, "real": True},
        {"family": "unordered"},
        {"family": "textbook", "comb": ["ghz", "skip", "secret-sharing"]},
    ],
    ids=lambda suite: suite["family"],
)
def test_matching_sets_the_purity_and_the_rank_and_keeps_the_truth(suite):
    for case in drawn({**suite, "purity": 1.1}):
        values = np.linalg.eigvalsh(case.matrix)
        assert (len(values) * (values @ values) / values.sum() ** 2, values[0] > 1e-9) == (pytest.approx(1.1), True)
        oracles.assert_valid(case.matrix, case.dims)
        assert Marks.of(call(testing.literal, AlgorithmCall(case.matrix, case.dims)), case, is_exact=True).correct
        if case.truth.terms:
            assert np.allclose(sum(term.weight * term.case.matrix for term in case.truth.terms), case.matrix)
        if case.truth.mechanisms:
            channels = [channel for channel in case.truth.mechanisms.values() if channel.targets]
            assert np.allclose(qcd.Network(channels, case.dims).matrix, case.matrix)


@pytest.mark.long
def test_cheap_features_tell_the_families_apart_unless_they_are_matched(cli):
    flags = ("generate", "--family", "markovian,comb", "--padded", 1, "--count", 80, "--jobs", 1)
    cli(*flags, "--out", "matched")
    cli(*flags, "--out", "plain", "--no-match")
    assert verdict_shares("matched") == [0.5, pytest.approx(0.5, abs=0.05)]
    assert verdict_shares("plain")[1] > 0.8
    checksums = datasets.Dataset("plain").manifest["checksums"]
    assert cli.json(*flags, "--out", "plain")["checksums"] == checksums  # an unmatched set is still resumed


def test_the_dimensions_of_a_sector_suite_do_not_depend_on_its_verdict():
    from qcd.generators.random_sectors import random_sector_model

    for seed in range(10):
        cases = [
            random_sector_model(3, verdict=verdict, base="markovian", max_side=64, seed=np.random.default_rng(seed))
            for verdict in ("markovian", "ordered", "unordered")
        ]
        assert len({case.dims for case in cases}) == 1
        found = [testing.literal(case.matrix, case.dims.to_list())["verdict"] for case in cases]
        assert found == [case.truth.verdict for case in cases] == ["markovian", "ordered", "unordered"]


def test_rounding_is_a_kind_of_noise():
    case = qcd.generators.random_model(3, dims="2:2,2:2,2:2", seed=0)
    rounded = qcd.generators.add_noise(case, 5e-4, "rounding").matrix
    assert np.allclose(rounded, rounded.round(5), rtol=0, atol=1e-15)
    assert oracles.distance(rounded, case.matrix) <= 5e-4 < oracles.distance(case.matrix.round(4), case.matrix)


@pytest.mark.long
def test_no_fixed_tolerance_comes_near_auto_on_the_noise_sweep():
    cases = [plan.draw()[0] for plan in datasets.Recipe.of("noise-sweep").shrunk(2).plans()]

    def share(tol):
        attempts = [call(lambda m, d: testing.fast(m, d, tol), AlgorithmCall(case.matrix, case.dims)) for case in cases]
        return np.mean([Marks.of(attempt, case).correct for attempt, case in zip(attempts, cases)])

    assert max(map(share, [2e-6, 2e-5, 2e-4, 2e-3, 2e-2, 0.11])) < share("auto") - 0.2


def test_the_terms_of_a_mixture_are_scored(tmp_path):
    dataset = datasets.generate({"suite": [{"family": "mixture", "chains": True, "count": 3}]}, tmp_path / "s", jobs=1)
    answers = {}
    for entry in dataset:
        terms = [{"arrows": list(map(list, term.case.truth.arrows))} for term in entry.case.truth.terms]
        answers[entry.id] = {"verdict": "unordered", "terms": terms[::-1]}
    answers[dataset[0].id]["terms"].pop()
    del answers[dataset[1].id]["terms"]
    (tmp_path / "mine.json").write_text(json.dumps(answers))
    for _ in range(2):  # the second time from the journal
        algorithms = ["qcd:decompose", "qcd:discover"]
        tables = datasets.score(dataset, algorithms, answers=[tmp_path / "mine.json"], journal=tmp_path).tables
        terms = [tables[name]["overall"]["terms"] for name in (*algorithms, "mine.json")]
        assert (terms[0]["value"], terms[1], terms[2]["value"]) == (1, None, pytest.approx(1 / 3))


def test_the_report_names_the_kinds_of_case_that_an_algorithm_loses(cli):
    suite = {"family": "sector", "count": 3, "sweep": {"part": ["real", "imaginary"]}, "parties": 2, "max_side": 4}
    datasets.generate({"suite": [suite]}, "set", jobs=1)
    name = "properties.faults:MarkovTestOnRealParts"
    assert "3 of 3 cases in the suite “sector part=imaginary”\n" in cli("score", "set", name).stdout
    losses = json.loads(Path("qcd-report/report.json").read_text())["algorithms"][name]["losses"]
    assert {"by": "tag", "kind": "imaginary-term", "lost": 3, "cases": 3} in losses
    assert "tag imaginary-term" in Path("qcd-report/report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def with_shots(tmp_path_factory):
    common = {"count": 2, "rank": 2, "sweep": {"shots": [40, 20_000]}}
    suites = [
        {"family": "markovian", "parties": 12, "max_parents": 1, "network": True, **common},
        {"family": "mixture", "parties": 2, "chains": True, **common},
    ]
    return datasets.generate({"suite": suites}, tmp_path_factory.mktemp("shots"), jobs=1)


@pytest.mark.long
def test_functions_are_scored_on_the_shots_alone(with_shots, cli):
    def given(shots, dims):
        raise ValueError(" ".join(f"{key} {type(value).__name__}" for key, value in shots.items()))

    scores = datasets.score(with_shots, {"ours": "qcd:reconstruct", "given": given})
    few, many = scores.tables["ours"]["by_shots"]
    assert (few["group"], few["correct"]["value"], many["group"]) == (40, 0, 20_000)
    assert many["correct"]["value"] >= 0.75
    assert scores.outcomes["given"][0].attempt.error.endswith("prepared ndarray measured ndarray")
    assert "Accuracy against shots" in qcd.write_report(scores, "report").read_text(encoding="utf-8")


def test_a_command_gets_the_shots_as_bytes(with_shots, tmp_path):
    (tmp_path / "echo.py").write_text(
        "import json, sys\nprint('ready', flush=True)\nfor line in sys.stdin:\n"
        "    case = json.loads(line)\n"
        "    print(json.dumps({'error': open(case['file'], 'rb').read()[-case['shots']:].hex()}), flush=True)\n"
    )
    command = testing.Command(shlex.join([sys.executable, str(tmp_path / "echo.py")]))
    outcome = datasets.score(with_shots, {"echo": command}).outcomes["echo"][0]
    assert list(bytes.fromhex(outcome.attempt.error)) == outcome.entry.shots.measured[:, -1].tolist()


def test_a_set_of_shots_is_repaired_and_exported_without_its_processes(with_shots, tmp_path):
    entry, table = with_shots[0], with_shots.manifest["checksums"]
    assert all(
        np.array_equal(a.choi, b.choi)
        for a, b in zip(entry.process.channels, with_shots.remake(entry.id).process.channels)
    )
    entry.path("inputs").unlink()
    assert datasets.generate(with_shots.recipe, with_shots.folder, jobs=1).manifest["checksums"] == table
    blind = datasets.Dataset(datasets.export(with_shots, tmp_path / "blind", blind=True))
    assert np.array_equal(blind[entry.id].shots.measured, entry.shots.measured)
    with pytest.raises(qcd.InputError, match="blind"):
        _ = blind[entry.id].process
    stored = scipy.io.loadmat(datasets.export(with_shots, tmp_path / "mat", format="mat") / f"inputs/{entry.id}.mat")
    assert np.array_equal(stored["prepared"], entry.shots.prepared)
    with pytest.raises(qcd.InputError, match="cannot hold shots"):
        datasets.export(with_shots, tmp_path / "dat", format="dat")


@pytest.mark.parametrize(
    ("suite", "cause"),
    [
        ({"family": "comb", "purity": 1}, "above 1"),
        ({"family": "comb", "parties": 2, "purity": 1e6}, "could be given the purity"),
        ({"family": "comb", "purity": 1.1, "network": True}, "does not go with network"),
        ({"family": "comb", "shots": 100, "noise": 0.1}, "only noise they go with"),
        ({"family": "sector", "verdict": "unordered"}, "always ordered"),
        ({"family": "sector", "signal_to_noise": 3}, "needs a noise"),
        ({"family": "sector", "part": "imaginary", "real": True}, "no imaginary term"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(suite, cause):
    with pytest.raises(qcd.InputError, match=cause):
        drawn(suite, 1)
