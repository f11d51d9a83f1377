"""The catalogue of tasks. An experiment is a choice of these, and of the rows to run on them."""
