"""Advancing in time: the problem and its options, methods, schedules, and the control of errors."""
