"""The classical algorithms in reference form. `fast_*` holds the vectorised twin of each."""
