"""The ways to advance in time. `launch` has the table that picks one, and joins it with its safeguards."""
