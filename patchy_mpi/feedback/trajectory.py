"""An optimal path."""

from dataclasses import dataclass

from patchy_mpi.arrays import Floats


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Row i of `controls` is held from `times[i]` to `times[i + 1]`; the last row repeats the one before."""

    times: Floats
    """(n), from 0."""
    states: Floats
    """(n, dim), wrapped into the domain on periodic axes."""
    controls: Floats
    """(n, components); NaN if the path has only its start."""
    cost: float
    """Running cost plus target value, discounted; inf if the path fails."""
    reached: bool
    """Whether the last state is on the target."""

    def __repr__(self) -> str:
        outcome = "reached" if self.reached else "not reached"
        return f"<Trajectory: {outcome}, cost {self.cost:.6g}, {len(self.times)} states>"
