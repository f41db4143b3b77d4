"""The car of problems/car.py by hj_reachability: ACCURACY NX NY NHEADING OUTPUT. It needs no patchy_mpi.

It prints the seconds of the solve, and saves the time at which the reachable tube takes in each node.
"""

import sys
import time

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

TURNING_RADIUS, TARGET_RADIUS = 0.5, 0.25
HORIZON = 3.5
"""The longest exact time among the compared nodes is 3.1."""


class Car(hj.ControlAndDisturbanceAffineDynamics):
    def open_loop_dynamics(self, state, time):
        return jnp.array([jnp.cos(state[2]), jnp.sin(state[2]), 0.0])

    def control_jacobian(self, state, time):
        return jnp.array([[0.0], [0.0], [1 / TURNING_RADIUS]])

    def disturbance_jacobian(self, state, time):
        return jnp.zeros((3, 1))


accuracy, *counts, output = sys.argv[1:]
box = hj.sets.Box(np.array([-2.0, -2.0, 0.0]), np.array([2.0, 2.0, 2 * np.pi]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, tuple(map(int, counts)), periodic_dims=2)
settings = hj.SolverSettings.with_accuracy(
    accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
)
car = Car("min", "max", hj.sets.Box(-jnp.ones(1), jnp.ones(1)), hj.sets.Box(jnp.zeros(1), jnp.zeros(1)))


@jax.jit
def arrival_times(horizon):
    """Each of the solver's own steps is searched for the levels that cross zero."""

    def step(state):
        now, levels, times = state
        later, lower = settings.time_integrator(settings, car, grid, now, levels, -horizon)
        crossing = -now + (now - later) * levels / (levels - lower)
        return later, lower, jnp.where(jnp.isinf(times) & (lower <= 0), crossing, times)

    gaps = jnp.linalg.norm(grid.states[..., :2], axis=-1) - TARGET_RADIUS
    start = jnp.zeros(()), gaps, jnp.where(gaps <= 0, 0.0, jnp.inf)
    return jax.lax.while_loop(lambda state: state[0] > -horizon, step, start)[2]


arrival_times(1e-6).block_until_ready()  # compiles
began = time.perf_counter()
values = np.asarray(arrival_times(HORIZON))
print(time.perf_counter() - began)
np.save(output, values)
