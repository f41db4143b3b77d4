"""Gridded data: reading it, fitting it to a domain and sampling it."""
