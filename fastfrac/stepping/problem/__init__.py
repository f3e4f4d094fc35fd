"""What is to be solved, checked once: the options, the first state, the source, the reaction and the wall data."""
