"""Solving u' = A u + source + reaction."""
