"""Where solves run: the backends, their processes, and the timing of one solve."""
