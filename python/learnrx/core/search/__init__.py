"""The classical algorithms. Each is written plainly, and `fast_*` holds its vector twin."""
