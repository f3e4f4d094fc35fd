"""Advancing in time. Each folder imports only those before it.

algebra/     functions of A on fields; it knows nothing of time
methods/     the formula of one step, and of its error
problem/     what is to be solved, checked once
safeguards/  each watches a run, and warns or stops it
runs/        the loops, and the table that picks among them
steady/      steady states
"""
