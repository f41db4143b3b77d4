"""Sparse storage of a grid's nodes, solved levels, and interpolation between them."""
