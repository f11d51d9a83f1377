"""Reference posteriors: pooling two runs into one, and keeping them in a file."""
