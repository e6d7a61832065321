"""Decoding one payload: front end, likelihood, search and tracking, fused in a kernel."""
