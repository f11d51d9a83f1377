"""What every format is read into: named columns, and what their cells mean."""
