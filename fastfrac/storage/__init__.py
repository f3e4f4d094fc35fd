"""Keeping runs on disk: result files, and the checkpoints from which a killed run goes on."""
