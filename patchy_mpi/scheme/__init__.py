"""The semi-Lagrangian discretisation, on a sparse set of tiles."""
