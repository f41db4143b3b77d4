"""From Python functions to cached machine code. A warm run never imports numba."""
