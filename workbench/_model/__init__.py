"""What every method reads and returns: the problem, its state-space view, and the estimate."""
