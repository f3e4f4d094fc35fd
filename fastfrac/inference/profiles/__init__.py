"""Fitting alpha and sigma to profiles, whose first state is unknown too."""
