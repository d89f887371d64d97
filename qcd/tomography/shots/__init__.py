"""Randomised shots: runs in which every party measures in a random basis and prepares a random state.

Those bases and states are the *settings*. They are drawn anew for every run, or for every *circuit*, which is a group
of runs with the same settings. Few runs then suffice to estimate the marginal of W on any two or three systems.

The data are in `table`, the states and bases in `frames`, and the simulator in `sampling`. `randomness` checks that the
settings were random. `effects` runs the statistical tests if every shot has settings of its own, and `circuit_effects`
runs them if the settings repeat, as on a device. `reconstruction` turns their findings into a verdict.
"""
