"""The learnrx command."""
