"""The optimal control at a point, and trajectories."""
