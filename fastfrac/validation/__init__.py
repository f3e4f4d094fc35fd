"""Checking a fast run against the dense side, and against a more careful run."""
