"""The patchy semi-Lagrangian solver."""
