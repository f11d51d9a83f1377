"""Seeded simulators that return a problem with its true states, one family a file."""
