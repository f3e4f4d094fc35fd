"""Functions of A on fields. `base` has the interface, and `choice` picks among the kinds behind it."""
