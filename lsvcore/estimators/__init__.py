"""Estimators of the conditional expectation E[Y | X = x] from a sample.

`base` has the signature that a calibration calls, and `features` the linear algebra of the two
ridge fits. `printed` solves the paper's equation naively. `general`
is for any dimension and any kernel, in plain NumPy.

It may import `engine` and `common`.
"""
