"""What the machine and the caller give: threads, ranks, memory, signals, and arguments to check."""
