"""Rival estimators, one method a file. A file dropped here is found without further wiring."""
