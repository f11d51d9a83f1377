"""From an experiment and what the user asks of it, to the scenarios and rows that are run."""
