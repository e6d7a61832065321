"""Fitting a model to weighted examples, iterating that on posteriors, and when to do either."""
