"""Estimating the parameters of the equation from measurements."""
