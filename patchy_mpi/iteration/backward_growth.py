"""Growing the backward tree: Dijkstra's method on exact states, a wave of them at a time."""

from dataclasses import dataclass

import numpy as np

from patchy_mpi.arrays import Bools, Floats, Ints
from patchy_mpi.iteration.backward_nodes import NodeTable
from patchy_mpi.iteration.backward_steps import (
    cost_per_cell,
    discounted_time,
    is_far_dearer,
    step_back,
    steps_to_part,
)
from patchy_mpi.iteration.sight import Sight
from patchy_mpi.iteration.target_points import in_domain, nearest_nodes
from patchy_mpi.problem.domain import confine
from patchy_mpi.problem.regions import level, slack

WAVE_SHARE = 1 / 4
"""Of the waiting states, the cheapest that branch at once. With more, many would soon be displaced."""
LARGEST_WAVE = 1 << 16
"""In steps. It keeps the temporaries small."""
MOST_WAVES = 1 << 11
"""About two seconds. It binds where the tree is long and thin, as on a huge grid in the plane."""
MOST_STEPS = 1 << 21
"""About a second. It binds where there are many controls."""
LONGEST_HOLD = 16
"""In boxes. Controls that take longer to move paths a box apart hardly steer at all on this grid."""
SWITCH_PENALTY = 1.0
"""In step costs. Costs differ so much across a cell anyway, and few switches make a path easy to follow."""
LEAST_SAVING = 0.1
"""In step costs. To displace a state is to grow its branches again, which a smaller gain does not repay."""


@dataclass
class States:
    """Columns, with a row per state."""

    points: Floats
    costs: Floats
    penalties: Floats
    """For switches. States compete by their costs with these."""
    efforts: Floats
    """The order of growth: costs and penalties without the target's value, which would starve some roots."""
    times: Floats
    durations: Floats
    step_costs: Floats
    """Without their sign."""
    parents: Ints
    held: Ints
    """The number of the control."""
    holds: Ints
    """For how many more steps the path goes on under that control, even if it wins no box."""
    is_best: Bools
    """Only the cheapest state in a box branches."""

    @classmethod
    def on_target(cls, points: Floats, costs: Floats) -> "States":
        zeros, none = np.zeros(len(points)), np.full(len(points), -1)
        return cls(
            points, costs, zeros, zeros, zeros, zeros, zeros, none, none, none + 1, np.ones(len(points), bool)
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Ints) -> "States":
        return States(*(column.take(rows, axis=0) for column in vars(self).values()))

    def __setitem__(self, rows: slice, other: "States") -> None:
        for column, values in zip(vars(self).values(), vars(other).values(), strict=True):
            column[rows] = values


class Growth:
    def __init__(self, sight: Sight, roots: Floats, controls: Floats, size: int, box: Ints) -> None:
        """A tree from `roots` of up to `size` more states, which compete in boxes of `box` nodes per axis."""
        self._sight, self._model, self._grid = sight, sight.model, sight.grid
        self._controls, self._box = controls, box
        self._table = NodeTable(sight)
        self._count, self._limit = len(roots), len(roots) + size
        first = States.on_target(roots, self._model.target_value(roots))
        self._states = first[np.arange(self._limit) % len(roots)]
        self._waiting = np.flatnonzero(np.isfinite(first.costs))

    def run(self) -> States:
        """The states that are the best in their boxes, and those that their paths lead through."""
        states, steps = self._states, 0
        for _ in range(min(MOST_WAVES, 2 * sum(self._grid.shape))):
            if not len(self._waiting) or self._count == self._limit or steps >= MOST_STEPS:
                break
            children, ways = self._children(self._take_wave())
            steps += len(children)
            waiting = np.concatenate([self._waiting, self._admit(children, ways)])
            self._waiting = waiting[states.is_best[waiting] | (states.holds[waiting] > 0)]
        return self._pruned()

    def _take_wave(self) -> Ints:
        """The cheapest of the waiting states, and those that cost about a step more."""
        states = self._states
        order = self._waiting[np.argsort(states.efforts[self._waiting], kind="stable")]
        first = order[: int(len(order) * WAVE_SHARE) + 1]
        step = states.step_costs[first].mean()
        size = int(np.searchsorted(states.efforts[order], states.efforts[first[-1]] + step, "right"))
        wave, self._waiting = np.split(order, [min(size, LARGEST_WAVE // len(self._controls))])
        return wave

    def _children(self, rows: Ints) -> tuple[States, Floats]:
        """The states one step before those in `rows`, and the way to each."""
        model, grid, parents = self._model, self._grid, self._states[rows]
        velocity, cost = model.evaluate(parents.points, self._controls[None])
        velocity[:, ~np.isfinite(cost)] = np.nan
        goes_on = parents.held[:, None] == np.arange(len(self._controls))
        row, held = np.nonzero(np.isfinite(cost) & (parents.is_best[:, None] | goes_on))
        parents, goes_on = parents[row], goes_on[row, held]
        # Until paths under different controls are a box apart, they would only displace each other.
        parting = steps_to_part(velocity, grid, self._box).clip(max=LONGEST_HOLD * self._box.max())
        holds = np.where(goes_on, parents.holds, parting[row])
        steps = step_back(model, grid, parents.points, self._controls[held], velocity[:, row, held])
        points, discount = parents.points + steps.ways, model.problem.discount
        valid = np.flatnonzero(np.isfinite(steps.costs) & in_domain(grid, points))
        rise = (steps.costs - discount * parents.costs) * discounted_time(steps.durations, discount)
        rise[valid] = self._with_nodes(
            rise[valid], points[valid], steps.ways[valid], held[valid], parents.costs[valid]
        )
        penalty = SWITCH_PENALTY * np.abs(rise) * ~goes_on
        children = States(
            points=confine(grid.domain, points),
            costs=parents.costs + rise,
            penalties=parents.penalties * np.exp(-discount * steps.durations) + penalty,
            efforts=parents.efforts + np.abs(rise) + penalty,
            times=parents.times + steps.durations,
            durations=steps.durations,
            step_costs=np.abs(rise),
            parents=rows[row],
            held=held,
            holds=holds - 1,
            is_best=np.zeros(len(row), bool),
        )
        valid = valid[np.isfinite(rise[valid])]
        return children[valid], steps.ways[valid]

    def _with_nodes(self, rises: Floats, ends: Floats, ways: Floats, held: Ints, values: Floats) -> Floats:
        """The steps' costs, or their nearest nodes' where those are far dearer.

        Otherwise the cheapest path over a thin, costly strip would be one whose midpoints straddle it.
        """
        grid = self._grid
        nodes = grid.points(nearest_nodes(grid, ends))
        at_nodes = cost_per_cell(self._model, grid, nodes, self._controls[held], values)
        at_nodes *= np.abs(ways / grid.spacing).T.max(axis=0)
        return np.where(is_far_dearer(at_nodes, rises), at_nodes, rises)

    def _admit(self, children: States, ways: Floats) -> Ints:
        """Add those that win a box or still hold their control. Returns their rows."""
        states, table = self._states, self._table
        starts = states.points[children.parents]
        origins, nodes = nearest_nodes(self._grid, starts), nearest_nodes(self._grid, children.points)
        places = table.places(nodes // self._box * self._box)
        rivals = table.best[places]
        ranks, rival_ranks = (
            children.costs + children.penalties,
            states.costs[rivals] + states.penalties[rivals],
        )
        beats = (rivals < 0) | (ranks + LEAST_SAVING * children.step_costs < rival_ranks)
        # A step that is too short to leave its box must not end the path.
        children.holds = np.maximum(children.holds, (origins // self._box == nodes // self._box).all(axis=1))
        rows = np.flatnonzero(beats | (children.holds > 0))
        rows = rows[self._is_open(starts[rows], ways[rows], origins[rows])]
        contenders = rows[beats[rows]]
        contenders = contenders[np.lexsort((ranks[contenders], places[contenders]))]
        children.is_best[contenders[np.diff(places[contenders], prepend=-1) != 0]] = True
        rows = rows[children.is_best[rows] | (children.holds[rows] > 0)][: self._limit - self._count]
        new, wins = np.arange(self._count, self._count + len(rows)), children.is_best[rows]
        states[self._count : self._count + len(rows)] = children[rows]
        displaced = rivals[rows[wins]]
        states.is_best[displaced[displaced >= 0]] = False
        table.best[places[rows[wins]]] = new[wins]
        self._count += len(rows)
        return new

    def _is_open(self, starts: Floats, ways: Floats, origins: Ints) -> Bools:
        """Whether each step stays out of the target and the walls, and is one that the nodes allow."""
        sight, grid, problem = self._sight, self._grid, self._model.problem
        assert problem.target is not None
        is_open = level(problem.target, grid.domain, starts + ways) > slack(grid.domain)
        if problem.obstacles or problem.fields:
            is_open &= ~sight.in_wall(np.array([starts + ways / 2, starts + ways])).any(axis=0)
        steps = (nearest_nodes(grid, starts + ways) - origins + 1) % np.array(grid.shape) - 1
        is_open &= (steps <= 1).all(axis=1)
        places = self._table.places(origins)
        # From a target whose own node is blocked, only the walls themselves can show the way out.
        hidden = self._table.blocked[places]
        rows = np.flatnonzero(is_open & ~hidden)
        is_open[rows] = self._table.can_step(origins[rows], steps[rows])
        if len(rows := np.flatnonzero(is_open & hidden)):
            is_open[rows] = sight.passes_walls(starts[rows], starts[rows] + ways[rows])
        return is_open

    def _pruned(self) -> States:
        needed = self._states.is_best[: self._count].copy()
        front = np.flatnonzero(needed)
        while len(front):
            front = self._states.parents[front]
            front = front[(front >= 0) & ~needed[front]]
            needed[front] = True
        states = self._states[np.flatnonzero(needed)]
        states.parents = np.append(np.cumsum(needed) - 1, -1)[states.parents]
        return states
