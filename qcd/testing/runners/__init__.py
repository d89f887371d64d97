"""Calling an algorithm: in this Python process, in another one, or as an external command."""
