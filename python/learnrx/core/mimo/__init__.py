"""Multiuser detection: DeepSIC and its classical peers."""
