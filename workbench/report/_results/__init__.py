"""The stored results: reading, merging and summarising them."""
