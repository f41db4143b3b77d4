"""An optimal path."""

from dataclasses import dataclass

from patchy_mpi.arrays import Floats

REACHED, STEADY, TIME_UP, UNREACHABLE, STUCK = "reached", "steady", "time_up", "unreachable", "stuck"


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
    status: str = ""
    """How the path ends: "reached", "steady", "time_up", "unreachable" or "stuck"."""
    disturbances: Floats | None = None
    """In a game, (n, components) like `controls`."""

    def __post_init__(self) -> None:
        if not self.status:
            vars(self).update(status=REACHED if self.reached else STUCK)

    def __repr__(self) -> str:
        return f"<Trajectory: {self.status}, cost {self.cost:.6g}, {len(self.times)} states>"
