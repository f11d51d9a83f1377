"""What `fit` maximises: log p(y), exactly or by Laplace's method or EP, with any weak priors."""
