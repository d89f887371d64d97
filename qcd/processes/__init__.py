"""Channels and processes: the Born rule, validity, uncertainty and the nearest process."""
