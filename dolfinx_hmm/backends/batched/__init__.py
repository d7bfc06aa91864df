"""The default backend: one symbolic factorization, and cells side by side in SIMD lanes."""
