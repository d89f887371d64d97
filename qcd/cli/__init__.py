"""The command line. Commands import what they need when they run, so that `qcd --help` stays quick."""

from qcd.cli.app import main

__all__ = ["main"]
