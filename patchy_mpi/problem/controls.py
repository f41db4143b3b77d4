"""Control sets, and their samples."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patchy_mpi.arrays import Floats, as_floats, as_integers, as_vector
from patchy_mpi.errors import InputError

MAX_CONTROLS = 100_000
MAX_WIDTH = 8


@dataclass(frozen=True)
class Directions:
    """The unit vectors with `dim` components, sampled by `n` evenly spread ones."""

    dim: int
    n: int = 32

    def __post_init__(self) -> None:
        dim, n = as_integers([self.dim, self.n], "Directions dim and n")
        if dim < 1 or n < dim + 1:
            raise InputError(f"Directions needs dim >= 1 and n > dim, got dim={dim}, n={n}")
        _check_size(n, dim)
        vars(self).update(dim=dim, n=n)


@dataclass(frozen=True, init=False)
class ControlBox:
    """The controls between `lo` and `hi`, sampled by `n` points per axis (one number, or one per axis)."""

    lo: tuple[float, ...]
    hi: tuple[float, ...]
    n: tuple[int, ...]

    def __init__(self, lo: ArrayLike, hi: ArrayLike, n: ArrayLike = 3) -> None:
        low, high = as_vector(lo, "ControlBox lo"), as_vector(hi, "ControlBox hi")
        if len(low) != len(high) or any(a > b for a, b in zip(low, high, strict=True)):
            raise InputError(f"ControlBox needs lo <= hi on every axis, got lo={list(low)}, hi={list(high)}")
        counts = as_integers(n, "ControlBox n")
        counts = counts * len(low) if len(counts) == 1 else counts
        if len(counts) != len(low) or any(k < 1 + (a < b) for k, a, b in zip(counts, low, high, strict=True)):
            raise InputError(f"ControlBox needs n >= 2 on each of its {len(low)} axes, got n={n!r}")
        _check_size(math.prod(counts), len(low))
        vars(self).update(lo=low, hi=high, n=counts)


Controls = Directions | ControlBox | Floats


def _check_size(count: int, width: int) -> None:
    if count > MAX_CONTROLS or width > MAX_WIDTH:
        raise InputError(
            f"{count} controls of {width} components; the limits are {MAX_CONTROLS} and {MAX_WIDTH}"
        )


def as_controls(controls: Any, role: str = "controls") -> Controls:
    if isinstance(controls, Directions | ControlBox):
        return controls
    listed = as_floats(controls, f"{role} (Directions, ControlBox or an array)")
    listed = listed[:, None] if listed.ndim == 1 else listed
    if listed.ndim != 2 or not listed.size or not np.isfinite(listed).all():
        raise InputError(f"{role} must be a finite (count, components) array, got shape {listed.shape}")
    _check_size(*listed.shape)
    return listed


def check_pairs(controls: Controls, disturbances: Controls) -> None:
    count, answers = len(samples(controls)), len(samples(disturbances))
    if count * answers > MAX_CONTROLS:
        raise InputError(
            f"{count} controls and {answers} disturbances make {count * answers} pairs; the limit is "
            f"{MAX_CONTROLS}"
        )


def pairs(controls: Floats, disturbances: Floats) -> Floats:
    """Each control with each disturbance, side by side in a row."""
    return np.hstack(
        [np.repeat(controls, len(disturbances), axis=0), np.tile(disturbances, (len(controls), 1))]
    )


def resized(controls: Controls, count: int) -> Controls:
    """The same set with `count` samples."""
    if count == len(samples(controls)):
        return controls
    if isinstance(controls, Directions):
        return Directions(controls.dim, count)
    if isinstance(controls, ControlBox):
        per_axis = round(count ** (1 / len(controls.n)))
        if per_axis ** len(controls.n) != count:
            raise InputError(
                f"a ControlBox with {len(controls.n)} axes has n^{len(controls.n)} controls, which {count} "
                f"is not; try {max(per_axis, 2) ** len(controls.n)}"
            )
        return ControlBox(controls.lo, controls.hi, per_axis)
    raise InputError(f"the problem lists its {len(controls)} controls, so their number cannot be {count}")


def samples(controls: Controls) -> Floats:
    """The discrete control set, (count, components)."""
    if isinstance(controls, ControlBox):
        axes = [np.linspace(*axis) for axis in zip(controls.lo, controls.hi, controls.n, strict=True)]
        return np.array(list(itertools.product(*axes)))
    if not isinstance(controls, Directions):
        return controls
    dim, n, i = controls.dim, controls.n, np.arange(controls.n)
    if dim == 1:
        return np.array([[1.0], [-1.0]])
    if dim == 2:
        points = np.stack([np.cos(2 * np.pi * i / n), np.sin(2 * np.pi * i / n)], axis=1)
    elif dim == 3:  # Fibonacci lattice
        height, angle = 1 - (2 * i + 1) / n, np.pi * (3 - math.sqrt(5)) * i
        radius = np.sqrt(1 - height**2)
        points = np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)
    else:  # the axes, then a low-discrepancy sequence made isotropic
        from scipy.special import ndtri

        scattered = ndtri((0.5 + np.outer(i + 1, np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][:dim]))) % 1)
        points = np.concatenate([np.eye(dim), -np.eye(dim), scattered])[: max(n, 2 * dim)]
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    # cos(pi/2) must be exactly 0, or a step along a wall would lean on it.
    return np.where(np.abs(points) < 1e-15, 0.0, points)
