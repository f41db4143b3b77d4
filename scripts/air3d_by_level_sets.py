"""Air3D by hj_reachability, for benchmark_air3d.py: ACCURACY NX NY NHEADING. It needs no patchy_mpi."""

import json
import sys
import time

import hj_reachability as hj
import numpy as np

HORIZON = 2.8
"""Captures from the tip take long: at 2.0 it is still 0.2 short."""

accuracy, shape = sys.argv[1], tuple(map(int, sys.argv[2:]))
box = hj.sets.Box(np.array([-6.0, -10.0, 0.0]), np.array([20.0, 10.0, 2 * np.pi]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=2)
settings = hj.SolverSettings.with_accuracy(
    accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
)
dynamics, gaps = hj.systems.Air3d(), np.linalg.norm(grid.states[..., :2], axis=-1) - 5


def levels(horizon):
    return np.asarray(hj.step(settings, dynamics, grid, 0.0, gaps, -horizon, progress_bar=False))


levels(1e-6)  # compiles
began = time.perf_counter()
values = levels(HORIZON)
seconds = time.perf_counter() - began
head_on = values[:, shape[1] // 2, shape[2] // 2]
last = np.flatnonzero(head_on <= 0).max()
tip = np.interp(0, head_on[last : last + 2], np.asarray(grid.coordinate_vectors[0])[last : last + 2])
print(json.dumps({"seconds": seconds, "share": float((values <= 0).mean()), "tip": float(tip)}))
