"""Numba source of the kernels. Imported only when the compile cache misses."""
