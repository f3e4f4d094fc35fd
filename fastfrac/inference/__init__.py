"""Estimating the parameters of the equation from measurements.

The files here fit any model to any measurements. A `Model` gives values at the data through `Sensors`, `Parameters`
turns it into numbers and back, `search` finds the least `Misfit`, and a `Calibrator` assesses it.

profiles/  whole profiles, with the first state fitted too
tracer/    a release or an inlet on a line, mostly without a grid; and the choice among models
"""
