"""What follows from an estimate: marginals, predictions, residuals, and its plot."""
