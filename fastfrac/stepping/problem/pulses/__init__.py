"""Finding the pulses, jumps and corners of the forcing, so that no step passes over one."""
