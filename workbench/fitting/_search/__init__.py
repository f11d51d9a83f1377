"""Minimisers for a cost in a few parameters. They know nothing of problems."""
