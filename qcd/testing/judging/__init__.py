"""Judging an algorithm's answers by the conformance laws."""
