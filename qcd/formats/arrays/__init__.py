"""Choosing one array of a file, and rearranging it into a process matrix."""
