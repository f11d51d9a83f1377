"""Numerical pieces that the model classes and the methods share. Nothing here is public."""
