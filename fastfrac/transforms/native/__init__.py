"""The routes through the compiled kernel."""
