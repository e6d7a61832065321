"""What every detector shares: framing, the training policy, status and stored models."""
