"""Numba source for work on tiles and graphs."""
