"""What per-symbol loops are written with: Numba's decorators, and SIMD vectors."""
