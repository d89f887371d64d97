"""Taking data on a device: the circuits to run, and the reading of their results."""
