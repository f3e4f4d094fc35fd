"""Checking a fast run against the dense side, plain time loops, and a more careful run."""
