"""The noise of a process: how it is described, how it is read from the entries, and how much is allowed for."""
