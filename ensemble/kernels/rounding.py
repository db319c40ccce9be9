"""The tolerance of a bin's edge. It stands alone so that settings can be checked without loading numba."""

ROUNDING = 1e-9  # a wavenumber this close below an edge lies on it
