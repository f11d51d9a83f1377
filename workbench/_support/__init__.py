"""The ground floor: errors, argument checks, and the plumbing of files and screens."""
