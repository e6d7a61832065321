"""The one regression, the one rule for choosing a model, and the one iteration."""
