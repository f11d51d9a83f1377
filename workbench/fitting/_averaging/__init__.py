"""States averaged over the posterior of the parameters."""
