"""Numba source of the sweep."""
