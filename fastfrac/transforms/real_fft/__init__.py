"""The routes for a line without the kernel: its points are reordered so that one real FFT gives its modes."""
