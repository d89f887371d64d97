"""Tomography counts, taken at fixed settings: their files, the linear estimate of the process, and tests on it."""
