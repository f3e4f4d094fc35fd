"""What the runs that take steps are made of."""
