"""What --help shows: every option under a heading, and the values that it takes."""

import re
import subprocess
import sys

import pytest
import typer.main

import qcd
from qcd.cli.app import app
from qcd.datasets.export import FILE_NAMES
from qcd.datasets.families import FAMILIES
from qcd.datasets.stacked import LABELS
from qcd.formats.arrays.forms import FORMS
from qcd.sdp.cones import CONES
from qcd.sdp.robustness import ROBUSTNESS_NOISES
from qcd.tomography.counts.bits import BIT_ORDERS

COMMANDS = typer.main.get_command(app).commands


def flags_by_heading(text):
    parts = re.split(r"(?m)^(\S.*):$", text)[1:]
    return {heading: re.findall(r"(?m)^  (?:-h, )?(--[\w-]+)", body) for heading, body in zip(parts[::2], parts[1::2])}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_shown_once_under_its_heading(cli, name):
    text = cli(name, "--help").stdout
    groups = flags_by_heading(text)
    options = [each for each in COMMANDS[name].params if each.param_type_name == "option"]
    assert sorted(flag for flags in groups.values() for flag in flags) == sorted(
        ["--help", *(o.opts[0] for o in options)]
    )
    for option in options:
        assert option.opts[0] in groups[option.rich_help_panel or "Other options"]
    assert "--json" in groups["Output"]
    assert not re.search(r"--[\w-]+ (<str>|TEXT)|\bside \d", text)


@pytest.mark.parametrize(
    ("name", "flag", "choices"),
    [
        ("robustness", "--cone", CONES),
        ("robustness", "--noise", ROBUSTNESS_NOISES),
        ("discover", "--form", FORMS),
        ("discover", "--markov", ["tensor", "commuting", "cyclic"]),
        ("reconstruct", "--bit-order", BIT_ORDERS),
        ("export", "--format", [*FILE_NAMES, "hdf5"]),
        ("export", "--labels", LABELS),
    ],
)
def test_the_choices_shown_are_those_of_the_library(cli, name, flag, choices):
    assert set(re.search(rf"(?m)^  {flag} (\S+)", cli(name, "--help").stdout)[1].split("|")) == set(choices)


def test_generate_lists_every_family(cli):
    listed = re.search(r"(?s)--family (.*?)--parties", cli("generate", "--help").stdout)[1]
    assert set(FAMILIES) <= set(re.findall(r"\w+", listed))


def test_a_value_outside_the_choices_is_an_error_in_json_too(cli):
    qcd.save(qcd.generators.ocb().process, "w.npz")
    assert "tensor, commuting, cyclic" in cli.json("discover", "w.npz", "--markov", "other", status=2)["error"]


def test_no_summary_of_a_command_is_cut_short(cli):
    assert "..." not in cli("--help").stdout.split("Commands:")[1]


def test_the_help_of_a_command_loads_no_heavy_library():
    code = (
        "import sys; from qcd.cli.app import app; app(['robustness', '--help'], standalone_mode=False); "
        "print({'cvxpy', 'matplotlib', 'hypothesis', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1] == "set()"
