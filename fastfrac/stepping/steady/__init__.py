"""Steady states: one solve if the equation is linear, and otherwise Newton's method."""
