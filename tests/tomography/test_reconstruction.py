"""From counts to a verdict: the levels of the tests, the intervals, the warnings and the printed result."""

import numpy as np
import pytest
import scipy.stats

import qcd
from properties import oracles
from qcd import generators as g
from qcd.discovery.judges.sector_tests import Test
from qcd.support.nulls import ChiSquares
from qcd.tomography import Counts, load_counts, save_counts, simulate_counts, simulate_shots
from qcd.tomography.counts import misfit
from qcd.tomography.shots.judge import ShotJudge
from tests.textbook import PAULIS, coin, rotation, wire

CHAIN = "1:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)]


@pytest.mark.parametrize("weights", [np.ones(1), np.ones(9), np.geomspace(1e-3, 1, 30)])
def test_the_tail_probability_against_simulation(weights):
    samples = np.random.default_rng(0).chisquare(1, (200_000, len(weights))) @ weights
    for p in (0.9, 0.5, 0.05, 0.005):
        assert ChiSquares(weights).tail(np.quantile(samples, 1 - p)) == pytest.approx(p, rel=0.1)
    assert ChiSquares(weights).tail(weights.sum()) == pytest.approx(np.mean(samples > weights.sum()), abs=0.02)


@pytest.mark.long
def test_a_five_percent_test_rejects_two_to_eight_percent():
    """Generic, near-unitary and unitary chains in turn. The p-values of the fit are uniform too."""
    rng, rejected, fits = np.random.default_rng(0), 0, []
    for run in range(402):
        unitary, generic = (
            g.causal_model(*CHAIN, kind=kind, seed=rng).process.channels for kind in ("unitary", "generic")
        )
        share = (1, 0.01, 0)[run % 3]
        channels = [
            qcd.Channel((1 - share) * u.choi + share * n.choi, u.sources, u.targets) for u, n in zip(unitary, generic)
        ]
        result = qcd.reconstruct(simulate_counts(qcd.Network(channels, CHAIN[0]), 2000, seed=rng), resamples=0)
        rejected += result.discovery.verdict != "markovian"
        fits.append(next(test.p for test in result.tests if test.hypothesis == "the counts fit a linear process"))
    assert 0.02 <= rejected / 402 <= 0.08
    assert scipy.stats.kstest(fits, "uniform").pvalue > 1e-3


@pytest.mark.long
def test_false_arrows_are_as_rare_as_the_level_allows():
    rng = np.random.default_rng(0)
    draws = (simulate_counts(g.causal_model(CHAIN[0], [], seed=rng).process, 200, seed=rng) for _ in range(150))
    assert 5 <= sum(bool(qcd.reconstruct(counts, 0.1, resamples=0).discovery.influences) for counts in draws) <= 26


def test_memory_is_found_with_intervals_around_its_true_amount():
    process = g.memory_chain(3, first_input=1, shuffle=False, seed=3).process
    result, true = qcd.reconstruct(simulate_counts(process, 8000, seed=0), resamples=60), qcd.memory(process)
    assert (result.discovery.verdict, result.warnings) == ("ordered", ())
    for name, (low, high) in result.intervals.items():
        assert 0 < low <= getattr(true, name) <= high < 1.5 * getattr(true, name)
    assert oracles.comb_defect(result.process.matrix, process.dims, [1, 2, 3]) < 1e-10


@pytest.mark.long
@pytest.mark.parametrize(
    "process",
    [coin(PAULIS["1"], PAULIS["Z"]), g.white_noise(coin(rotation(0.3), rotation(-0.3)), 0.03)],
    ids=["1 or Z", "rotation"],
)
def test_intervals_cover_on_the_boundary(process):
    true, rng = qcd.memory(process), np.random.default_rng(0)
    assert true.negativity < 1e-9  # a mixture of products
    results = [qcd.reconstruct(simulate_counts(process, 2000, seed=rng), resamples=20, seed=rng) for _ in range(25)]
    for name in ("relative_entropy", "negativity"):
        assert sum(r.intervals[name][0] <= getattr(true, name) <= r.intervals[name][1] for r in results) >= 23
    assert all("as after a faulty reset" in str(r) for r in results if r.memory.detected)


def test_a_reset_that_depends_on_the_outcome_looks_like_memory_and_the_result_says_so():
    counts = simulate_counts(g.causal_model(*CHAIN, kind="unitary", seed=0).process, 4000, seed=0)
    table = {}
    for (first, middle, last), clicks in counts.table.items():
        flipped = counts.table[first, middle[:-1] + {"p": "m", "m": "p"}[middle[-1]], last]
        table[first, middle, last] = np.stack([clicks[:, 0], np.rint(0.8 * clicks[:, 1] + 0.2 * flipped[:, 1])], axis=1)
    result = qcd.reconstruct(Counts(counts.dims, table), resamples=0)
    assert result.discovery.verdict == "ordered"
    assert "looks the same as memory" in result.to_dict()["notes"][0]


def test_memory_against_a_known_order(cli):
    skipping = qcd.Network([wire("1o", "3i"), qcd.Channel.from_state([1, 0], {"2i": 2})], CHAIN[0])
    for process, entropy, negativity in ((coin(*PAULIS.values()), np.log(4), 0), (skipping, np.log(4), 0.5)):
        save_counts(simulate_counts(process, 4000, seed=0), "c.csv")
        result = cli.json("reconstruct", "c.csv", "--order", "1,2,3", "--resamples", 40)
        assert result["memory"]["detected"]
        for name, true in (("relative_entropy", entropy), ("negativity", negativity)):
            low, high = result[f"{name}_interval"]
            assert true - 0.2 < low <= true <= high < true + 0.2
    assert (
        "contradict the order" in cli.json("reconstruct", "c.csv", "--order", "3,2,1", "--resamples", 0)["warnings"][0]
    )


def test_a_saved_estimate_gets_the_verdict_of_its_counts(cli):
    for case in (g.causal_model(*CHAIN, seed=0), g.memory_chain(3, first_input=1, strength=0.3, seed=0)):
        save_counts(simulate_counts(case.process, 4000, seed=0), "c.csv")
        found = cli.json("reconstruct", "c.csv", "--out", "w.npz", "--linear", "l.mat", "--alpha", 0.001)["discovery"]
        assert found["verdict"] == case.truth.verdict
        for name in ("w.npz", "l.mat"):
            again = cli.json("discover", name)
            assert all(again[key] == found[key] for key in ("verdict", "layers", "arrows", "open", "uncertainty"))


def test_an_unordered_process():
    result = qcd.reconstruct(simulate_counts(g.ocb().process, 500, seed=0))
    assert (result.discovery.verdict, result.memory, result.intervals) == ("unordered", None, None)


def test_counts_that_no_process_explains_get_a_warning():
    counts = simulate_counts(g.causal_model(*CHAIN, seed=0).process, 2000, seed=0)
    drifted = {key: table[:, ::-1] if key[2] == "x" else table for key, table in counts.table.items()}
    assert "fit no process" in qcd.reconstruct(Counts(counts.dims, drifted), resamples=0).warnings[0]
    impossible = Counts("2:1", {(basis,): [990, 10] for basis in "xyz"})
    assert "a positive process" in qcd.reconstruct(impossible, resamples=0).warnings[0]


def test_the_warning_of_a_misfit_does_not_rest_on_the_wording_of_the_hypothesis(monkeypatch):
    impossible = Counts("2:1", {(basis,): [990, 10] for basis in "xyz"})
    expected = qcd.reconstruct(impossible, resamples=0).warnings

    class Reworded(Test):
        def __init__(self, hypothesis, *rest):
            super().__init__("other words", *rest)

    monkeypatch.setattr(misfit, "Test", Reworded)
    result = qcd.reconstruct(impossible, resamples=0)
    assert result.tests[-1].hypothesis == "other words"
    assert result.warnings == expected != ()


def test_a_summary_does_not_rest_on_the_labels_or_places_of_rows_in_other_summaries(monkeypatch):
    chain = g.causal_model(*CHAIN, seed=0).process
    ordered = qcd.reconstruct(simulate_counts(chain, 500, seed=0), order=[1, 2, 3], resamples=0)
    unordered = qcd.reconstruct(simulate_counts(g.ocb().process, 500, seed=0))
    results = [ordered, unordered, qcd.reconstruct(simulate_shots(chain, 2000, seed=0))]
    expected = [result.summary() for result in results]
    for part in (ordered.discovery, ordered.memory, unordered.mixture):
        monkeypatch.setattr(type(part), "summary", lambda self: ("Other words", [("Other label", ["other words"])]))
    assert [result.summary() for result in results] == expected


def test_the_warnings_of_shots_do_not_rest_on_their_place_among_those_of_the_discovery(monkeypatch):
    shots = simulate_shots(g.causal_model(*CHAIN, seed=0).process, 120, seed=0)
    expected, measure = qcd.reconstruct(shots).warnings, ShotJudge.measure

    def with_warnings_reversed(judge, findings):
        measured = measure(judge, findings)
        return measured._replace(warnings=measured.warnings[::-1])

    monkeypatch.setattr(ShotJudge, "measure", with_warnings_reversed)
    assert qcd.reconstruct(shots).warnings == expected != ()


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (lambda key: key[2] != "y", "the measurements of party 3 span 3 of 4 dimensions"),
        (lambda key: key[0][0] == "z", "the preparations of party 1 span 2 of 4 dimensions"),
        (lambda key: (key[1][0], key[2]) != ("x", "y"), "the inputs of parties 2 and 3.*never run together"),
    ],
)
def test_incomplete_settings_say_what_is_missing(keep, message):
    counts = simulate_counts(g.causal_model(*CHAIN, seed=0).process, 50, seed=0)
    with pytest.raises(qcd.InputError, match=f"not informationally complete.*{message}"):
        qcd.reconstruct(Counts(counts.dims, {key: table for key, table in counts.table.items() if keep(key)}))


def test_a_table_with_instruments_of_ones_own(cli):
    case = g.causal_model("2:2,3:1", [(1, 1, 2)], seed=0)
    own = [{f"i{k}": g.random_instrument(2, 2, 3, seed=k) for k in range(12)}, {}]
    counts = simulate_counts(case.process, 10**7, instruments=own, seed=0)
    save_counts(counts, "run.csv")
    assert {k: v.tolist() for k, v in load_counts("run.csv").table.items()} == {
        k: v.tolist() for k, v in counts.table.items()
    }
    result = cli.json(
        "reconstruct", "run.csv", "--out", "w.npz", "--linear", "l.npz", "--alpha", 0.001, "--plot", "g.svg"
    )
    assert result["discovery"]["arrows"] == [{"source": 1, "subsystem": 1, "target": 2}]
    assert result["relative_entropy_interval"][0] == 0
    assert oracles.distance(qcd.load("w.npz").matrix, case.matrix) < 0.02
    assert "overwrite the input" in cli.error("reconstruct", "run.csv", "--out", "run.csv")
    with pytest.raises(qcd.InputError, match="trace-preserving"):
        Counts("2:1", {}, [{"half": [np.eye(2) / 2]}])


TABLE = "setting_1,outcome_1,count\nx,0,60\nx,1,40\ny,0,50\ny,1,50\nz,0,100\n"


@pytest.mark.parametrize(
    "content",
    [
        TABLE.replace(",", ";").replace("\n", "\r\n\r\n"),
        "Run of Monday\n" + TABLE.replace(",", "\t").upper(),
        TABLE.replace("x,0,60", "x,0,25\nx,0,3.50e+01"),
        "Count,note,Outcome 1,Setting 1\n60,a,0,x\n40,b,1,x\n50,,0,y\n50,,1,y\n100,,0,z",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "c.csv").write_text(content, encoding="utf-16")
    table = load_counts(tmp_path / "c.csv", "2:1").table
    assert {key[0].lower(): row.tolist() for key, row in table.items()} == {"x": [60, 40], "y": [50, 50], "z": [100, 0]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("c.csv", TABLE.replace("60", "-60"), "line 2: '-60' is not a whole number"),
        ("c.csv", TABLE.replace("60", "6.000"), "ambiguous"),
        ("c.csv", TABLE.replace("60", "6,000"), "ragged"),
        ("c.csv", TABLE.replace("x,1", "x,2"), "outcomes 0 to 1"),
        ("c.csv", TABLE.replace("y,", "w,"), "no instrument 'w'"),
        ("c.csv", TABLE[:-5], "truncated"),
        ("c.csv", TABLE.replace("100", "1"), "two or more shots"),
        ("c.csv", "x,0,60\n", "no header"),
        ("c.json", '{"a": {}, "b": {}}', "--var: a; b"),
        ("c.json", '{"a": {"xp,x": {"00": 1}}}', "prep1,basis1"),
        ("c.json", '{"a": {"xp,x,xp,x": {"00": 0.5}}}', "whole numbers"),
        ("c.json", '{"a": {"xp,x,xp,x": {"00": 1, "00": 2}}}', "twice"),
        ("c.json", '{"a": {', "truncated"),
    ],
)
def test_bad_counts_name_the_cause(cli, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    assert message in cli.error("reconstruct", name, *(["--dims", "2:1"] if name == "c.csv" else []))
