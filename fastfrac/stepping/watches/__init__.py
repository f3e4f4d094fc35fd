"""Checks that are shown a run as it goes, and warn. None changes the run, or calls its source or reaction."""
