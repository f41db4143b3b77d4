"""Zermelo's problem with two more controls, under which the boat moves exactly along the second axis."""

import dataclasses
import math

import numpy as np

from patchy_mpi.problem.builtin import zermelo
from patchy_mpi.problem.controls import samples

SPEED, CURRENT = 2.1, 2.0

boat = zermelo(SPEED, CURRENT)
upstream = -CURRENT / SPEED
across = math.sqrt(1 - upstream**2)
controls = np.vstack([samples(boat.controls), [upstream, across], [upstream, -across]])
problem = dataclasses.replace(boat, controls=controls)
