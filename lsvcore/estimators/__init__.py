"""Estimators of the conditional expectation E[Y | X = x] from a sample."""
