"""Processes and channels: dense matrices and networks, the Born rule, validity, noise and the nearest process."""
