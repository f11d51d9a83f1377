"""Each plot as a function of the stored results, and their layout in a report."""
