"""Solving on a set of tiles: kinds of node, values near the target, the order of work and the sweep."""
