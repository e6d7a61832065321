"""The channel-dependent step: models of p(sample | branch), their fits, and their fast forms."""
