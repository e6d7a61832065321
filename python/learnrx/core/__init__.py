"""NumPy in, NumPy out: the detectors and channels without a flowgraph."""
