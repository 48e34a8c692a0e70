"""A solved reach-safe problem, and its self-contained file."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_GRID_NODES, MAX_ROUTE_NODES
from koopman_reach_safe.files import archive
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.arrays import Arrays, Bools, Floats, Ints, Vector, as_floats
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.policy.problem import Problem
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.policy.tiles import NodeTables, Tiling
from koopman_reach_safe.world.world import World

# The Markov operator smears paths, so it understates the chance of arriving from a tight spot.
LEAST_ARRIVAL = 0.1
# Up to this size, the tables of a file are exact, and NumPy alone reads them.
MOST_PLAIN_BYTES = 30_000_000


def driving_cost(cost_to_go: Floats, arrival: Floats, penalty: float) -> Floats:
    """Return the cost-to-go without the penalty's share: what the LP expects a drive to cost."""
    return np.asarray(np.maximum(cost_to_go - penalty * (1.0 - arrival), 0.0))


@dataclass(frozen=True, eq=False)
class Policy:
    """The optimum of the LP on a grid of N nodes, with all that a controller needs to follow it.

    Attributes:
        model: The dynamics that it was solved for.
        config: The parameters of that solve, with the goal and the input bounds filled in.
        world: The unsafe set and the cost map.
        grid: The planning grid. Its outermost nodes are unsafe.
        actions: The vertex inputs, (A, m).
        action: The one of them that each node takes, or `NO_ACTION`, (N,).
        density: Occupation measure ρ, in s for a unit of mass from every free node, (N,).
        cost_to_go: The LP's dual, (N,). It includes the penalty times the chance of failing.
        arrival: The chance of reaching the target from each node, (N,).
        summary: Figures of the solve, as `solve --json` prints them.
        goal_id: Which goal message it answers, if the learner node solved it for one.
        onward: For a route that was solved whole, the policy from its first waypoint on. These
            tables lead to that waypoint.
    """

    model: Model
    config: Config
    world: World
    grid: Grid
    actions: Floats
    action: Ints
    density: Floats
    cost_to_go: Floats
    arrival: Floats
    summary: dict[str, Any]
    goal_id: str = ''
    onward: Policy | None = None

    @property
    def flux(self) -> Floats:
        """The paper's ρ̄ = ρ·u, (N, m)."""
        inputs = self.actions[np.minimum(self.action, len(self.actions) - 1)]
        return np.asarray(self.density[:, None] * inputs)

    @property
    def frame(self) -> str:
        """The frame of the goal and the states."""
        layer = self.world.map or self.world.terrain
        return layer.frame if layer else self.config.map_frame

    @property
    def problem(self) -> Problem:
        """What it was solved for."""
        world = self.world
        return Problem(self.config, world.map, world.keepout, world.terrain, world.speed_mask)

    @property
    def route(self) -> Route:
        """Its goal, and the waypoints before that."""
        return Route(self.config.goal, self.config.waypoints)

    @property
    def legs(self) -> list[Policy]:
        """Itself, and each policy that follows it."""
        legs = [self]
        while onward := legs[-1].onward:
            legs.append(onward)
        return legs

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that decide which others can have an effect."""
        return self.model.fitted_with() | {'elevation': self.config.elevation}

    def can_arrive(self, states: ArrayLike) -> Bools:
        """Tell from which states (k, n) the goal can be reached, by the nearest node."""
        points = as_floats(states, 'states')
        if points.shape[1:] != (self.grid.ndim,):
            raise ReachSafeError(
                f'This policy takes states of shape (k, {self.grid.ndim}), but got {points.shape}. '
                'Pass one state as a list of one row.'
            )
        hopeful = self.grid.contains(points) & np.isfinite(points).all(axis=1)
        hopeful[hopeful] = self.arrival[self.grid.nearest(points[hopeful])] >= LEAST_ARRIVAL
        if self.world.outline:  # a node stands for the best pose of its cell, and this may be worse
            hopeful[hopeful] = self.world.clearance(points[hopeful]) > 0
        if ground := self.world.ground:  # at the very limit, any move may lean the robot past it
            hopeful[hopeful] = ground.clearance(points[hopeful]) > ground.leeway
            hopeful[hopeful] = self.world.clearance(points[hopeful]) > self.config.safety_margin
        return np.asarray(hopeful)

    def has_way_near(self, pose: Vector, reach: float) -> bool:
        """Tell whether any node within a reach of a ground robot's position can reach the goal."""
        grid, span = self.grid, math.ceil(reach / self.grid.spacing[0])
        middle = np.rint(np.subtract(pose[:2], grid.lower[:2]) / grid.spacing[:2]).astype(int)
        window = tuple(slice(max(index - span, 0), max(index + span + 1, 0)) for index in middle)
        return bool(self.arrival.reshape(grid.shape)[window].max(initial=0) >= LEAST_ARRIVAL)

    @property
    def needs_a_sensor(self) -> bool:
        """Whether it knows of no obstacles but those that a sensor has shown."""
        world, roams = self.world, self.config.unknown_cells == 'free'
        return world.marks is not None and not (world.map or world.terrain) and roams

    def distance_to_goal(self, states: Floats, goal: Vector = ()) -> Floats:
        """Return the distance (k,) of states (k, n) from its goal, or from another."""
        axes, goal = self.model.kind.goal_axes or self.grid.ndim, goal or self.config.goal
        away = self.grid.leading(axes).difference(states[:, :axes], np.array(goal[:axes]))
        return np.asarray(np.linalg.norm(away, axis=1))

    @property
    def tables(self) -> NodeTables:
        """All that it has for each node."""
        return NodeTables(self.action, self.density, self.cost_to_go, self.arrival)

    def basis(self) -> tuple[archive.Header, Arrays]:
        """Return the header and the arrays of its file, all but the tables."""
        model_header, model_arrays = self.model.to_parts()
        header, arrays = self.problem.to_parts()
        arrays |= {f'model_{name}': array for name, array in model_arrays.items()}
        arrays |= {} if self.world.marks is None else {'marks': self.world.marks}
        header |= {
            'model': model_header,
            'grid': asdict(self.grid),
            'summary': self.summary,
            'goal_id': self.goal_id,
        }
        return header, arrays | {'actions': self.actions}

    @classmethod
    def from_basis(
        cls, header: archive.Header, arrays: Arrays, tables: NodeTables | None = None
    ) -> Policy:
        """Undo `basis`. Without tables, no node has a way."""
        model = Model.from_parts(header['model'], archive.within('model_', arrays))
        problem, grid = Problem.from_parts(header, arrays), Grid.from_header(header['grid'])
        if not 0 < grid.size <= MAX_GRID_NODES:
            raise ValueError(f'its grid has {grid.size:,} nodes')
        config, marks = problem.config, arrays.get('marks')
        tables = tables or NodeTables.hopeless(grid.size, config.penalty)
        if any(table.shape != (grid.size,) for table in tables):
            raise ValueError('its tables do not fit its grid')
        maps = problem.map, problem.keepout
        world = World(
            config, model.state_count, *maps, None, marks, problem.terrain, problem.speed_mask
        )
        about = header['summary'], header['goal_id']
        return cls(model, config, world, grid, arrays['actions'], *tables, *about)

    def to_bytes(self, in_tiles: bool = False) -> bytes:
        """Return the content of a policy file. The tables of later legs are always tiles."""
        (header, arrays), later = self.basis(), self.legs[1:]
        arrays |= self._as_tiles('') if in_tiles else self.tables._asdict()
        for number, leg in enumerate(later, 1):
            arrays |= leg._as_tiles(f'leg_{number}_')
        if later:
            header['legs'] = [{'grid': asdict(x.grid), 'summary': x.summary} for x in later]
        return archive.pack('policy', header, arrays)

    def _as_tiles(self, prefix: str) -> Arrays:
        tiling, cost = Tiling(self.grid), self.config.state_cost
        tiles = [tiling.packed(self.tables, number, cost) for number in range(tiling.count)]
        return {
            f'{prefix}tiles': np.frombuffer(b''.join(tiles), np.uint8),
            f'{prefix}tile_ends': np.cumsum([len(tile) for tile in tiles]),
        }

    def save(self, path: str | Path) -> None:
        """Write the policy file, atomically. Large tables go into it as tiles."""
        is_large = sum(table.nbytes for table in self.tables) > MOST_PLAIN_BYTES
        archive.save(path, 'policy', self.to_bytes(is_large))

    @staticmethod
    def load(source: str | Path | bytes) -> Policy:
        """Read a policy file, or the bytes of one."""
        return archive.unpack(source, 'policy', _from_file)


def _filled(policy: Policy, arrays: Arrays) -> Policy:
    """Unpack tiles into a policy's tables."""
    tiling, tiles = Tiling(policy.grid), np.split(arrays['tiles'], arrays['tile_ends'])
    for number in range(tiling.count):
        tiling.put(policy.tables, number, tiling.unpacked(tiles[number].tobytes(), number))
    return policy


def _later_legs(first: Policy, legs: list[archive.Header], arrays: Arrays) -> Policy | None:
    grids, onward = [Grid.from_header(leg['grid']) for leg in legs], None
    if sum(grid.size for grid in grids) > MAX_ROUTE_NODES:
        raise ValueError('its legs have too many nodes')
    for number in range(len(legs), 0, -1):
        grid, summary = grids[number - 1], legs[number - 1]['summary']
        config = replace(first.config, waypoints=first.route.after(number).waypoints)
        tables = NodeTables.hopeless(grid.size, config.penalty)._asdict()
        leg = replace(first, config=config, grid=grid, summary=summary, onward=onward, **tables)
        onward = _filled(leg, archive.within(f'leg_{number}_', arrays))
    return onward


def _from_file(header: archive.Header, arrays: Arrays) -> Policy:
    if 'tiles' in arrays:
        first = _filled(Policy.from_basis(header, arrays), arrays)
    else:
        tables = NodeTables._make(arrays[name] for name in NodeTables._fields)
        first = Policy.from_basis(header, arrays, tables)
    return replace(first, onward=_later_legs(first, header.get('legs', []), arrays))
