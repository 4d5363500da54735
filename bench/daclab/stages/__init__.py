"""The steps of a measurement. Each has a procedure, which reads, and an estimator, which fits."""
