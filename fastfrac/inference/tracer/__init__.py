"""Tracer tests on a line: a point release or an inlet, and the choice among models of the transport."""
