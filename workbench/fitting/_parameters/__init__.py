"""What is free: named parameters as one vector, and whether the data can tell them apart."""
